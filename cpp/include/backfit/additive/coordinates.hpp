// Coordinates for a cubic spline in which its roughness penalty is diagonal.
#pragma once

#include "backfit/numeric/dense.hpp"

namespace backfit {

// The columns run from the constant and the line, where present, to the roughest.
struct SplineCoordinates {
  Matrix transform;  // from the coordinates to the coefficients of the B-splines
  Vector penalty;    // the integral of the squared second derivative of each column
  Vector squares;    // the sum or the integral of its weighted squares
};

// The coefficients of the B-splines that make up x - origin.
Vector line_coefficients(Values knots, double origin);

// The basis of Demmler and Reinsch (1975), orthogonal under the weights `w` at the distinct `x`.
// It has the line, unless `is_periodic` or there is only one x, and the constant if `has_constant`.
SplineCoordinates curve_coordinates(Values knots, Values x, Values w, bool has_constant,
                                    bool is_periodic, Context&);

// The same, with the constant and the line, but orthogonal over the whole range of the knots.
SplineCoordinates margin_coordinates(Values knots, Context&);

}  // namespace backfit
