// Least median of squares (Rousseeuw 1984), by fits through as many rows as there are columns.
#pragma once

#include "backfit/linear/robust.hpp"

namespace backfit {

struct MedianFit {
  std::vector<double> coef;  // empty if no set of rows determined a fit
  double criterion;          // the `rank`-th smallest absolute residual
};

// Tries each set of rows in `sets`, then `random` further ones drawn from `seed`. With
// `has_constant`, the first column is constant, and its coefficient is the best for the others.
MedianFit least_median(Regression data, Index rank, bool has_constant, View<Row> sets, Index random,
                       std::uint64_t seed, Context& context);

}  // namespace backfit
