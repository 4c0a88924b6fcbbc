#include <cmath>
#include <limits>

#include "backfit/additive/family.hpp"

namespace backfit {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

struct Point {
  double variance, deviance;
};

double y_log_ratio(double y, double mean) { return y > 0 ? y * std::log(y / mean) : 0; }

// t - log(1 + t) for t = y / mean - 1, without the cancellation near y = mean.
double log_gap(double y, double mean) {
  const double t = (y - mean) / mean;
  return t - (t > -0.5 ? std::log1p(t) : std::log(y / mean));
}

template <class At>
class BuiltInVariance final : public Variance {
 public:
  BuiltInVariance(At at, bool is_constant) : at_(at), is_constant_(is_constant) {}
  bool is_constant() const override { return is_constant_; }
  void evaluate(const double* y, const double* mean, const double* complement, Index n,
                double* variance, double* deviance) const override {
    for (Index i = 0; i < n; ++i) {
      const Point p = at_(y[i], mean[i], complement[i]);
      variance[i] = p.variance, deviance[i] = p.deviance;
    }
  }

 private:
  At at_;
  bool is_constant_;
};

template <class At>
std::unique_ptr<Variance> variance_of(At at, bool is_constant = false) {
  return std::make_unique<BuiltInVariance<At>>(at, is_constant);
}

template <class At>
std::unique_ptr<Variance> for_positive_means(At at) {
  return variance_of([=](double y, double m, double) { return m > 0 ? at(y, m) : Point{1, kNaN}; });
}

}  // namespace

std::unique_ptr<Variance> make_binomial_variance() {
  return variance_of([](double y, double m, double c) {
    if (!(m > 0 && c > 0)) return Point{1, kNaN};
    if (y * (1 - y) == 0) return Point{m * c, -2 * std::log(y * m + (1 - y) * c)};
    return Point{m * c, 2 * (y_log_ratio(y, m) + y_log_ratio(1 - y, c))};
  });
}

std::unique_ptr<Variance> make_negative_binomial_variance(double shape) {
  return for_positive_means([shape](double y, double m) {
    const double pooled = (y + shape) * std::log1p((y - m) / (m + shape));
    return Point{m + m * m / shape, 2 * (y_log_ratio(y, m) - pooled)};
  });
}

std::unique_ptr<Variance> make_power_variance(double p) {
  if (p == 0)
    return variance_of([](double y, double m, double) { return Point{1, (y - m) * (y - m)}; },
                       true);
  if (p == 1)
    return for_positive_means(
        [](double y, double m) { return Point{m, 2 * (y > 0 ? y * log_gap(m, y) : m)}; });
  if (p == 2)
    return for_positive_means([](double y, double m) { return Point{m * m, 2 * log_gap(y, m)}; });
  if (p == 3)
    return for_positive_means(
        [](double y, double m) { return Point{m * m * m, (y - m) * (y - m) / (m * m * y)}; });
  return for_positive_means([p](double y, double m) {
    const double variance = std::pow(m, p), ratio = m / variance;
    return Point{variance, 2 * (std::pow(y, 2 - p) / ((1 - p) * (2 - p)) - y * ratio / (1 - p) +
                                m * ratio / (2 - p))};
  });
}

}  // namespace backfit
