#include "backfit/additive/scoring.hpp"

#include <algorithm>
#include <cmath>

namespace backfit {
namespace {

constexpr int kMostHalvings = 50;
constexpr int kMostFlatSteps = 20;  // Eta still moves but the deviance does not: it diverges.
constexpr double kForcing = 0.01;   // Each step is solved to this share of its own size.
constexpr double kSlack = 1e-4;     // Inexact solves can raise the objective by a little.

// The estimates that the loop has passed. A new smoothing parameter makes a new objective, under
// which any of them may be the best, so halving towards the last one is not enough.
class PassedPoints {
 public:
  explicit PassedPoints(Scorable& model) : model_(model) {}

  void add(double deviance) {
    if (std::optional<Vector> at = model_.coefficients()) points_.push_back({deviance, *at});
  }
  // Deviances under other parameters of the likelihood do not compare.
  void clear() { points_.clear(); }

  // Moves the model to the best point, if its objective is lower by more than the margins.
  bool return_if_below(double objective, double rounding, double slack) {
    const Vector* best = nullptr;
    for (const auto& [deviance, coefficients] : points_) {
      const double own = deviance + model_.penalty_at(coefficients);
      const double allowed = own + rounding + slack * std::abs(own);
      if (allowed < objective) objective = allowed, best = &coefficients;
    }
    if (best) model_.move_to(*best);
    return best != nullptr;
  }

 private:
  Scorable& model_;
  std::vector<std::pair<double, Vector>> points_;
};

}  // namespace

ScoringReport local_scoring(Scorable& model, const ScoringLimits& limits) {
  const Scorable::Traits traits = model.traits();
  ScoringReport now;
  const auto evaluate = [&] { return std::isfinite(now.deviance = model.evaluate()); };
  const auto solve = [&](const SweepLimits& inner) {
    const SweepReport report = model.solve(inner);
    ++now.steps, now.sweeps += report.sweeps;
    return report.converged;
  };
  if (!evaluate()) throw OutsideDomain("the starting values lie outside the family's domain");
  if (traits.is_quadratic) {
    do {
      now.converged = solve({limits.tolerance, 0, 1e-10, limits.sweeps});
      now.converged &= evaluate();
    } while (now.converged && !model.has_settled());
    return now;
  }

  const double first_deviance = std::abs(now.deviance);
  // A deviance is uncertain by this much, which matters when the start is already perfect.
  const double rounding = 1e-12 * first_deviance + 1e-14 * model.size();
  Scorable::Move last{1, 0, 0};
  int most_flat = 0;  // since the last real gain
  PassedPoints passed(model);
  const auto return_to_best = [&](double slack) {
    return model.has_objective() &&
           passed.return_if_below(now.deviance + model.penalty(false), rounding, slack) &&
           evaluate();
  };
  for (int flat = 0; now.steps < limits.steps && flat < kMostFlatSteps;) {
    const double old_deviance = now.deviance;
    passed.add(old_deviance);
    const double precision = std::clamp(1e-3 * last.largest, 1e-10, 1e-4);
    const bool is_solved = solve({0.03 * limits.tolerance, kForcing, precision, limits.sweeps});

    // Without an objective the deviance may rightly rise, and only a blow-up is refused.
    const double objective = old_deviance + model.penalty(true);
    const double allowed =
        objective + rounding + (model.has_objective() ? kSlack : 0.5) * std::abs(objective);
    int halvings = 0;
    while (!evaluate() || !(now.deviance + model.penalty(false) <= allowed)) {
      if (++halvings > kMostHalvings) {
        model.revert();
        evaluate();
        return_to_best(0);
        return now;
      }
      model.halve();
    }
    const bool is_whole_step = !return_to_best(kSlack) && halvings == 0;

    Scorable::Move move = model.measure();
    const bool is_reshaped = model.update_parameters();
    if (is_reshaped) passed.clear(), evaluate();
    if (is_whole_step && is_solved && !is_reshaped && move.largest <= limits.tolerance &&
        model.has_settled()) {
      // On its way to infinity a coupled score rounds to zero, which is no convergence.
      now.converged = !traits.is_coupled || most_flat < kMostFlatSteps / 4;
      break;
    }
    // A step that undoes most of the last one marks an oscillation, which halving damps.
    if (move.along_last < -0.5 * last.squares && now.steps > 2) {
      model.halve();
      if (!evaluate()) model.undo_halving(), evaluate();
      move = model.measure();
    }
    const double gain = std::abs(now.deviance - old_deviance);
    const bool is_flat = gain <= 1e-9 * (std::abs(now.deviance) + 1e-3 * first_deviance);
    // A huge outlier makes a tapered deviance look flat, whatever the other rows gain.
    const bool is_swamped = now.deviance > 1e3 * traits.rows * traits.row_limit;
    flat = is_flat && !is_swamped && (move.largest > 1e-3 || !is_whole_step) ? flat + 1 : 0;
    most_flat = is_flat ? std::max(most_flat, flat) : 0;
    last = move;
  }
  if (!now.converged) return_to_best(0);
  return now;
}

}  // namespace backfit
