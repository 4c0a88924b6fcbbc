// Links and variance functions. They work on arrays, so that a host language can supply its own.
#pragma once

#include <memory>
#include <string_view>

#include "backfit/numeric/buffer.hpp"

namespace backfit {

// A mean, with 1 - mean to full precision where the link can give it, and d mean / d eta.
struct Means {
  double *mean, *complement, *slope;
};

class Link {
 public:
  virtual ~Link() = default;
  virtual double link(double mean) const = 0;
  // An eta outside the link's domain gives a mean of NaN.
  virtual void inverse(const double* eta, Index n, Means out) const = 0;
  virtual bool is_identity() const { return false; }
  // If not, it is called from one thread, with all the rows at once.
  virtual bool is_thread_safe() const { return true; }
};

// identity, log, logit, probit, cloglog, cauchit, inverse, inverse_squared or sqrt.
std::unique_ptr<Link> make_link(std::string_view name);

// mean^power, for a power other than 0.
std::unique_ptr<Link> make_power_link(double power);
// log(((1 - mean)^-power - 1) / power), for a positive power.
std::unique_ptr<Link> make_asymmetric_link(double power);
// base(mean) = h(eta). log h' is linear between its values at the ascending knots, and level beyond
// them; h keeps the middle knot.
std::unique_ptr<Link> make_bent_link(std::unique_ptr<Link> base, Values knots, Values log_slopes);

class Variance {
 public:
  virtual ~Variance() = default;
  // The variance function and the unit deviance. A mean outside the domain gives a deviance of NaN.
  virtual void evaluate(const double* y, const double* mean, const double* complement, Index n,
                        double* variance, double* deviance) const = 0;
  virtual bool is_constant() const { return false; }
  virtual bool is_thread_safe() const { return true; }
};

// mean (1 - mean).
std::unique_ptr<Variance> make_binomial_variance();
// mean^power: 0 is Gaussian, 1 Poisson, 2 gamma and 3 inverse Gaussian.
std::unique_ptr<Variance> make_power_variance(double power);
// mean + mean^2 / shape.
std::unique_ptr<Variance> make_negative_binomial_variance(double shape);

}  // namespace backfit
