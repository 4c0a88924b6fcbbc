// Passes over unsorted rows that are grouped in boxes. A code is a row's cell, or -1 for none.
#pragma once

#include "backfit/numeric/kd_tree.hpp"

namespace backfit {

// Cell c is cut into pieces[c][a] parts along each axis a. Its parts are numbered from first[c],
// and x lies in part (x - origin[c][a]) * scale[c][a], rounded down and held within the range.
struct Split {
  const double *origin, *scale;
  const Row *pieces, *first;
};

// The part of each row. Empty `codes` put all rows in cell 0.
Buffer<Row> descend(Points x, View<Row> codes, Split split, Context& context);

// Writes those to `parts`, and returns for each of the `count` parts its summed mass (of 1 a row if
// `masses` is empty), its lows, and its highs.
Buffer<double> split_cells(Points x, View<Row> codes, Split split, Index count, Values masses,
                           Row* parts, Context& context);

// For each cell: the sum of w v, and if `origins` is given, those of w v (x - origin).
// An empty `w` or `v` stands for ones.
Buffer<double> cell_sums(Points x, View<Row> codes, Index cells, Values w, Values v,
                         const double* origins, Context& context);

// A patch is a polynomial on a cell, of degree 3 in each t = (x - centre) * scale. Its 4^dims
// coefficients have the powers of the first axis slowest. There are at most three axes.
struct Patches {
  const double *centre, *scale;
  Index cells;
};

void patch_values(Points x, View<Row> codes, Patches patches, const double* coefficients,
                  double* out, Context& context);

// The transpose of that map: for each cell, the sums of v times each power.
Buffer<double> patch_sums(Points x, View<Row> codes, Patches patches, Values v, Context& context);

}  // namespace backfit
