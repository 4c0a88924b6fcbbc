// Sums over bins of a predictor. They need no sort, and those of disjoint sets of rows merge.
#pragma once

#include <limits>

#include "backfit/numeric/context.hpp"

namespace backfit {

using BinCode = std::uint16_t;

// With v the multiplier and r the response of a row, and x measured from the origin.
struct alignas(64) Bin {  // one cache line
  double rows = 0;
  double weight = 0;   // sum w v^2
  double moment = 0;   // sum w v^2 x
  double score = 0;    // sum w v r
  double squares = 0;  // sum (w v r)^2
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();
};

// Copies a column that is not empty, and returns its least and greatest value. Both are NaN unless
// every value is finite.
std::array<double, 2> copy_with_bounds(Values x, double* out);

// Bin k holds the rows with edges[k - 1] <= x - origin < edges[k]. Rows with NaN in x or 0 in `by`
// are passed over. Empty `w` and `by` stand for ones. Unless null, `codes` gets each row's
// bin, or one past the last for a row that is passed over.
std::vector<Bin> bin_rows(Values x, double origin, Values edges, Values w, Values by, Values r,
                          BinCode* codes, Context& context);

}  // namespace backfit
