// Penalized least squares on sums, with diagonal penalties.
//
// The coordinates are those of a dense core, then any levels of one group. The group is eliminated
// first (Bates and others 2015), so nothing costs more than a multiple of its levels.
#pragma once

#include <optional>

#include "backfit/numeric/cholesky.hpp"
#include "backfit/penalized/sums.hpp"

namespace backfit {

// A weighted least-squares problem, expanded about some coordinates.
struct PenalizedSystem {
  CrossProducts sums;  // for the residuals at `about`
  Vector about;
  Index rows = 0;                    // that count in a criterion
  std::optional<double> dispersion;  // if it is known
  Index switched_off = 0;

  Index size() const { return about.size(); }
  Index core_size() const { return sums.gram.rows(); }
  Vector gram_diagonal() const;

  // Holds these coordinates of the core where they are, as when they repeat others.
  void switch_off(View<Row> coordinates);
};

// The solution of a system under one penalty. V stands for the inverse of the penalized Gram
// matrix, and S for the penalty. It keeps what it has computed, so one thread may use it at a time.
class PenalizedFit {
 public:
  // Throws std::domain_error if the sums are not finite.
  PenalizedFit(std::shared_ptr<const PenalizedSystem> system, Vector penalty, Context&);

  const PenalizedSystem& system() const { return *system_; }
  const Vector& penalty() const { return penalty_; }
  const Vector& coordinates() const { return coordinates_; }
  // If not, the matrix was singular but for a ridge, which shortens the step from `about`.
  bool is_regular() const { return is_regular_; }
  double rss() const { return rss_; }
  double penalized_rss() const;
  // The coordinates that are neither penalized nor switched off.
  Index unpenalized() const;
  // That of the penalized Gram matrix, less that of the penalty.
  double log_determinant() const;
  // The trace of the hat matrix.
  double df(Context&);

  // V right.
  Matrix solve(const Matrix& right, Context&) const;
  // Of the core, once the group is eliminated.
  const Cholesky& factor() const { return *factor_; }
  // The core's block of V.
  const Matrix& inverse(Context&);

  // The share of each level's own mean that its effect keeps.
  Vector group_shares() const;
  // The group's share of the trace of the hat matrix.
  double group_df(Context&);
  // With G the penalty of the group alone: the core's block of V G V.
  Matrix group_spread(Context&);
  struct GroupCurvature {
    Vector with_core;  // the diagonal of that block
    double own;        // the number of levels, less the trace of V G V G
  };
  GroupCurvature group_curvature(Context&);

 private:
  // C' G C over the squared pivots, which is the group's penalty as the core feels it.
  const Matrix& felt_penalty(Context&);

  std::shared_ptr<const PenalizedSystem> system_;
  Vector penalty_, pivots_, coordinates_;  // The pivots are the group's mass plus its penalty.
  std::optional<Cholesky> factor_;
  std::optional<Matrix> inverse_, felt_penalty_;
  double rss_;
  bool is_regular_ = false;
};

}  // namespace backfit
