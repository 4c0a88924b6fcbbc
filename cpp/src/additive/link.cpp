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

// The integral of exp(rate t) from 0 to `length`.
double grown(double rate, double length) {
  return rate == 0 ? length : std::expm1(rate * length) / rate;
}

class BentLink final : public Link {
 public:
  BentLink(std::unique_ptr<Link> base, Values knots, Values log_slopes)
      : base_(std::move(base)), knots_(knots.begin(), knots.end()), values_{0} {
    const Index m = knots.size();
    for (Index k = 0; k < m; ++k) {
      const double gap = k + 1 < m ? knots[k + 1] - knots[k] : 0;
      slopes_.push_back(std::exp(log_slopes[k]));
      rates_.push_back(gap > 0 ? (log_slopes[k + 1] - log_slopes[k]) / gap : 0);
      if (k + 1 < m) values_.push_back(values_[k] + slopes_[k] * grown(rates_[k], gap));
    }
    const double shift = knots[m / 2] - values_[m / 2];
    for (double& value : values_) value += shift;
  }

  double link(double mean) const override {
    const double h = base_->link(mean);
    const auto [k, rate] = piece(values_, h);
    const double length = (h - values_[k]) / slopes_[k];
    return knots_[k] + (rate == 0 ? length : std::log1p(rate * length) / rate);
  }

  void inverse(const double* eta, Index n, Means out) const override {
    std::vector<double> h(n), slope(n);
    for (Index i = 0; i < n; ++i) {
      const auto [k, rate] = piece(knots_, eta[i]);
      const double rise = slopes_[k] * grown(rate, eta[i] - knots_[k]);
      h[i] = values_[k] + rise, slope[i] = slopes_[k] + rate * rise;
    }
    base_->inverse(h.data(), n, out);
    for (Index i = 0; i < n; ++i) out.slope[i] *= slope[i];
  }

 private:
  std::pair<Index, double> piece(const std::vector<double>& ends, double at) const {
    const Index k = std::upper_bound(ends.begin(), ends.end(), at) - ends.begin() - 1;
    return {std::max<Index>(k, 0), k < 0 ? 0 : rates_[k]};
  }

  std::unique_ptr<Link> base_;
  std::vector<double> knots_, values_, slopes_, rates_;
};

}  // namespace

std::unique_ptr<Link> make_power_link(double power) {
  return link_of([=](double m) { return m > 0 ? std::pow(m, power) : kNaN; },
                 [=](double e) {
                   const double mean = e > 0 ? std::pow(e, 1 / power) : kNaN;
                   return unbounded(mean, mean / (power * e));
                 });
}

std::unique_ptr<Link> make_asymmetric_link(double power) {
  return link_of([=](double m) { return std::log(std::expm1(-power * std::log1p(-m)) / power); },
                 [=](double e) {
                   const double odds = std::exp(std::clamp(e, -kTail, 7 * kTail));
                   const double rate = std::min(std::log1p(power * odds) / power, kTail);
                   const double survival = std::exp(-rate);
                   return Point{-std::expm1(-rate), survival, survival / (1 / odds + power)};
                 });
}

std::unique_ptr<Link> make_bent_link(std::unique_ptr<Link> base, Values knots, Values log_slopes) {
  return std::make_unique<BentLink>(std::move(base), knots, log_slopes);
}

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
