#pragma once

#include <cstddef>

namespace backfit {

struct CholeskyKernels {
  using Size = std::ptrdiff_t;
  // out[4 * i + j] = row i of a times row j of b, over `count` entries, a multiple of four.
  void (*tile)(const double* a, const double* b, Size pitch, Size count, double* out);
};

namespace baseline {
extern const CholeskyKernels cholesky_kernels;
}
namespace avx2 {
extern const CholeskyKernels cholesky_kernels;
}

}  // namespace backfit
