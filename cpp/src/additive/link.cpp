#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <string>

#include "backfit/additive/family.hpp"

namespace backfit {
namespace {

constexpr double kPi = 3.14159265358979323846;
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kTail = 100;  // Probabilities stay above exp(-kTail), and weights positive.

struct Point {
  double mean, complement, slope;
};

Point unbounded(double mean, double slope) { return {mean, 1 - mean, slope}; }

Point logistic(double eta) {
  const double e = std::exp(-std::min(std::abs(eta), kTail)), large = 1 / (1 + e);
  const double small = e * large;
  return {eta > 0 ? large : small, eta > 0 ? small : large, small * large};
}

Point normal(double eta) {
  const double z = std::min(std::abs(eta), std::sqrt(2 * kTail));
  const double small = 0.5 * std::erfc(z / std::sqrt(2.0)), large = 1 - small;
  return {eta > 0 ? large : small, eta > 0 ? small : large,
          std::exp(-0.5 * z * z) / std::sqrt(2 * kPi)};
}

double normal_quantile(double p) {
  double low = -40, high = 40;
  for (int step = 0; step < 64; ++step) {
    const double middle = (low + high) / 2;
    (normal(middle).mean < p ? low : high) = middle;
  }
  return p > 0 && p < 1 ? low : kNaN;
}

Point extreme_value(double eta) {
  const double rate = std::min(std::exp(std::max(eta, -kTail)), kTail), survival = std::exp(-rate);
  return {-std::expm1(-rate), survival, rate * survival};
}

Point cauchy(double eta) {
  return {std::atan2(1, -eta) / kPi, std::atan2(1, eta) / kPi, 1 / (kPi * (1 + eta * eta))};
}

template <class Forward, class Inverse>
class BuiltInLink final : public Link {
 public:
  BuiltInLink(Forward forward, Inverse inverse, bool is_identity)
      : forward_(forward), inverse_(inverse), is_identity_(is_identity) {}
  double link(double mean) const override { return forward_(mean); }
  bool is_identity() const override { return is_identity_; }
  void inverse(const double* eta, Index n, Means out) const override {
    for (Index i = 0; i < n; ++i) {
      const Point p = inverse_(eta[i]);
      out.mean[i] = p.mean, out.complement[i] = p.complement, out.slope[i] = p.slope;
    }
  }

 private:
  Forward forward_;
  Inverse inverse_;
  bool is_identity_;
};

template <class Forward, class Inverse>
std::unique_ptr<Link> link_of(Forward forward, Inverse inverse, bool is_identity = false) {
  return std::make_unique<BuiltInLink<Forward, Inverse>>(forward, inverse, is_identity);
}

}  // namespace

std::unique_ptr<Link> make_link(std::string_view name) {
  if (name == "identity")
    return link_of([](double m) { return m; }, [](double e) { return unbounded(e, 1); }, true);
  if (name == "log")
    return link_of([](double m) { return std::log(m); },
                   [](double e) {
                     const double mean = std::exp(std::max(e, -2 * kTail));
                     return unbounded(mean, mean);
                   });
  if (name == "logit")
    return link_of([](double m) { return std::log(m / (1 - m)); },
                   [](double e) { return logistic(e); });
  if (name == "probit") return link_of(normal_quantile, normal);
  if (name == "cloglog")
    return link_of([](double m) { return std::log(-std::log1p(-m)); }, extreme_value);
  if (name == "cauchit") return link_of([](double m) { return std::tan(kPi * (m - 0.5)); }, cauchy);
  if (name == "inverse")
    return link_of([](double m) { return 1 / m; },
                   [](double e) { return unbounded(1 / e, -1 / (e * e)); });
  if (name == "inverse_squared")
    return link_of([](double m) { return 1 / (m * m); },
                   [](double e) { return unbounded(1 / std::sqrt(e), -0.5 / (e * std::sqrt(e))); });
  if (name == "sqrt")
    return link_of([](double m) { return std::sqrt(m); },
                   [](double e) { return unbounded(e > 0 ? e * e : kNaN, 2 * e); });
  throw std::invalid_argument("unknown link: " + std::string(name));
}

}  // namespace backfit
