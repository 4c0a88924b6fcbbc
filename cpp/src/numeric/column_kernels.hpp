#pragma once

#include <cstddef>

namespace backfit {

struct ColumnKernels {
  using Size = std::ptrdiff_t;
  // Copies n > 0 values, and gives the least and the greatest; both are NaN unless all are finite.
  void (*copy_with_bounds)(const double* x, Size n, double* out, double* bounds);
  // The whole parts of (x - origin) scale + shift, within 0 and `most`, for a multiple of four
  // values. False if one is not finite, or so near a whole number that rounding could decide.
  bool (*whole_parts)(const double* x, Size n, double origin, double scale, double shift,
                      double most, int* out);
};

namespace baseline {
extern const ColumnKernels column_kernels;
}
namespace avx2 {
extern const ColumnKernels column_kernels;
}

}  // namespace backfit
