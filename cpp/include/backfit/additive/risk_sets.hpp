// The partial likelihood of proportional hazards (Hastie and Tibshirani 1990, sections 8.2, 8.3).
#pragma once

#include "backfit/additive/design.hpp"
#include "backfit/additive/likelihood.hpp"

namespace backfit {

// A matched set is a stratum whose rows all have one time.
//
// Going down the rows, each risk set is the last one plus a run of rows. With m the shares of the
// rows in a set, C = sum of mass m m' - bridge (m - m_last)(m - m_last)' over the sets. Efron's
// rule adds the set without the tied events, and the bridge between the two.
class RiskSets final : public CoupledLikelihood {
 public:
  struct Set {
    Row begin, end;  // the rows that it adds
    Row events;      // how many of its last rows fail; 0 in a set that Efron's rule adds
    bool is_first;   // of its stratum
    double weight;   // of those events
    double keep;     // the share of the last set in this one
    double log_sum;  // of the risks
    double mass, bridge;
    // The step in the baseline hazard is the sum of the first two, which weigh its m and the last.
    double hazard, hazard_before, hazard_variance;
  };

  // The rows must run by stratum, then by falling time, with the censored ones first among ties.
  // `events` holds the weights of the rows that fail, and 0. An empty `prior` means unit weights.
  // Borrows the last two.
  RiskSets(View<Row> strata, Values time, Values events, Values prior, bool is_efron);

  Index rows() const override { return events_.size(); }
  const std::vector<Set>& sets() const { return sets_; }

  // The mean row of the design in each `picked` set, one after the other. Those must ascend from
  // after the set `last`, whose mean is given; or from the start, with `last` -1.
  void means(const Design& design, View<Row> picked, Index last, const double* last_mean,
             double* out, Context& context) const;

 private:
  double score(const double* eta, double* w, double* score, Context&) override;
  void couple(const double* v, double* out, Context&) const override;
  // out = the sum over the sets of factor m.
  void spread(const double* factors, double* out) const;
  double add_events(std::size_t k);

  Values events_, prior_;
  bool is_efron_;
  std::vector<Set> sets_;
  Buffer<double> share_;  // of each row in the first set that holds it
};

}  // namespace backfit
