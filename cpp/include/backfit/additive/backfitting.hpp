// The backfitting loop (Hastie and Tibshirani 1990, sections 4.4 and 5.4.2).
#pragma once

#include <memory>

#include "backfit/additive/coefficients.hpp"
#include "backfit/additive/likelihood.hpp"
#include "backfit/smooth/smoother.hpp"

namespace backfit {

// The part of a smooth term that the design does not hold, at the term's sites.
struct Curve {
  Buffer<double> values, slopes;
  double roughness = 0;  // the penalty, without its lambda
};

struct AdditiveState {
  Eigen::VectorXd coef;
  std::vector<Curve> curves;

  // Moves halfway to `other`. Roughness is convex, so its average is an upper bound.
  void average_with(const AdditiveState& other);
};

// All bounds are on weighted norms of changes in the fit; the loosest decides.
struct SweepLimits {
  double of_residual = 1e-9;  // relative to the residuals of the design, plus the curves
  double of_step = 0;         // relative to the first sweep's change
  double lambda = 1e-10;      // for smoothers that retune
  int sweeps = 1000;
};

struct SweepReport {
  int sweeps = 0;
  bool converged = true;
};

class Backfitter {
 public:
  // When `modified`, the design must hold the predictor of each smoother that keeps lines, and the
  // curves are kept orthogonal to it. Otherwise they are only centred.
  Backfitter(const Design& design, CoefficientSolver& solver,
             std::vector<std::unique_ptr<Smoother>> smoothers, bool modified, Context& context);

  AdditiveState start(Eigen::VectorXd coef) const;

  // Refits `state` to its own fit plus `residual`, under the positive weights `w`. Under a coupled
  // likelihood the solver must use its information. Smoothers use `w`, which bounds that above.
  SweepReport solve(Values w, const CoupledLikelihood* coupled, Values residual,
                    const SweepLimits& limits, AdditiveState& state);

  // eta = offset + the additive fit. An empty offset is zero.
  void predict(const AdditiveState& state, Values offset, double* eta) const;

  // At the smoothing parameters of the last solve.
  double penalty(const AdditiveState& state) const;
  // Whether solving minimizes the weighted sum of squares plus penalty().
  bool has_objective() const;

  CoefficientSolver& solver() const { return solver_; }
  Index rows() const { return design_.rows(); }
  const Smoother& smoother(std::size_t j) const { return *terms_[j].smoother; }
  Values site_weights(std::size_t j) const { return terms_[j].w; }

 private:
  struct Term {
    std::unique_ptr<Smoother> smoother;
    Buffer<Row> site;  // of each row; the number of sites where the predictor is missing
    Buffer<double> w;
    double mass, origin, mean, spread;  // weighted moments of x - origin
    Index size() const { return static_cast<Index>(w.size()); }
  };

  void reweight(Term& term, double tolerance);
  double move_coefficients(const Eigen::VectorXd& step, AdditiveState& state);
  double refit_coefficients(AdditiveState& state);
  double refit_curve(Term& term, Curve& curve);
  void take_from_residuals(const Term& term, double* change);
  double take_coupled(const double* change);

  const Design& design_;
  CoefficientSolver& solver_;
  std::vector<Term> terms_;
  bool modified_;
  Context& context_;
  Values w_;
  const CoupledLikelihood* coupled_ = nullptr;
  Buffer<double> weighted_residual_, input_, output_, by_row_, product_;
};

}  // namespace backfit
