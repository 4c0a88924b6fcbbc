// Ordered classes: P(y <= k) = F(cut_k - eta) (Hastie and Tibshirani 1990, section 8.4).
#pragma once

#include "backfit/additive/likelihood.hpp"

namespace backfit {

// The cuts take their best values at each eta. With M their expected information and B that between
// them and -eta, C = B' M^-1 B.
class OrderedClasses final : public CoupledLikelihood {
 public:
  // A symmetric tridiagonal matrix; beside[k] joins k - 1 and k.
  struct Band {
    std::vector<double> diagonal, beside;
    std::vector<double> solve(std::vector<double> right) const;
  };

  // Every class below `count` must occur. An empty `prior` means unit weights. Borrows both.
  OrderedClasses(View<Row> classes, Index count, Values prior, bool is_normal);

  Index rows() const override { return classes_.size(); }
  const std::vector<double>& cuts() const { return cuts_; }
  const Band& cut_information() const { return information_; }
  Values crossed() const { return crossed_; }  // B, with one row for each cut

 private:
  struct Slopes {
    double deviance;
    std::vector<double> gradient;
    Band curvature;
  };
  double score(const double* eta, double* w, double* score, Context&) override;
  void couple(const double* v, double* out, Context&) const override;
  Slopes slopes(const double* eta, const std::vector<double>& cuts, Context&) const;
  void place_cuts(const double* eta, Context&);

  View<Row> classes_;
  Values prior_;
  bool is_normal_;
  std::vector<double> marginal_, cuts_;  // the first are the cuts for eta = 0
  Band information_;
  Buffer<double> crossed_;
};

}  // namespace backfit
