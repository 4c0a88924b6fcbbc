#include "backfit/additive/knots.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "backfit/smooth/spline.hpp"

namespace backfit {
namespace {

constexpr double kHalf = 0.4987;  // Evenly spaced data land on halves, where rounding would decide.

std::vector<double> gap_lengths(Values x, Values w, bool is_sparing) {
  const double span = x.back() - x[0], mass = std::accumulate(w.begin(), w.end(), 0.0);
  // A weight is shared between its two gaps, so a heavy tie draws knots to both sides.
  const auto share = [&](std::size_t i) { return (w[i] + w[i + 1]) / mass; };
  std::vector<double> length(x.size() - 1);
  for (std::size_t i = 0; i < length.size(); ++i) {
    const double gap = (x[i + 1] - x[i]) / span;
    length[i] = std::sqrt(std::sqrt(gap * gap * gap * share(i)));
  }
  const double total = std::accumulate(length.begin(), length.end(), 0.0);
  if (!(total > 0 && std::isfinite(total)))
    throw std::invalid_argument("knots need ascending x and positive weights");
  for (std::size_t i = 0; is_sparing && i < length.size(); ++i)
    length[i] = length[i] / total + share(i) / 2;
  return length;
}

// The knots for each unit of length, given that no gap takes more than one.
double knot_rate(std::vector<double> length, Index count) {
  const Index gaps = static_cast<Index>(length.size());
  if (count > gaps) {  // Two knots a hair apart would only spoil the conditioning.
    const auto typical = length.begin() + static_cast<Index>(0.9 * (gaps - 1));
    std::nth_element(length.begin(), typical, length.end());
    return 1e3 / std::max(*typical, 1e-300);
  }
  const double longest = *std::max_element(length.begin(), length.end());
  double rate = (count - 1) / std::accumulate(length.begin(), length.end(), 0.0);
  for (Index round = 0; round < count; ++round) {
    double rest = 0, left = count - 1.0;
    for (double own : length) rate* own >= 1 ? left -= 1 : rest += own;
    if (rest < 1e-9 * longest || left <= 1.001 * rate * rest) break;
    rate = left / rest;
  }
  return rate;
}

}  // namespace

Buffer<double> place_knots(Values x, Values w, Index count, bool is_sparing) {
  const Index n = x.size();
  if (n <= 2) return Buffer<double>(x.begin(), x.end());
  const std::vector<double> length = gap_lengths(x, w, is_sparing);
  const double rate = knot_rate(length, std::max<Index>(count, 1));
  const auto is_full = [&](Index gap) { return rate * length[gap] >= 1; };
  std::vector<double> position(n, 0.0);
  for (Index i = 1; i < n; ++i) position[i] = position[i - 1] + std::min(rate * length[i - 1], 1.0);

  // Both ends of a full gap are knots, and the stretches between those are divided evenly.
  std::vector<Index> chosen{0};
  for (Index first = 0, last = 1; last < n; ++last) {
    const bool is_end = last == n - 1;
    if (!is_end && !is_full(last - 1) && !is_full(last)) continue;
    const double stretch = position[last] - position[first];
    const auto pieces = static_cast<Index>(stretch + kHalf);
    for (Index k = 1, at = first; k < pieces; ++k) {
      const double target = position[first] + k * (stretch / pieces);
      while (at + 1 < last && position[at + 1] <= target) ++at;
      chosen.push_back(at +
                       (target - position[at] >= (1 - kHalf) * (position[at + 1] - position[at])));
    }
    if (pieces == 0 && is_end && chosen.size() > 1) chosen.pop_back();
    if (pieces > 0 || is_end) chosen.push_back(last);
    first = last;
  }
  Buffer<double> knots;
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  for (Index i : chosen) knots.push_back(x[i]);
  return knots;
}

double pilot_df(const BinnedResponse& data, Context& context) {
  const Index m = data.x.size();
  if (m <= 2) return static_cast<double>(m);
  const double span = data.x.back() - data.x[0];
  const double mass = std::accumulate(data.w.begin(), data.w.end(), 0.0);
  // From about the line, in steps that raise the df by a fifth, until they would pass the bins.
  constexpr double kSpacing = 0.75;
  std::vector<double> lambdas;
  for (double fall = 3; fall < 4 * std::log(3.0 * m) + 3; fall += kSpacing)
    lambdas.push_back(span * span * span * mass * std::exp(-fall));
  const std::vector<Scores> scores = Spline(data.x, data.w).scores(data.y, lambdas, context);
  const double rounding = 1e-12 * scores[0].penalized_rss + 1e-300;
  const auto criterion = [&](const Scores& s) {
    const double squares = s.penalized_rss + data.within;
    return s.log_det + (data.dispersion > 0 ? squares / data.dispersion
                                            : (data.rows - 2) * std::log(squares + rounding));
  };
  // A rougher valley must be deeper by more than chance makes it.
  constexpr double kChance = 6;
  const Scores* best = &scores[0];
  for (const Scores& s : scores)
    if (criterion(s) < criterion(*best) - (&s == best + 1 ? 0 : kChance)) best = &s;
  return best->df;
}

}  // namespace backfit
