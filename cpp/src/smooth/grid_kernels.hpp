#pragma once

#include <cstddef>

namespace backfit {

struct GridKernels {
  using Size = std::ptrdiff_t;
  static constexpr Size kBlock = 16;

  // Both fill out[i] for i < count, a multiple of kBlock, from rows i - half * stride to
  // i + half * stride, and return whether any result is NaN.
  // The sum of taps[|j|] y[i + j * stride].
  bool (*convolve)(const double* y, const double* taps, Size half, Size stride, Size count,
                   double* out);
  // The local constant or line under weights taps[|j|] w; NaN where the line is ill conditioned.
  bool (*weighted)(const double* y, const double* w, const double* taps, Size half, Size stride,
                   int degree, Size count, double* out);
  // The local polynomial at `at`, from `count` points, a multiple of four. NaN if none has weight.
  double (*fit_at)(const double* x, const double* y, const double* w, Size count, double at,
                   double radius, int degree, double* scratch);
};

namespace baseline {
extern const GridKernels grid_kernels;
}
namespace avx2 {
extern const GridKernels grid_kernels;
}

}  // namespace backfit
