// Derivatives and variances of the spline at any points.
#include <stdexcept>

#include "backfit/smooth/spline.hpp"
#include "smooth/spline_blocks.hpp"

namespace backfit {
namespace {

// The elimination gives the posterior of an integrated Wiener process, which wanders between the
// knots. This is the variance of that wandering, for q = 1. Taking it off leaves the posterior of
// the natural spline, which is what the terms of an additive model report.
class Wandering {
 public:
  explicit Wandering(const SplineSites& s) : s_(s), left_(s.size), right_(s.size) {
    // The precision of the slope at a knot, given the values at the knots on one side.
    const auto carry = [](double p, double h) { return (12 + 4 * p * h) / (h * (4 + p * h)); };
    left_[0] = right_[s.size - 1] = 0;
    for (Index i = 1, j = s.size - 2; i < s.size; ++i, --j) {
      left_[i] = carry(left_[i - 1], gap(i - 1));
      right_[j] = carry(right_[j + 1], gap(j));
    }
  }

  double slope_at_knot(Index i) const { return 1 / (left_[i] + right_[i]); }

  // At a point strictly between knots i and i + 1.
  double between(Index i, double at, int derivative) const {
    const double h = gap(i), t = (at - s_.x[i]) * s_.per_x / h, u = 1 - t;
    const double first = derivative ? u * (1 - 3 * t) : h * t * u * u;
    const double second = derivative ? t * (3 * t - 2) : -h * t * t * u;
    const double bridge =
        derivative ? h * t * u * (1 - 3 * t * u) : h * h * h * t * t * t * u * u * u / 3;
    const double a = 4 + h * left_[i], c = 4 + h * right_[i + 1];
    return bridge +
           h * (c * first * first - 4 * first * second + a * second * second) / (a * c - 4);
  }

 private:
  double gap(Index i) const { return (s_.x[i + 1] - s_.x[i]) * s_.per_x; }
  SplineSites s_;
  Buffer<double> left_, right_;
};

double variance_beyond(const double* v, double beyond, int derivative) {
  return derivative ? v[2] : v[0] + beyond * (2 * v[1] + beyond * v[2]);
}

}  // namespace

Spline::Probed Spline::probe(Values y, Values noise, double lambda, Values at, int derivative,
                             Context& context) const {
  if (derivative < 0 || derivative > 2) throw std::invalid_argument("derivative is 0, 1 or 2");
  const Index variances = derivative < 2 ? at.size() : 0;
  if (x_.size() == 1) {
    const Buffer<double> variance(variances, derivative ? 0 : 1 / w_[0]);
    const Buffer<double> sampling(variances,
                                  derivative ? 0 : (noise.empty() ? 1 : noise[0]) / w_[0]);
    return {Buffer<double>(at.size(), derivative ? 0 : y[0]), variance, sampling};
  }
  Probed out{Buffer<double>(at.size()), Buffer<double>(variances), Buffer<double>(variances)};
  SplineSites sites = scaled(y.data());
  sites.noise = noise.data();
  const double q = flexibility(lambda);
  const double unit = derivative == 0 ? 1 : derivative == 1 ? sites.per_x : sites.per_x / range_;
  const Wandering wandering(sites);

  const auto report = [&](Index p, Index i, double inside, const SplinePoint& point) {
    const double beyond = (at[p] - inside) * sites.per_x;
    if (derivative == 2) {
      out.value[p] = inside == x_.back() ? 0 : point.curvature * unit;
      return;
    }
    out.value[p] = unit * (derivative ? point.slope : point.value + beyond * point.slope);
    const double sampling = std::max(variance_beyond(point.sampling, beyond, derivative), 0.0);
    const double posterior = variance_beyond(point.posterior, beyond, derivative);
    const double natural =
        posterior - q * (inside > x_[i]
                             ? wandering.between(i, inside, derivative)
                             : wandering.slope_at_knot(i) * (derivative ? 1 : beyond * beyond));
    // If the subtraction leaves only rounding, the fit interpolates and the two variances agree.
    const double bayes = natural > 1e-11 * posterior ? std::max(natural, sampling) : sampling;
    out.frequentist[p] = sampling * unit * unit * sites.per_w;
    out.bayes[p] = bayes * unit * unit * sites.per_w;
  };

  const auto first_from = [&](Index site) -> Index {
    if (site == 0 || site >= x_.size()) return site == 0 ? 0 : at.size();
    return std::lower_bound(at.begin(), at.end(), x_[site]) - at.begin();
  };
  for_spline_blocks(sites, q, true, context, [&](Index b, const auto& left, const auto& right) {
    double inside[kSplineBlock];
    SplinePoint points[kSplineBlock];
    Index i = b * kSplineBlock;
    const Index end = first_from(i + kSplineBlock);
    for (Index begin = first_from(i); begin < end; begin += kSplineBlock) {
      const Index count = std::min(kSplineBlock, end - begin);
      for (Index k = 0; k < count; ++k) inside[k] = std::clamp(at[begin + k], x_[0], x_.back());
      spline_kernels().probe_block(sites, q, b, left, right, inside, count, points);
      for (Index k = 0; k < count; ++k) {
        while (i + 1 < x_.size() && x_[i + 1] <= inside[k]) ++i;
        report(begin + k, i, inside[k], points[k]);
      }
    }
  });
  return out;
}

}  // namespace backfit
