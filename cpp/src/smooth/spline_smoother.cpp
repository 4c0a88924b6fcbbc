#include "backfit/smooth/spline_smoother.hpp"

#include <numeric>

#include "backfit/smooth/spline.hpp"
#include "smooth/spline_blocks.hpp"

namespace backfit {
namespace {

// Factors once for each set of weights, so that a smooth needs no division. The elimination runs
// from both ends to the middle site, which lets two threads share it.
class SplineSmoother final : public Smoother {
 public:
  SplineSmoother(Sites given, SplineRule rule, double setting)
      : Smoother(std::move(given)), rule_(rule), setting_(setting) {
    const Index m = static_cast<Index>(sites().x.size());
    middle_ = m / 2;
    halves_[0] = {0, 1, middle_};
    halves_[1] = {m - 1, -1, m - 1 - middle_};
    steps_.resize(m);
    if (rule == SplineRule::kMarginalDf) {
      Buffer<double> counts(m);
      for (Index s = 0; s < m; ++s) counts[s] = sites().start[s + 1] - sites().start[s];
      setting_ = Spline(sites().x, counts).lambda_for_df(setting);
    }
  }

  bool keeps_lines() const override { return true; }
  bool is_penalized() const override { return true; }
  double parameter() const override { return lambda_; }

  void reweight(Values w, double tolerance, Context& context) override {
    const Spline spline(sites().x, w);
    const double before = scaled_.per_w;
    scaled_ = spline.scaled();
    if (rule_ == SplineRule::kFinalDf) {
      lambda_ = spline.lambda_for_df(setting_, lambda_ * before / scaled_.per_w, tolerance);
    } else if (rule_ == SplineRule::kMarginalDf) {
      const double rows = static_cast<double>(sites().order.size());
      lambda_ = setting_ * std::reduce(w.begin(), w.end()) / rows;
    } else {
      lambda_ = setting_;
    }
    q_ = spline.flexibility(lambda_);
    context.for_each(2, 4 * w.size(), [&](Index h) {
      spline_kernels().factor(scaled_, q_, halves_[h], steps(h), ends_[h]);
    });
    double* left = ends_[0];
    const double added = w[middle_] * scaled_.per_w;
    left[0] += added, left[3] += added * left[2];
  }

  void smooth(const double* wy, double* fit, double* slope, Context& context) override {
    const Index m = scaled_.size;
    if (m == 1) {
      fit[0] = wy[0] / scaled_.w[0], slope[0] = 0;
      return;
    }
    double rhs[2][2];
    context.for_each(2, m, [&](Index h) {
      spline_kernels().inward(steps(h), halves_[h], wy, scaled_.per_w, fit, slope, rhs[h]);
    });
    const double *l = ends_[0], *r = ends_[1];
    const double det = l[3] + r[3] + l[0] * r[2] + l[2] * r[0] + 2 * l[1] * r[1];
    const double u = rhs[0][0] + rhs[1][0] + wy[middle_] * scaled_.per_w, v = rhs[0][1] - rhs[1][1];
    const double value = ((l[2] + r[2]) * u - (l[1] - r[1]) * v) / det;
    const double rate = ((l[1] - r[1]) * u - (l[0] + r[0]) * v) / det;
    fit[middle_] = value, slope[middle_] = rate * scaled_.per_x;
    context.for_each(2, m, [&](Index h) {
      spline_kernels().outward(scaled_, q_, steps(h), halves_[h], value, rate, fit, slope);
    });
  }

 private:
  SplineStep* steps(Index half) { return steps_.data() + half * middle_; }

  SplineRule rule_;
  double setting_, lambda_ = 0, q_ = 0;
  SplineSites scaled_{};
  Index middle_;
  SplineHalf halves_[2];
  Buffer<SplineStep> steps_;
  double ends_[2][4];  // (a, b, c, d) of each half at the middle site, which counts as left
};

}  // namespace

std::unique_ptr<Smoother> make_spline_smoother(Sites sites, SplineRule rule, double setting) {
  return std::make_unique<SplineSmoother>(std::move(sites), rule, setting);
}

}  // namespace backfit
