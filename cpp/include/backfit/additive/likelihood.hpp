// What local scoring asks of a likelihood, and the exponential families.
#pragma once

#include "backfit/additive/family.hpp"
#include "backfit/numeric/context.hpp"

namespace backfit {

class Likelihood {
 public:
  virtual ~Likelihood() = default;

  // Returns the deviance at eta, or a non-finite value if eta is outside the domain. Fills in the
  // working weights (the information) and the working residuals (score over information).
  virtual double evaluate(const double* eta, double* w, double* residual, Context&) const = 0;

  // If so, the weights do not depend on eta and one scoring step is exact.
  virtual bool is_quadratic() const { return false; }
};

// Borrows all its arguments. An empty `prior` means unit weights.
class ExponentialFamily final : public Likelihood {
 public:
  ExponentialFamily(Values y, Values prior, const Link& link, const Variance& variance)
      : y_(y), prior_(prior), link_(link), variance_(variance) {}

  double evaluate(const double* eta, double* w, double* residual, Context&) const override;
  bool is_quadratic() const override { return link_.is_identity() && variance_.is_constant(); }

 private:
  double evaluate_rows(Index first, Index count, const double* eta, double* w, double* residual,
                       double* scratch) const;

  Values y_, prior_;
  const Link& link_;
  const Variance& variance_;
};

}  // namespace backfit
