// The weighted running median.
#pragma once

#include "backfit/smooth/running.hpp"

namespace backfit {

// `y` and `w` (empty for unit weights) are by row. Where two values split the weight evenly, the
// median is their mean. `deleted`, which may be null, gets each row's median without that row, or
// NaN if it is alone in its window.
void running_median(SiteRows rows, Values w, Values y, const Windows& windows, double* fit,
                    double* deleted, Context& context);

}  // namespace backfit
