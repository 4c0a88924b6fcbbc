// The cubic smoothing spline with a knot at every site.
//
// It minimizes sum w (y - f(x))^2 + lambda * integral f''^2, in the units of x. Sites are strictly
// ascending and weights positive. lambda = 0 interpolates and lambda = infinity gives the line.
#pragma once

#include "backfit/smooth/scores.hpp"

namespace backfit {

struct SplineSites;

class Spline {
 public:
  Spline(Values x, Values w);

  // `slope`, `reach` (leverage over weight) and `deleted` (the fit without the site) may be null.
  void fit(Values y, double lambda, double* fit, double* slope, double* reach, double* deleted,
           Context&) const;

  // The trace of the smoother matrix.
  double df(double lambda) const;

  // The lambda whose trace is `df`, which is taken to lie between 2 and the number of sites.
  // A positive `guess` saves a pass; `tolerance` is on log lambda.
  double lambda_for_df(double df, double guess = 0, double tolerance = 1e-10) const;

  // Everything but `press`, by one-way passes of four lambdas each.
  std::vector<Scores> scores(Values y, Values lambdas, Context&) const;

  struct Coarse {
    Buffer<double> x, w, y;
    double within = 0;        // the sum of squares that was left out
    double least_lambda = 0;  // for which the scores still hold
  };
  // Fewer sites with almost the same scores, for traces up to about `df`.
  Coarse coarsen(Values y, double df, Context&) const;

  struct Probed {
    Buffer<double> value;
    Buffer<double> bayes, frequentist;  // variances over sigma^2; empty for the second derivative
  };
  // The given derivative (0, 1 or 2) at the ascending points `at`. If `noise` is given, the
  // frequentist variances are for responses whose variances are that over their weights.
  Probed probe(Values y, Values noise, double lambda, Values at, int derivative, Context&) const;

  // The sites in the kernels' units, and 1 / lambda in those units.
  SplineSites scaled(const double* y = nullptr) const;
  double flexibility(double lambda) const;

 private:
  Values x_, w_;
  double range_, mean_w_;
};

// The piecewise cubic with the given values and slopes at x, linear beyond the ends.
void hermite(Values x, const double* value, const double* slope, Values at, double* out, Context&);

// The same at one point, which `above` of the knots do not exceed.
inline double hermite_at(Values x, const double* value, const double* slope, Index above,
                         double at) {
  const Index i = std::max<Index>(above - 1, 0);
  const double along = at - x[i];
  if (above == 0 || above == x.size()) return value[i] + along * slope[i];
  const double t = along / (x[i + 1] - x[i]);
  return value[i] + (value[i + 1] - value[i]) * t * t * (3 - 2 * t) +
         along * (1 - t) * ((1 - t) * slope[i] - t * slope[i + 1]);
}

}  // namespace backfit
