// The spline's inner loops, compiled for each instruction set.
#pragma once

#include <cstddef>

namespace backfit {

// At least two sites. The kernels work in units where x has range 1 and w has mean 1, and
// q = 1 / lambda there.
struct SplineSites {
  const double *x, *w, *y;
  std::ptrdiff_t size;
  double per_x, per_w;
  const double* noise = nullptr;  // the variance of each y, times its weight; null for ones
};

// Results of a one-way pass for four values of q.
struct SplineLanes {
  double df[4], rss[4], penalized_rss[4], log_det[4];
};

// A Side<double> or a NoisySide, as plain storage.
struct SplineCheckpoint {
  double state[11];
};

// The solution at one point; the variances are of (value, slope), as {vv, vs, ss}.
struct SplinePoint {
  double value, slope, curvature;
  double posterior[3], sampling[3];
};

// For fixed weights and q a step is linear. Going in, the right-hand side r = (u, -v) becomes
// r' = F r. Coming back, (value, slope) is q [[-h^3/6, -h^2/2], [h^2/2, h]] r' plus F' times the
// next.
struct SplineStep {
  double f00, f01, f10, f11;
};

// One half of the sites, from an end towards the middle: first, first + direction, ...
struct SplineHalf {
  std::ptrdiff_t first, direction, steps;
};

constexpr std::ptrdiff_t kSplineBlock = 128;

struct SplineKernels {
  using Size = std::ptrdiff_t;
  void (*df)(const SplineSites&, const double* q, double* df);
  void (*scores)(const SplineSites&, const double* q, SplineLanes* out);

  // The state on entering each block from the left (direction 1) or the right (-1). With those of
  // both sides a block can be solved alone, so the states of single sites are never stored.
  void (*checkpoints)(const SplineSites&, double q, Size direction, bool noisy, SplineCheckpoint*);
  void (*fit_block)(const SplineSites&, double q, Size block, const SplineCheckpoint& left,
                    const SplineCheckpoint& right, double* fit, double* slope, double* reach,
                    double* deleted);
  // `at` is ascending, from the block's first site up to the next block's. Needs noisy checkpoints.
  void (*probe_block)(const SplineSites&, double q, Size block, const SplineCheckpoint& left,
                      const SplineCheckpoint& right, const double* at, Size count, SplinePoint*);

  // Leaves (a, b, c, d) at the middle site in `end`.
  void (*factor)(const SplineSites&, double q, SplineHalf, SplineStep*, double* end);
  // Parks the right-hand sides in fit and slope, and leaves (u, v) at the middle site in `end`.
  void (*inward)(const SplineStep*, SplineHalf, const double* wy, double per_w, double* fit,
                 double* slope, double* end);
  void (*outward)(const SplineSites&, double q, const SplineStep*, SplineHalf, double middle_value,
                  double middle_slope, double* fit, double* slope);
};

namespace baseline {
extern const SplineKernels spline_kernels;
}
namespace avx2 {
extern const SplineKernels spline_kernels;
}

}  // namespace backfit
