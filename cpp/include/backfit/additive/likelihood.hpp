// What local scoring asks of a likelihood, and the exponential families.
#pragma once

#include <cmath>

#include "backfit/additive/family.hpp"
#include "backfit/numeric/context.hpp"

namespace backfit {

class CoupledLikelihood;

class Likelihood {
 public:
  virtual ~Likelihood() = default;
  virtual Index rows() const = 0;

  // Returns the deviance at eta, or a non-finite value if eta is outside the domain. Fills in the
  // working weights (the information) and the working residuals (score over information).
  virtual double evaluate(const double* eta, double* w, double* residual, Context&) = 0;

  // Moves any parameters of its own, such as a shape, to their best values at eta. Returns whether
  // they changed.
  virtual bool update_parameters(const double* /*eta*/) { return false; }

  // If so, the weights do not depend on eta and one scoring step is exact.
  virtual bool is_quadratic() const { return false; }
  // The most that one row should count in judging the size of the deviance.
  virtual double row_limit() const { return HUGE_VAL; }
  // Itself, if its information is not diagonal.
  virtual const CoupledLikelihood* coupled() const { return nullptr; }
};

// Borrows all its arguments. An empty `prior` means unit weights. A row whose deviance D passes
// cut^2 counts only 2 cut sqrt(D) - cut^2 (Hastie and Tibshirani 1990, section 9.2.2).
class ExponentialFamily final : public Likelihood {
 public:
  ExponentialFamily(Values y, Values prior, const Link& link, const Variance& variance,
                    double cut = HUGE_VAL)
      : y_(y), prior_(prior), link_(link), variance_(variance), cut_(cut) {}

  Index rows() const override { return y_.size(); }
  double evaluate(const double* eta, double* w, double* residual, Context&) override;
  double row_limit() const override { return cut_ * cut_; }
  bool is_quadratic() const override {
    return link_.is_identity() && variance_.is_constant() && std::isinf(cut_);
  }

 private:
  double evaluate_rows(Index first, Index count, const double* eta, double* w, double* residual,
                       double* scratch) const;

  Values y_, prior_;
  const Link& link_;
  const Variance& variance_;
  double cut_;
};

// A likelihood whose information is W - C, where W holds the working weights. Backfitting needs C
// to be non-negative definite. If the level of eta is ignored, adding w w' / sum(w) to the
// information makes steps keep the mean of eta.
class CoupledLikelihood : public Likelihood {
 public:
  double evaluate(const double* eta, double* w, double* residual, Context&) final;
  const CoupledLikelihood* coupled() const final { return this; }
  bool is_evaluated() const { return mass_ > 0; }
  virtual bool ignores_level() const { return true; }

  // out = that information, at the last eta, times v. The two may not overlap.
  void times(const double* v, double* out, Context&) const;

 private:
  // As `evaluate`, but with the score itself, and weights that may vanish.
  virtual double score(const double* eta, double* w, double* score, Context&) = 0;
  // out = C v.
  virtual void couple(const double* v, double* out, Context&) const = 0;

  Buffer<double> w_;
  double mass_ = 0;
};

}  // namespace backfit
