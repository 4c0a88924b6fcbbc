// The inner loops over a design matrix, compiled for each instruction set.
//
// A strip holds, for each row, four adjacent entries of the design and the column of the first.
#pragma once

#include <cstddef>
#include <cstdint>

namespace backfit {

// Four functions as cubics in (x - origin) * scale; power[p] has their coefficients of degree p.
struct alignas(32) CubicPiece {
  double power[4][4];
  double origin, scale;
  std::int32_t first;
};

// x lies in the first piece p with x < limits[p]. Equal cells of x give a piece to search from.
struct CubicTable {
  const CubicPiece* pieces;
  const double* limits;
  const std::int32_t* cells;
  double per_cell, last_cell;
  bool is_sparse;  // No cell holds two limits.
};

struct Strip {
  std::int32_t* first;
  double* values;  // four for each row
};

struct DesignKernels {
  using Size = std::ptrdiff_t;
  // NaN gives a row of zeros.
  void (*cubic)(const CubicTable&, const double* x, Size n, Strip out);
  // Adds the curve whose piece p has four coefficients, an origin and a scale from powers[6 p].
  void (*add_curve)(const CubicTable&, const double* powers, const double* x, Size n, double* out);
  // out = values times by[row * stride].
  void (*scale)(const double* values, const double* by, Size stride, Size n, double* out);
  double (*dot)(const double* a, const double* b, Size n);
  void (*add_scaled)(double factor, const double* a, Size n, double* out);

  // table[(b.first * height + a.first + i) * 4 + j] += a[i] b[j]. Keeping each b.first apart
  // makes every update whole aligned vectors, which the CPU can forward from store to load.
  void (*add_outer)(Strip a, Strip b, Size n, Size height, double* table);
  // table[offset[row] * pitch + first * step + j] += by[row] * strip[j]; a null offset is zero.
  void (*add_strip)(Strip, const double* by, const std::int32_t* offset, Size pitch, Size step,
                    Size n, double* table);
  // sums[4 * row + j] += by[row * stride] * strip[j] * table[offset[row] * pitch + first + j].
  void (*read_strip)(Strip, const double* by, Size stride, const std::int32_t* offset, Size pitch,
                     Size n, const double* table, double* sums);
};

namespace baseline {
extern const DesignKernels design_kernels;
}
namespace avx2 {
extern const DesignKernels design_kernels;
}

}  // namespace backfit
