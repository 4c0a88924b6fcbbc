// What backfitting asks of a smoother.
#pragma once

#include "backfit/numeric/sites.hpp"

namespace backfit {

// A linear smoother of one predictor. All arrays have one entry a site.
class Smoother {
 public:
  explicit Smoother(Sites sites) : sites_(std::move(sites)) {}
  virtual ~Smoother() = default;

  const Sites& sites() const { return sites_; }

  // Whether straight lines pass through unchanged. Constants always must.
  virtual bool keeps_lines() const = 0;
  // Whether the fit minimizes a sum of squares plus parameter() times a fixed penalty.
  virtual bool is_penalized() const = 0;
  virtual double parameter() const = 0;

  // Prepares for the positive weights `w`, which must outlive the calls that follow. A smoother
  // that holds its df fixed retunes its parameter, to the relative `tolerance`.
  virtual void reweight(Values w, double tolerance, Context& context) = 0;

  // Smooths the response whose products with the weights are `wy`.
  virtual void smooth(const double* wy, double* fit, double* slope, Context& context) = 0;

 private:
  Sites sites_;
};

}  // namespace backfit
