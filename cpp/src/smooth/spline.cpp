#include "backfit/smooth/spline.hpp"

#include <limits>
#include <numeric>
#include <optional>
#include <stdexcept>

#include "backfit/numeric/locator.hpp"
#include "smooth/spline_blocks.hpp"

namespace backfit {

Spline::Spline(Values x, Values w) : x_(x), w_(w) {
  if (x.empty() || x.size() != w.size())
    throw std::invalid_argument("a spline needs at least one site, and one weight for each");
  range_ = x.size() > 1 ? x.back() - x[0] : 1;
  mean_w_ = std::reduce(w.begin(), w.end()) / static_cast<double>(w.size());
}

SplineSites Spline::scaled(const double* y) const {
  return {x_.data(), w_.data(), y, x_.size(), 1 / range_, 1 / mean_w_};
}

double Spline::flexibility(double lambda) const {
  return std::min(range_ * range_ * range_ * mean_w_ / lambda, kMostFlexible);
}

void Spline::fit(Values y, double lambda, double* fit, double* slope, double* reach,
                 double* deleted, Context& context) const {
  if (x_.size() == 1) {
    fit[0] = y[0];
    if (slope) slope[0] = 0;
    if (deleted) deleted[0] = std::numeric_limits<double>::quiet_NaN();
    if (reach) reach[0] = 1 / w_[0];
    return;
  }
  const SplineSites sites = scaled(y.data());
  const double q = flexibility(lambda);
  for_spline_blocks(sites, q, false, context, [&](Index b, const auto& left, const auto& right) {
    spline_kernels().fit_block(sites, q, b, left, right, fit, slope, reach, deleted);
  });
}

std::vector<Scores> Spline::scores(Values y, Values lambdas, Context& context) const {
  const Index count = lambdas.size();
  std::vector<Scores> out(count, Scores{1});
  if (x_.size() == 1) return out;
  context.for_each((count + 3) / 4, count * x_.size(), [&](Index batch) {
    double q[4];
    for (Index k = 0; k < 4; ++k) q[k] = flexibility(lambdas[std::min(4 * batch + k, count - 1)]);
    SplineLanes lanes;
    spline_kernels().scores(scaled(y.data()), q, &lanes);
    for (Index k = 0; k < 4 && 4 * batch + k < count; ++k)
      out[4 * batch + k] = {lanes.df[k], lanes.rss[k], 0, lanes.penalized_rss[k], lanes.log_det[k]};
  });
  return out;
}

void hermite(Values x, const double* value, const double* slope, Values at, double* out,
             Context& context) {
  std::optional<Locator> locate;
  if (at.size() > x.size() / 16 + 64) locate.emplace(x);
  context.for_chunks(at.size(), [&](Index begin, Index end) {
    for (Index p = begin; p < end; ++p) {
      const Index above =
          locate ? (*locate)(at[p]) : std::upper_bound(x.begin(), x.end(), at[p]) - x.begin();
      out[p] = hermite_at(x, value, slope, above, at[p]);
    }
  });
}

}  // namespace backfit
