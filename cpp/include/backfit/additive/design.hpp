// A design matrix that is never stored: blocks of columns, evaluated a few rows at a time.
#pragma once

#include <Eigen/Core>

#include "backfit/additive/cubic_basis.hpp"
#include "backfit/numeric/context.hpp"

namespace backfit {

// Sums over rows, for weights W and a response r. Those of disjoint sets of rows add up.
struct CrossProducts {
  Eigen::MatrixXd gram;   // X'WX
  Eigen::VectorXd score;  // X'Wr
  double rss = 0;         // r'Wr
};

struct Margin {
  CubicBasis basis;
  Values x;  // NaN gives a row of zeros
};

// The row-wise Kronecker product of whichever of these parts are present, the last varying fastest.
// With levels, margin k is the basis of level k alone.
struct Block {
  Values by;        // a numeric column
  View<Row> level;  // indicators of `levels` levels; a negative code gives a row of zeros
  Index levels = 0;
  std::vector<Margin> margins;  // at most two, or one for each level

  Index columns() const;
};

// Borrows the arrays of its blocks.
class Design {
 public:
  explicit Design(Index rows) : rows_(rows) {}
  void add(Block block);

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  const std::vector<Block>& blocks() const { return blocks_; }

  // An empty `w` means unit weights, and an empty `r` zeros.
  CrossProducts gather(Values w, Values r, Context&) const;
  // X'v.
  Eigen::VectorXd transposed_times(const double* v, Context&) const;
  // out = X coef.
  void times(const double* coef, double* out, Context&) const;
  // out[i] = x_i' V x_i for a symmetric V.
  void quadratic_form(const double* v, double* out, Context&) const;

 private:
  Index rows_, columns_ = 0;
  std::vector<Block> blocks_;
};

}  // namespace backfit
