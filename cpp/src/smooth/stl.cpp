#include "backfit/smooth/stl.hpp"

#include <cmath>

namespace backfit {
namespace {

// Moving averages of lengths p, p and 3, from n + 2p values to n. The first two make a triangle,
// whose sum has the second difference c[i + 2p] - 2 c[i + p] + c[i]. It is restarted every few
// periods, before rounding errors add up.
void moving_averages(const double* c, Index n, Index p, double* out, Context& context) {
  const Index run = 16 * p + 64, chunk = run * (1 + Context::kChunk / run);
  const double scale = 1 / (3.0 * p * p);
  context.for_each((n + chunk - 1) / chunk, n, [=](Index k) {
    for (Index begin = k * chunk; begin < std::min(n, (k + 1) * chunk); begin += run) {
      double before = 0, rise = 0;
      for (Index j = 0; j < p; ++j) {
        before += (j + 1.0) * c[begin + j] + (p - 1.0 - j) * c[begin + p + j];
        rise += c[begin + p + j] - c[begin + j];
      }
      double sum = before + rise;
      for (Index i = begin, end = std::min(n, begin + run); i < end; ++i) {
        rise += (c[i + 2 * p] - c[i + p]) - (c[i + p] - c[i]);
        const double after = sum + rise;
        out[i] = (before + sum + after) * scale;
        before = sum, sum = after;
      }
    }
  });
}

// The subseries means, less their own mean: all that the low-pass filter leaves of them.
void fixed_pattern(const double* y, Values w, Index n, Index p, double* out) {
  std::vector<double> sums(p), weights(p);
  for (Index begin = 0; begin < n; begin += p)
    for (Index j = 0; j < std::min(p, n - begin); ++j) {
      if (std::isnan(y[begin + j])) continue;
      const double weight = w.empty() ? 1 : w[begin + j];
      sums[j] += weight * y[begin + j], weights[j] += weight;
    }
  double mean = 0;
  for (Index j = 0; j < p; ++j) mean += (sums[j] /= weights[j]) / p;
  for (double& value : sums) value -= mean;
  for (Index begin = 0; begin < n; begin += p)
    std::copy_n(sums.begin(), std::min(p, n - begin), out + begin);
}

// y less all parts but one. A part that is still empty is zero.
const double* partial_residual(Values y, const std::vector<Values>& parts, std::size_t own,
                               double* out, Context& context) {
  std::vector<const double*> others;
  for (std::size_t k = 0; k < parts.size(); ++k)
    if (k != own && !parts[k].empty()) others.push_back(parts[k].data());
  if (others.empty()) return y.data();
  context.for_chunks(y.size(), [&](Index begin, Index end) {
    const double* from = y.data();
    for (const double* other : others) {
      for (Index i = begin; i < end; ++i) out[i] = from[i] - other[i];
      from = out;
    }
  });
  return out;
}

}  // namespace

std::vector<Buffer<double>> stl_passes(Values y, Values w, const std::vector<Season>& seasons,
                                       GridWindow trend, std::vector<Values> start, int passes,
                                       Context& context) {
  const Index n = y.size();
  const std::size_t count = seasons.size();
  const auto gaps = context.sum_chunks<1>(n, [&](Index begin, Index end) {
    const auto is_gap = [](double value) { return std::isnan(value); };
    return std::array<double, 1>{1.0 * std::any_of(&y[begin], y.data() + end, is_gap)};
  });
  const Values pattern = gaps[0] > 0 ? y : Values();
  const double* weights = w.empty() ? nullptr : w.data();

  std::vector<GridLoess> cycle_smoothers, low_pass_smoothers;
  Index longest = 0;
  for (const Season& season : seasons) {
    const GridWindow cycle = season.cycle.size ? season.cycle : GridWindow{3, 0};
    cycle_smoothers.emplace_back(n, season.period, cycle, pattern);
    low_pass_smoothers.emplace_back(n, 1, season.low_pass, Values());
    longest = std::max(longest, season.period);
  }
  const GridLoess trend_smoother(n, 1, trend, pattern);

  std::vector<Buffer<double>> parts(count + 1);
  for (auto& part : parts) part.resize(n);
  Buffer<double> work(n), cycles(n + 2 * longest);
  std::vector<Values> current = std::move(start);
  current.resize(count + 1);
  for (int pass = 0; pass < passes; ++pass) {
    for (std::size_t k = 0; k < count; ++k) {
      const Index p = seasons[k].period;
      const double* rest = partial_residual(y, current, k, work.data(), context);
      double* out = parts[k].data();
      current[k] = parts[k];
      if (seasons[k].cycle.size == 0) {
        fixed_pattern(rest, w, n, p, out);
        continue;
      }
      cycle_smoothers[k].apply(rest, weights, p, cycles.data(), context);
      moving_averages(cycles.data(), n, p, work.data(), context);
      low_pass_smoothers[k].apply(work.data(), nullptr, 0, out, context);
      context.for_chunks(n, [out, middle = cycles.data() + p](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) out[i] = middle[i] - out[i];
      });
    }
    const double* rest = partial_residual(y, current, count, work.data(), context);
    trend_smoother.apply(rest, weights, 0, parts[count].data(), context);
    current[count] = parts[count];
    context.poll();
  }
  return parts;
}

}  // namespace backfit
