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

struct ScoringResult {
  AdditiveState state;
  Buffer<double> eta, w, residual;  // with the working weights and residuals at eta
  double deviance = 0;
  int steps = 0, sweeps = 0;
  bool converged = false;
};

struct OutsideDomain : std::domain_error {
  using std::domain_error::domain_error;
};

// Throws OutsideDomain if `start` lies outside the likelihood's domain. The result never does.
ScoringResult local_scoring(Likelihood& likelihood, Backfitter& backfitter, Values offset,
                            AdditiveState start, const ScoringLimits& limits, Context& context);

}  // namespace backfit
