// A stable bucket sort of doubles.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

struct Sorted {
  Buffer<double> x;   // ascending, without the NaNs
  Buffer<Row> order;  // the row of each; equal values keep their row order
};

Sorted sort_rows(Values x, Context& context);

}  // namespace backfit
