// The local scoring loop (Hastie and Tibshirani 1990, section 6.3), over any likelihood.
#pragma once

#include <stdexcept>

#include "backfit/additive/backfitting.hpp"
#include "backfit/additive/likelihood.hpp"

namespace backfit {

struct ScoringLimits {
  double tolerance = 1e-9;  // on the relative change in the linear predictor
  int steps = 100;
  int sweeps = 1000;  // in each step
};

struct ScoringReport {
  double deviance = 0;
  int steps = 0, sweeps = 0;
  bool converged = false;
};

struct OutsideDomain : std::domain_error {
  using std::domain_error::domain_error;
};

// A model as the loop steers it, wherever its rows are. It holds a present estimate and an old one.
class Scorable {
 public:
  // How eta has moved from the old estimate.
  struct Move {
    double largest;              // relative to the size of eta in that row, plus its typical size
    double squares, along_last;  // weighted inner products with itself and with the move before
  };
  struct Traits {  // as in Likelihood
    Index rows;
    bool is_quadratic, is_coupled = false;
    double row_limit = HUGE_VAL;
  };

  virtual ~Scorable() = default;
  virtual Traits traits() const = 0;
  // The deviance of the present estimate, which is not finite outside the domain.
  virtual double evaluate() = 0;
  // The weighted sum of squares of eta, at the last evaluation.
  virtual double size() = 0;
  // Makes the present estimate the old one, and takes a step from its last evaluation.
  virtual SweepReport solve(const SweepLimits&) = 0;
  virtual double penalty(bool of_old) = 0;
  virtual Move measure() = 0;

  virtual void halve() = 0;  // moves halfway back to the old estimate
  virtual void undo_halving() = 0;
  virtual void revert() = 0;  // moves all the way

  virtual bool has_objective() const { return true; }
  virtual bool has_settled() const { return true; }
  // As in Likelihood, at the last evaluation.
  virtual bool update_parameters() { return false; }

  // The present estimate, if coefficients are all there is to it. The loop can return to those.
  virtual std::optional<Vector> coefficients() const { return std::nullopt; }
  virtual double penalty_at(const Vector&) { return 0; }
  virtual void move_to(const Vector&) {}
};

// Throws OutsideDomain if the start lies outside the likelihood's domain. The result never does,
// and under the final penalty it is no worse than a point that the loop can return to.
ScoringReport local_scoring(Scorable& model, const ScoringLimits& limits);

struct ScoringResult : ScoringReport {
  AdditiveState state;
  Buffer<double> eta, w, residual;  // with the working weights and residuals at eta
};

// The same for rows in memory.
ScoringResult local_scoring(Likelihood& likelihood, Backfitter& backfitter, Values offset,
                            AdditiveState start, const ScoringLimits& limits, Context& context);

}  // namespace backfit
