// Cubic B-splines, tabulated as polynomial pieces and continued linearly beyond the end knots.
#pragma once

#include <Eigen/Core>

#include "backfit/numeric/buffer.hpp"

namespace backfit {

struct CubicPiece;
struct CubicTable;

class CubicBasis {
 public:
  // At least two strictly ascending knots; there are two more functions than knots.
  explicit CubicBasis(Values knots);
  CubicBasis(const CubicBasis&);
  CubicBasis& operator=(const CubicBasis&) = delete;
  ~CubicBasis();

  Index size() const { return static_cast<Index>(limits_.size()) + 1; }

  // One row for each x. At the end knots this takes the derivative from the inside.
  Eigen::MatrixXd evaluate(Values x, int derivative) const;
  // The four functions from number `interval` on, at a share of the way through that interval.
  Eigen::Vector4d evaluate_within(Index interval, double share, int derivative) const;

  CubicTable table() const;
  // For each piece, the four powers of the spline with these coefficients, its origin and its
  // scale.
  std::vector<double> powers(const double* coef) const;

 private:
  std::vector<double> limits_;  // the knots, then infinity
  std::vector<CubicPiece> pieces_;
  std::vector<Row> cells_;
  double per_cell_;
  bool is_sparse_ = true;
};

}  // namespace backfit
