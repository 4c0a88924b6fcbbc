// Local likelihood (Hastie and Tibshirani 1990, section 6.13).
#pragma once

#include "backfit/additive/family.hpp"
#include "backfit/smooth/local.hpp"

namespace backfit {

// At each target, the linear predictor of a polynomial GLM under the kernel's weights, which must
// not be negative. `start` is a constant inside the family's domain. Where the likelihood has no
// maximum, `eta` is where the steps stopped and `failed` is 1.
void local_likelihood(const LocalSources& sources, const LocalTargets& targets, Values y,
                      const Link& link, const Variance& variance, double start, double* eta,
                      double* failed, Context& context);

}  // namespace backfit
