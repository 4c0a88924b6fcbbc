// The weighted running mean (degree 0) and running line (degree 1).
#pragma once

#include <memory>

#include "backfit/smooth/smoother.hpp"

namespace backfit {

// Window i holds the sites [low[i], high[i]). None is empty, and neither bound ever decreases.
struct Windows {
  Buffer<Row> low, high;
};

// For each of `count` sites, the sites whose rank is within `half_width` of its own.
// An empty `rank` stands for 0, 1, 2, ...
Windows find_windows(Index count, Values rank, double half_width);

// Windows of 2 half_width + 1 sites, which slide inward at the ends.
Windows sliding_windows(Index count, Index half_width);

// `slope` (of each window's line) and `reach` (leverage over weight) may be null.
void running_fit(Values x, Values w, Values y, const Windows& windows, int degree, double* fit,
                 double* slope, double* reach, Context& context);

// out = S' v, for the symmetric windows that find_windows gives.
void running_transposed(Values x, Values w, const double* v, const Windows& windows, int degree,
                        double* out, Context& context);

struct WindowMoments {
  Buffer<double> weight;
  Buffer<double> mean;    // of x, less x[low]
  Buffer<double> spread;  // weighted sum of squares of x about its mean
};

WindowMoments window_moments(Values x, Values w, const Windows& windows, Context& context);

std::unique_ptr<Smoother> make_running_smoother(Sites sites, Windows windows, int degree);

}  // namespace backfit
