// Loess in wide windows at a cost that does not depend on their width.
#pragma once

#include <cstddef>
#include <cstdint>

namespace backfit {

// The power sums of a window that moves forward along one series.
struct SlidingWindow {
  using Size = std::ptrdiff_t;
  const double *y, *w;        // at step 0; `w` is null for ones
  const std::int32_t* steps;  // those observed, or null for all
  Size stride;
  int degree;

  Size first = 0, middle = 0, last = 0;  // Points from `middle` on lie to the right.
  double centre = 0, scale = 0, reach = 0;
  double held[2] = {}, seen[2] = {};  // the sums of w and |w y|: now, and with those that have left
  double sums[14][4] = {};
};

struct SlideKernels {
  using Size = std::ptrdiff_t;
  // Moves to the points from `first` to `last` and fits at `at`. False if that is ill conditioned.
  bool (*slide)(SlidingWindow& window, Size first, Size last, double at, double radius,
                double* fit);
};

namespace baseline {
extern const SlideKernels slide_kernels;
}
namespace avx2 {
extern const SlideKernels slide_kernels;
}

}  // namespace backfit
