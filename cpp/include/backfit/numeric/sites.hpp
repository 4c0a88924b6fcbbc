// Sites: the sorted distinct values of a predictor, on which the smoothers work.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

// The rows at site s are order[start[s]], ..., order[start[s + 1] - 1].
struct SiteRows {
  View<Row> order, start;
  Index sites() const { return start.size() - 1; }
};

struct Sites {
  Buffer<double> x;
  Buffer<Row> order, start;
  SiteRows rows() const { return {order, start}; }
};

// Rows with NaN belong to no site. Without `merge_ties`, every row is a site of its own.
Sites find_sites(Values x, bool merge_ties, Context& context);

// out[s] = the sum of per_row over the rows at site s, for s in [begin, end).
void sum_by_site(SiteRows rows, const double* per_row, Index begin, Index end, double* out);

struct Collapsed {
  Buffer<double> w, y;  // summed weight and weighted mean of y - centre at each site
  double centre;        // near the weighted mean of y
  double within;        // weighted sum of squares of y about the site means
};

// An empty `w` means unit weights.
Collapsed collapse(SiteRows rows, Values w, Values y, Context& context);

// out[i] = shift + per_site[site of row i]. Rows with no site are left alone.
void expand(SiteRows rows, const double* per_site, double shift, double* out, Context& context);

}  // namespace backfit
