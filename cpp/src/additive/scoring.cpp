#include "backfit/additive/scoring.hpp"

#include <cmath>

namespace backfit {
namespace {

constexpr int kMostHalvings = 50;
constexpr int kMostFlatSteps =
    20;                            // eta still moves but the deviance does not: it runs to infinity
constexpr double kForcing = 0.01;  // Each step is solved to this share of its own size.
constexpr double kSlack = 1e-4;    // Inexact solves can raise the objective by a little.

// How eta moved in one step.
struct Move {
  double largest;              // relative to the size of eta in that row, plus its typical size
  double squares, along_last;  // weighted inner products with itself and with the step before
};

Move measure(const ScoringResult& now, Values old_eta, double row_limit, Buffer<float>& last,
             Context& context) {
  const Index n = old_eta.size();
  const auto [mass, size, squares, along] = context.sum_chunks<4>(n, [&](Index begin, Index end) {
    std::array<double, 4> sums{};
    for (Index i = begin; i < end; ++i) {
      const double w = now.w[i], step = now.eta[i] - old_eta[i];
      sums[0] += w, sums[1] += w * now.eta[i] * now.eta[i];
      sums[2] += w * step * step, sums[3] += w * step * last[i];
      last[i] = static_cast<float>(step);
    }
    return sums;
  });
  const double typical =
      std::sqrt((size + std::min(std::abs(now.deviance), n * row_limit)) / mass) + 1e-300;
  std::vector<double> largest(Context::chunks(n), 0.0);
  context.for_chunks(n, [&](Index begin, Index end) {
    double most = 0;
    for (Index i = begin; i < end; ++i)
      most = std::max(most, std::abs(now.eta[i] - old_eta[i]) / (std::abs(now.eta[i]) + typical));
    largest[begin / Context::kChunk] = most;
  });
  return {*std::max_element(largest.begin(), largest.end()), squares, along};
}

}  // namespace

ScoringResult local_scoring(Likelihood& likelihood, Backfitter& backfitter, Values offset,
                            AdditiveState start, const ScoringLimits& limits, Context& context) {
  const Index n = backfitter.rows();
  ScoringResult now{std::move(start), Buffer<double>(n), Buffer<double>(n), Buffer<double>(n)};
  const auto evaluate = [&] {
    backfitter.predict(now.state, offset, now.eta.data());
    now.deviance = likelihood.evaluate(now.eta.data(), now.w.data(), now.residual.data(), context);
    return std::isfinite(now.deviance);
  };
  const auto solve = [&](const SweepLimits& inner) {
    const SweepReport report =
        backfitter.solve(now.w, likelihood.coupled(), now.residual, inner, now.state);
    ++now.steps, now.sweeps += report.sweeps;
    return report.converged;
  };
  if (!evaluate()) throw OutsideDomain("the starting values lie outside the family's domain");
  if (likelihood.is_quadratic()) {
    do {
      now.converged = solve({limits.tolerance, 0, 1e-10, limits.sweeps});
      now.converged &= evaluate();
    } while (now.converged && !backfitter.solver().has_settled().value_or(true));
    return now;
  }

  const double first_deviance = std::abs(now.deviance);
  // A deviance is uncertain by this much, which matters when the start is already perfect.
  double rounding = 1e-12 * first_deviance;
  for (Index i = 0; i < n; ++i) rounding += 1e-14 * now.w[i] * now.eta[i] * now.eta[i];
  AdditiveState old;
  Buffer<double> old_eta(n);
  Buffer<float> last_step(n, 0.0f);  // Only its direction matters.
  Move last{1, 0, 0};
  int most_flat = 0;  // since the last real gain
  for (int flat = 0; now.steps < limits.steps && flat < kMostFlatSteps;) {
    context.poll();
    old = now.state;
    old_eta.swap(now.eta);
    const double old_deviance = now.deviance;
    const double precision = std::clamp(1e-3 * last.largest, 1e-10, 1e-4);
    const bool is_solved = solve({0.03 * limits.tolerance, kForcing, precision, limits.sweeps});

    // Without an objective the deviance may rightly rise, and only a blow-up is refused.
    const double objective = old_deviance + backfitter.penalty(old);
    const double allowed =
        objective + rounding + (backfitter.has_objective() ? kSlack : 0.5) * std::abs(objective);
    int halvings = 0;
    while (!evaluate() || !(now.deviance + backfitter.penalty(now.state) <= allowed)) {
      if (++halvings > kMostHalvings) {
        now.state = std::move(old);
        evaluate();
        return now;
      }
      now.state.average_with(old);
    }

    Move move = measure(now, old_eta, likelihood.row_limit(), last_step, context);
    const bool is_small =
        move.largest <= limits.tolerance && backfitter.solver().has_settled().value_or(true);
    if (halvings == 0 && is_solved && is_small) {
      // On its way to infinity a coupled score rounds to zero, which is no convergence.
      now.converged = !likelihood.coupled() || most_flat < kMostFlatSteps / 4;
      break;
    }
    // A step that undoes most of the last one marks an oscillation, which halving damps.
    if (move.along_last < -0.5 * last.squares && now.steps > 2) {
      AdditiveState full = now.state;
      now.state.average_with(old);
      if (!evaluate()) now.state = std::move(full), evaluate();
      move = measure(now, old_eta, likelihood.row_limit(), last_step, context);
    }
    const double gain = std::abs(now.deviance - old_deviance);
    const bool is_flat = gain <= 1e-9 * (std::abs(now.deviance) + 1e-3 * first_deviance);
    // A huge outlier makes a tapered deviance look flat, whatever the other rows gain.
    const bool is_swamped = now.deviance > 1e3 * n * likelihood.row_limit();
    flat = is_flat && !is_swamped && (move.largest > 1e-3 || halvings > 0) ? flat + 1 : 0;
    most_flat = is_flat ? std::max(most_flat, flat) : 0;
    last = move;
  }
  return now;
}

}  // namespace backfit
