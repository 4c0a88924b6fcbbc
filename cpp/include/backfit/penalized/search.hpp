// Choosing several smoothing parameters together, for a penalized system.
#pragma once

#include "backfit/penalized/system.hpp"

namespace backfit {

// What one smoothing parameter multiplies. It lies within the core, or covers the whole group.
struct Penalty {
  Index first;  // coordinate
  Vector diagonal;
};

// kScan is REML from one scan along each parameter, which is only a rough choice.
enum class Criterion { kReml, kGcv, kCp, kAic, kScan };

// A fit as one penalty is multiplied by c, while the others stay. With R the root of that penalty,
// R V R has the eigenvalues `values`, and R times the coordinates has the `projections` on its
// eigenvectors. `shares` are those of this penalty in the whole penalty of each coordinate.
struct Rescaling {
  Vector values, projections, shares;

  // For each log c, the changes in the penalized sum of squares and in the log determinant.
  std::pair<Vector, Vector> changes(const Vector& log_c) const;
};

// Newton's method on rho = log lambda within bounds, after a scan along each rho. The criteria are
// on the scale of -2 log-likelihood, and their derivatives are those of Wood (2011), simplified for
// diagonal penalties.
class SmoothnessSearch {
 public:
  // A lambda of NaN is to be chosen, and rho has an entry for each of those. The others may be
  // infinite.
  SmoothnessSearch(std::shared_ptr<const PenalizedSystem> system, std::vector<Penalty> penalties,
                   const Vector& lambdas);

  // At its upper bound, a penalty leaves next to nothing of its coordinates.
  const Vector& lower_bounds() const { return low_; }
  const Vector& upper_bounds() const { return high_; }

  struct Choice {
    Vector rho;
    std::shared_ptr<PenalizedFit> fit;
  };
  // A `start` of NaN stands for a rough curve. With `scans`, REML first finds the right valley.
  Choice run(Criterion, Vector start, bool scans, Context&);
  Choice at(const Vector& rho, Context&) const;

  // The criterion of the last run, with `extra` added to the sum of squares.
  double value(PenalizedFit&, double extra, Context&) const;

 private:
  struct Expansion {
    double value, slope, bend;
  };
  struct Derivatives {
    Vector gradient;
    Matrix hessian;
  };
  Index count() const { return static_cast<Index>(chosen_.size()); }
  bool is_on_group(Index k) const { return chosen_[k].first >= system_->core_size(); }
  Expansion misfit(double rss) const;
  Expansion charge(double df) const;
  Derivatives derivatives(const Choice&, Context&) const;
  Derivatives reml_derivatives(const Choice&, Context&) const;
  Derivatives prediction_derivatives(const Choice&, Context&) const;
  Matrix weighted_penalties(const Vector& rho) const;
  Matrix squared_forms(const Matrix& penalties, const Matrix& left, const Matrix& right) const;
  Rescaling rescaling(const Choice&, Index k, Context&) const;
  Choice scan(Choice, Context&) const;
  Choice newton(Choice, Context&) const;

  std::shared_ptr<const PenalizedSystem> system_;
  std::vector<Penalty> chosen_;
  Vector fixed_, low_, high_, rough_;
  Index unpenalized_;
  Criterion criterion_ = Criterion::kReml;
  std::optional<double> dispersion_;
};

}  // namespace backfit
