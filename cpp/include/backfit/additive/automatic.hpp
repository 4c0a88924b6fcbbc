// An additive model of splines that choose their own smoothness and knots, by least squares.
#pragma once

#include "backfit/numeric/dense.hpp"
#include "backfit/numeric/sites.hpp"

namespace backfit {

struct AutomaticCurve {
  Buffer<double> knots;
  Vector coefficients;  // of the B-splines
  double lambda, df;    // The df are the curve's share of the model's.
};

// `y` has a weighted mean of zero, as will each curve. The predictors and the constant must be
// linearly independent, and `sites` are those of each predictor.
std::vector<AutomaticCurve> fit_automatic_curves(const std::vector<Values>& predictors,
                                                 const std::vector<Sites>& sites, Values y,
                                                 Values weights, Context&);

}  // namespace backfit
