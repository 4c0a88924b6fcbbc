// The inner loop of the seasonal-trend decomposition.
#pragma once

#include "backfit/smooth/grid_loess.hpp"

namespace backfit {

struct Season {
  Index period;
  GridWindow cycle;  // of size 0 for a fixed pattern
  GridWindow low_pass;
};

// Backfits each season and then the trend, `passes` times, and returns them in that order. `start`
// holds the same from an earlier call, or nothing. NaN in `y` is a gap; `w` may be empty.
std::vector<Buffer<double>> stl_passes(Values y, Values w, const std::vector<Season>& seasons,
                                       GridWindow trend, std::vector<Values> start, int passes,
                                       Context& context);

}  // namespace backfit
