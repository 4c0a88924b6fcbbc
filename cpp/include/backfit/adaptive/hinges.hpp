// The forward search of MARS and TURBO.
#pragma once

#include <vector>

#include "backfit/numeric/context.hpp"

namespace backfit {

struct HingePredictor {
  Values x;
  Values knots;  // increasing, from the least x
  int source;    // Predictors of one source never share a product.
};

struct HingeSettings {
  int degree, max_terms, max_steps;
  Index end_span;   // rows to leave on each side of a knot; doubled in products
  double min_gain;  // A step must lower the residual sum of squares by more.
  bool pairs;
};

// Term `parent` times (sign (x - knot))+. Term 0 is the constant.
struct HingeTerm {
  int parent, predictor;
  Index knot;
  int sign, step;
};

// With Q R the weighted basis: the columns of R, Q'y, and the residual sum after each term.
struct HingePath {
  std::vector<HingeTerm> terms;
  std::vector<std::vector<double>> triangle;
  std::vector<double> effects, rss;
};

HingePath search_hinges(const std::vector<HingePredictor>& predictors, Values y, Values weights,
                        const HingeSettings& settings, Context& context);

}  // namespace backfit
