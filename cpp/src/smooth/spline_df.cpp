// The trace of the spline, and its inverse.
#include <cmath>
#include <limits>

#include "backfit/smooth/spline.hpp"
#include "smooth/spline_blocks.hpp"

namespace backfit {
namespace {

// The root of the cubic through (k, f[k]), k = 0..3, by Newton steps from `at`.
double cubic_root(const double* f, double at) {
  const double d1 = f[1] - f[0], d2 = (f[2] - 2 * f[1] + f[0]) / 2;
  const double d3 = (f[3] - 3 * f[2] + 3 * f[1] - f[0]) / 6;
  for (int step = 0; step < 6; ++step) {
    const double inner = d2 + (at - 2) * d3, middle = d1 + (at - 1) * inner;
    at -= (f[0] + at * middle) / (middle + at * (inner + (at - 1) * d3));
  }
  return at;
}

}  // namespace

// From the local bandwidth (Silverman 1984): df - 1 is near sum (q w h^3)^(1/4) / sqrt(8).
double guess_log_flexibility(const SplineSites& s, double df) {
  const Index stride = s.size / 200 + 1;
  double sum = 0;
  for (Index i = 0; i + 1 < s.size; i += stride) {
    const Index next = std::min(i + stride, s.size - 1);
    double w = 0;
    for (Index k = i; k < next; ++k) w += s.w[k] + s.w[k + 1];
    const double h = (s.x[next] - s.x[i]) * s.per_x;
    sum += std::sqrt(std::sqrt(0.5 * w * s.per_w * h * h * h));
  }
  return 4 * std::log(std::sqrt(8.0) * (df - 1) / sum);
}

double Spline::df(double lambda) const {
  if (x_.size() < 3) return static_cast<double>(x_.size());
  const double one = flexibility(lambda), q[4] = {one, one, one, one};
  double trace[4];
  spline_kernels().df(scaled(), q, trace);
  return trace[0];
}

// Each pass gives four traces. The log odds of df between its limits is nearly linear in log q,
// so a cubic through them has an error of about spacing^4 / 100.
double Spline::lambda_for_df(double df, double guess, double tolerance) const {
  const double most = static_cast<double>(x_.size());
  if (df <= 2 + 1e-10 || most < 3) return std::numeric_limits<double>::infinity();
  if (df >= most - 1e-10) return 0;
  const auto log_odds = [&](double trace) {
    return std::log(std::max(trace - 2, 1e-14) / std::max(most - trace, 1e-14));
  };
  const SplineSites sites = scaled();
  const double finest = std::min(std::pow(100 * tolerance, 0.25), 0.5);
  const bool is_warm = guess > 0 && std::isfinite(guess);
  double low = -60, high = std::log(kMostFlexible), spacing = is_warm ? finest : 0.5;
  double t = is_warm ? std::log(flexibility(guess)) : guess_log_flexibility(sites, df);
  for (int pass = 0; pass < 100 && high - low > tolerance; ++pass) {
    if (!(t > low && t < high)) t = (low + high) / 2, spacing = (high - low) / 5;
    const double first = t - 1.5 * spacing;
    double q[4], f[4];
    for (int k = 0; k < 4; ++k) q[k] = std::exp(first + k * spacing);
    spline_kernels().df(sites, q, f);
    for (int k = 0; k < 4; ++k) {
      f[k] = log_odds(f[k]) - log_odds(df);
      if (f[k] <= 0) low = std::max(low, first + k * spacing);
      if (f[k] >= 0) high = std::min(high, first + k * spacing);
    }
    const double secant = 3 * f[0] / (f[0] - f[3]);
    const bool is_inside = f[0] <= 0 && f[3] >= 0;
    const double next = first + spacing * (is_inside ? cubic_root(f, secant) : secant);
    if (is_inside && spacing <= finest && next >= low && next <= high) {
      low = high = next;
      break;
    }
    const double moved = std::abs(next - t);
    spacing = std::max(finest, is_inside ? spacing * spacing / 50 : std::min(moved / 8, 2.0));
    t = next;
  }
  return range_ * range_ * range_ * mean_w_ * std::exp(-(low + high) / 2);
}

}  // namespace backfit
