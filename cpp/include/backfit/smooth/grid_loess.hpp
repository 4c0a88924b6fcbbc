// Loess on evenly spaced series with gaps.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

struct GridWindow {
  Index size;  // the number of observed neighbours, at least 3
  int degree;  // 0, 1 or 2
};

// Smooths `stride` interleaved series: row i is step i / stride of series i % stride.
class GridLoess {
 public:
  // NaN in `pattern` marks a gap, and an empty one means none. Each series needs one observed row.
  GridLoess(Index n, Index stride, GridWindow window, Values pattern);

  // Writes the fit at rows -margin to n + margin - 1 to `out`. `y` is NaN at the gaps and only
  // there. `w` is positive elsewhere, or null for ones.
  void apply(const double* y, const double* w, Index margin, double* out, Context& context) const;

 private:
  // Fits, one by one, the rows from `begin` to `end` at which `out` is NaN.
  void complete(const double* y, const double* w, Index begin, Index end, double* out,
                Context& context) const;

  Index n_, stride_;
  GridWindow window_;
  Index half_;                          // the radius of a window that meets no gap and no end
  std::vector<double> tricube_, taps_;  // at distances 0 to half_
  Buffer<Row> steps_;                   // those observed, series after series; empty without gaps
  std::vector<Index> starts_;
};

}  // namespace backfit
