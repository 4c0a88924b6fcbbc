// Knots for a reduced spline basis.
#pragma once

#include "backfit/numeric/buffer.hpp"

namespace backfit {

// About `count` of the ascending distinct x, evenly spaced in the integral of density^(1/4).
//
// That is how the spline's own bandwidth varies (Silverman 1984). No gap gets more than its two
// ends, since the exact spline is a single cubic there. A basis that `is_sparing` has too few
// knots to follow the bandwidth, so half of them follow the quantiles instead.
Buffer<double> place_knots(Values x, Values w, Index count, bool is_sparing);

}  // namespace backfit
