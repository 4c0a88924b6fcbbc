// What the spline's source files share.
#pragma once

#include "backfit/numeric/context.hpp"
#include "numeric/dispatch.hpp"
#include "smooth/spline_kernels.hpp"

namespace backfit {

// Stands for lambda = 0. Its square and the square of its inverse are still finite.
constexpr double kMostFlexible = 1e100;

inline const SplineKernels& spline_kernels() { return BACKFIT_KERNELS(spline_kernels); }

// A rough log q for a given trace.
double guess_log_flexibility(const SplineSites& sites, double df);

// Runs the two one-way passes side by side, then calls solve(block, left, right) for each block.
template <class Solve>
void for_spline_blocks(const SplineSites& sites, double q, bool noisy, Context& context,
                       Solve&& solve) {
  static_assert(Context::kChunk % kSplineBlock == 0);
  const Index blocks = (sites.size + kSplineBlock - 1) / kSplineBlock;
  Buffer<SplineCheckpoint> ends(2 * blocks);
  context.for_each(2, 4 * sites.size, [&](Index side) {
    spline_kernels().checkpoints(sites, q, 1 - 2 * side, noisy, ends.data() + side * blocks);
  });
  context.for_chunks(sites.size, [&](Index begin, Index end) {
    for (Index b = begin / kSplineBlock; b * kSplineBlock < end; ++b)
      solve(b, ends[b], ends[blocks + b]);
  });
}

}  // namespace backfit
