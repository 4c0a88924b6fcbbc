// Vector loops over the points of one window. All but the sums may run up to three entries over.
#pragma once

#include <cstddef>

namespace backfit {

// Points by columns that lie `stride` apart, and running sums of their Gaussian weights.
struct PairSums {
  const double* columns;
  std::ptrdiff_t stride;
  int dims;
  const double *w, *wy;
  double scale;  // from a squared distance to u^2
  double *sum_w, *sum_wy;
};

struct LocalKernels {
  using Size = std::ptrdiff_t;
  // out = w K(u), where u^2 = (squared - shift) * scale, with K(0) = 1.
  using Weigh = void (*)(const double* squared, const double* w, Size n, double shift, double scale,
                         double* out);

  // out = (x - at)^2, plus out itself unless `is_first`.
  void (*add_squares)(const double* x, double at, Size n, bool is_first, double* out);
  void (*shift)(const double* x, double by, Size n, double* out);
  void (*add_multiple)(double factor, const double* x, Size n, double* out);
  void (*multiply)(const double* a, const double* b, Size n, double* out);
  double (*sum)(const double* a, Size n);
  double (*dot)(const double* a, const double* b, Size n);
  double (*weighted_dot)(const double* w, const double* a, const double* b, Size n);
  // Adds point i to the sums of the points [begin, end), which lie after it, and them to its own.
  void (*add_pairs)(const PairSums& pairs, Size i, Size begin, Size end);
  Weigh weigh[6];  // in the order of KernelShape
};

// Distances that agree to this share are equal, so that rounding in x does not decide an edge.
constexpr double kEdge = 1e-10;
// A Gaussian weight is 0 from this u^2 on, where it is 2e-22 of the largest.
constexpr double kGaussianReach = 100;

namespace baseline {
extern const LocalKernels local_kernels;
}
namespace avx2 {
extern const LocalKernels local_kernels;
}

}  // namespace backfit
