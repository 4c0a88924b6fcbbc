// Knots for a reduced spline basis.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

// About `count` of the ascending distinct x, evenly spaced in the integral of density^(1/4).
//
// That is how the spline's own bandwidth varies (Silverman 1984). No gap gets more than its two
// ends, since the exact spline is a single cubic there. A basis that `is_sparing` has too few
// knots to follow the bandwidth, so half of them follow the quantiles instead.
Buffer<double> place_knots(Values x, Values w, Index count, bool is_sparing);

// A response in the bins of a predictor, or at its distinct values.
struct BinnedResponse {
  Values x, w, y;  // y is the weighted mean in each bin
  double within;   // the weighted squares about those means
  double rows;
  double dispersion = 0;  // if it is known
};

// The df, with the constant, that REML gives the spline with a knot in every bin. It takes a few
// passes over the bins, and tells how many knots a curve needs before any basis is built.
double pilot_df(const BinnedResponse&, Context&);

}  // namespace backfit
