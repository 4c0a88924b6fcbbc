// The inner loops of dense products and eigenvectors, compiled for each instruction set.
#pragma once

#include <cstddef>

namespace backfit {

constexpr std::ptrdiff_t kTileRows = 12, kTileColumns = 4;  // Their sums fill twelve registers.
constexpr std::ptrdiff_t kRotatedRows = 16;

struct DenseKernels {
  using Size = std::ptrdiff_t;
  // Adds a tile of a product to `out`, whose columns are `pitch` apart. `a` holds kTileRows values
  // for each of `depth` steps, and `b` holds kTileColumns.
  void (*add_tile)(const double* a, const double* b, Size depth, double* out, Size pitch);
  // Adds factor times `column` to `out`, and returns the inner product of `column` and `v`.
  double (*add_and_dot)(const double* column, const double* v, double factor, Size n, double* out);
  // Takes v_factor v + w_factor w from `column`.
  void (*subtract_two)(const double* v, double v_factor, const double* w, double w_factor, Size n,
                       double* column);
  // Applies the reflection I - v v' to `column`.
  void (*reflect)(const double* v, Size n, double* column);
  // Rotates each column of kRotatedRows values with the one before it, going down from `column`.
  // `turns` holds a cosine and a sine for each of the `count` rotations.
  void (*rotate)(const double* turns, Size count, double* column);
};

namespace baseline {
extern const DenseKernels dense_kernels;
}
namespace avx2 {
extern const DenseKernels dense_kernels;
}

}  // namespace backfit
