// The summaries of a fit from which its smoothing parameter is chosen.
#pragma once

#include "backfit/numeric/sites.hpp"

namespace backfit {

// A scatterplot, as rows and as collapsed to sites.
struct Scatter {
  SiteRows rows;
  Values row_w, row_y;  // row_w is empty for unit weights
  Values x, w, y;       // at the sites, with y less `centre`
  double centre;
  Values judged;  // 1 for a row that counts in press, else 0; empty if all do
};

// Sums of squares are weighted. Only `press` includes the spread within sites.
struct Scores {
  double df = 0;
  double rss = 0;
  double press = 0;          // sum of squared deleted residuals
  double penalized_rss = 0;  // rss + lambda * penalty
  double log_det = 0;        // log det(W + lambda K) - log det+(lambda K), up to a constant
};

// The sum of w (y - fit)^2. An empty `w` stands for ones.
double squared_error(Values y, Values fit, Values w, Context& context);

// df, rss and (if asked for) press of a fit at the sites. `reach` is leverage over weight.
// `deleted`, the fit at each site without that site, may be null or hold NaN; it spares dividing by
// 1 - leverage, which is all rounding error for a far outlier in x.
Scores score_fit(const Scatter& data, const double* fit, const double* reach, const double* deleted,
                 bool with_press);

// Each row's error when it is left out, or NaN at a leverage of 1. Arguments are as in score_fit.
Buffer<double> deleted_errors(const Scatter& data, const double* fit, const double* reach,
                              const double* deleted);

}  // namespace backfit
