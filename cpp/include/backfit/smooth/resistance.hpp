// The weights of resistant refits.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

// |y - fit| times the factors, if there are any.
Buffer<double> residual_sizes(Values y, Values fit, Values factors, Context& context);

// The median of the sizes above `floor`, or 0 if there is none. Sizes are not negative, and NaN is
// passed over.
double median_above(Values sizes, double floor, Context& context);

enum class Loss { kBisquare, kHuber };

// Turns each size into w psi(u) / u for u = size / cut, but at least 1e-30 w. An empty `w` stands
// for ones.
void resistant_weights(double* sizes, Index n, Values w, Loss loss, double cut, Context& context);

}  // namespace backfit
