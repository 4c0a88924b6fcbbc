// The best subsets of each size by branch and bound (Furnival and Wilson 1974).
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

// The fit with all of at most 64 groups of columns. `inverse` is that of their cross-products, and
// group g has the next widths[g] of them.
struct FullFit {
  Values inverse, coef;
  double rss;
  View<Row> widths;
};

struct Subset {
  std::uint64_t members;  // one bit for each group
  double rss;
};

// For each number of columns up to `most_columns`, the `count` subsets with the least RSS.
std::vector<Subset> best_subsets(FullFit full, Index count, Index most_columns, Context& context);

}  // namespace backfit
