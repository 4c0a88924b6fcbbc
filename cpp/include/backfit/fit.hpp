// Splines and additive models, fitted by least squares in one call.
//
// Arrays have one finite entry a row, in any order. Weights are positive, or empty for ones. Bad
// input throws std::invalid_argument. The thread count changes no result. For other smoothers and
// likelihoods, use local_scoring in additive/scoring.hpp.
#pragma once

#include <vector>

#include "backfit/numeric/buffer.hpp"

namespace backfit {

// A cubic spline by its values and slopes at ascending knots. It is linear beyond them.
struct FittedSpline {
  std::vector<double> knots, values, slopes;
  double lambda = 0;  // in sum w (y - f(x))^2 + lambda * integral f''^2
  double df = 0;      // as it was given or, if it was chosen, the term's share of the model's

  std::vector<double> predict(Values x) const;
};

// `df` is the trace of the smoother, so a line has 2.
FittedSpline fit_spline(Values x, Values y, double df, Values weights = {}, int threads = 1);

struct SplineTerm {
  Values x;
  double df;  // without the constant, so a line has 1
};

struct FittedModel {
  double intercept = 0;
  std::vector<FittedSpline> terms;  // each with a weighted mean of zero over the rows

  // From one column for each term.
  std::vector<double> predict(const std::vector<Values>& columns) const;
};

// Throws std::runtime_error if backfitting does not converge.
FittedModel fit_additive_model(const std::vector<SplineTerm>& terms, Values y, Values weights = {},
                               int threads = 1);

// One spline for each column, with all their smoothness chosen together by REML. Each has as many
// knots as its df need, up to 1,000.
FittedModel fit_automatic_model(const std::vector<Values>& columns, Values y, Values weights = {},
                                int threads = 1);

}  // namespace backfit
