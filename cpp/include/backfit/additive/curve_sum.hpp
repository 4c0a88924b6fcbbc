// A constant plus lines and splines in the columns of a table, made ready for prediction.
#pragma once

#include <optional>

#include "backfit/numeric/context.hpp"
#include "backfit/numeric/locator.hpp"

namespace backfit {

struct StridedColumn {
  const double* data;
  Index stride;  // in values
};

class CurveSum {
 public:
  explicit CurveSum(double constant) : constant_(constant) {}

  // Adds slope * (x - centre) and, unless `knots` is empty, the spline of `hermite`. Borrows it.
  void add(double slope, double centre, Values knots, Values values, Values slopes);
  Index terms() const { return static_cast<Index>(terms_.size()); }

  // Takes a column for each term. Returns whether all the results are finite.
  bool evaluate(const std::vector<StridedColumn>& columns, Index rows, double* out, Context&) const;

 private:
  struct Term {
    double slope, centre;
    Values knots, values, slopes;
    std::optional<Locator> locate;
  };
  double constant_;
  std::vector<Term> terms_;
};

}  // namespace backfit
