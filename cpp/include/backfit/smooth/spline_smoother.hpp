// The smoothing spline as a term of an additive model.
#pragma once

#include <memory>

#include "backfit/smooth/smoother.hpp"

namespace backfit {

// How lambda follows the weights of local scoring.
enum class SplineRule {
  kLambda,      // lambda is given
  kFinalDf,     // the trace is given, and met under the current weights
  kMarginalDf,  // the trace is met under unit weights; lambda then scales with the mean weight
};

// `setting` is lambda or the trace, as the rule says.
std::unique_ptr<Smoother> make_spline_smoother(Sites sites, SplineRule rule, double setting);

}  // namespace backfit
