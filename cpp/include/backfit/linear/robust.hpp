// M-estimation by iteratively reweighted least squares (Kutner et al. 2005, section 11.3).
#pragma once

#include <Eigen/Core>

#include "backfit/smooth/resistance.hpp"

namespace backfit {

// The columns of a design one after the other, and the response, all times the roots of any
// weights.
struct Regression {
  const double* columns;
  Index width;
  Values y;
};

// Each is empty for ones.
struct RowFactors {
  Values counted;     // 0 for a row that is too light to tell the scale
  Values divisor;     // of each residual, before it is turned into a weight
  Values multiplier;  // of each weight, at most 1
};

struct RobustStage {
  Loss loss;
  double cut;        // in units of the scale
  int steps;         // the most weighted fits
  double tolerance;  // on a step, over the scale; 0 takes all steps
};

struct RobustFit {
  Eigen::VectorXd coef;
  Buffer<double> weights;  // that gave `coef`
  double scale = 0;        // of its residuals
  int steps = 0;           // of the last stage
  bool converged = true;   // also false if the columns are dependent
};

// From `start`, or from least squares if that is empty, through each stage in turn. The columns
// should be nearly orthonormal. Residuals below `rounding` count as zero.
RobustFit fit_robust(Regression data, RowFactors factors, Values start,
                     const std::vector<RobustStage>& stages, double rounding, Context& context);

}  // namespace backfit
