// The gains of all knots of one predictor under one parent, by running sums between knots.
#pragma once

#include <array>
#include <vector>

#include "backfit/adaptive/hinges.hpp"

namespace backfit::hinges {

// A column is dependent if less than this share of its squared length lies outside the model.
constexpr double kDependent = 1e-10;
constexpr int kWidth = 4;  // vectors that share a pass over the rows
using Pack = std::array<double, kWidth>;

// For each row, the last knot that is not above it, and the distance from that.
struct Binned {
  Values x, knots;
  Buffer<Row> bin;
  Buffer<double> offset;
};

// Where a term is not zero, and its values there times the root of the weight.
struct Support {
  Buffer<Row> rows;
  Buffer<double> values;
};

class KnotScan {
 public:
  KnotScan(const Binned& x, const Support& parent, Index end_span, Index linear_span, bool pairs);

  // `packs` holds the parent times new orthonormal columns, or zeros. With `has_residual`, the
  // first lane holds the parent times the residual.
  void absorb(const Support& parent, const Pack* packs, bool has_residual);

  double best_gain() const;
  Index first_reaching(double gain) const;
  void forbid(Index knot) { candidates_[knot].is_allowed = false; }

 private:
  // With the parent in the model, a pair spans the line l and either hinge c. The shorter hinge
  // is tracked, as it loses fewer digits.
  struct Candidate {
    double length = 0, cc = 0, cl = 0, cr = 0;  // c'c; then c'c, c'l and c'r outside the model
    bool is_lower = false, is_allowed = false;
  };
  double gain(Index knot) const;

  const Binned* x_;
  bool pairs_;
  Index first_ = 0;  // the knot whose upper hinge is the line
  std::vector<Candidate> candidates_;
};

}  // namespace backfit::hinges
