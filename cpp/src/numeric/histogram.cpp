#include "backfit/numeric/histogram.hpp"

#include <cmath>

#include "backfit/numeric/locator.hpp"
#include "numeric/column_kernels.hpp"
#include "numeric/dispatch.hpp"
#include "numeric/prefetch.hpp"

namespace backfit {
namespace {

constexpr Index kBatch = 256;

// The bins to a unit of x if the edges are evenly spaced, as they are at first; otherwise 0.
double even_scale(Values edges) {
  if (edges.size() < 2) return 0;
  const double scale = (edges.size() - 1) / (edges.back() - edges[0]);
  for (Index k = 0; k < edges.size(); ++k)
    if (!(std::abs((edges[k] - edges[0]) * scale - k) < 1e-9)) return 0;
  return std::abs(edges[0] * scale) < 1e3 ? scale : 0;
}

}  // namespace

std::array<double, 2> copy_with_bounds(Values x, double* out) {
  std::array<double, 2> bounds;
  BACKFIT_KERNELS(column_kernels).copy_with_bounds(x.data(), x.size(), out, bounds.data());
  return bounds;
}

std::vector<Bin> bin_rows(Values x, double origin, Values edges, Values w, Values by, Values r,
                          BinCode* codes, Context& context) {
  const Index n = x.size(), parts = n < 50000 ? 1 : n < 2000000 ? 2 : 16;
  const Locator locate(edges);
  const double scale = by.empty() ? even_scale(edges) : 0;
  const auto whole_parts = BACKFIT_KERNELS(column_kernels).whole_parts;
  std::vector<std::vector<Bin>> sums(parts);
  context.for_each(parts, n, [&](Index part) {
    sums[part].resize(edges.size() + 1);
    const Index begin = n * part / parts, end = n * (part + 1) / parts;
    const int outside = static_cast<int>(edges.size() + 1);
    const auto add = [=, &locate, bins = sums[part].data()](auto weight, auto multiplier) {
      // Finding the bins first keeps their latency out of the way of the sums.
      int found[kBatch];
      for (Index first = begin; first < end; first += kBatch) {
        const Index count = std::min(kBatch, end - first),
                    ahead = std::min(kBatch, end - first - count);
        const bool is_even =
            scale > 0 && count == kBatch &&
            whole_parts(&x[first], count, origin, scale, 1 - edges[0] * scale, outside - 1, found);
        for (Index k = is_even ? count : 0; k < count; ++k) {
          const double at = x[first + k] - origin;
          found[k] =
              std::isnan(at) || multiplier(first + k) == 0 ? outside : static_cast<int>(locate(at));
        }
        if (codes) std::copy_n(found, count, codes + first);
        for (Index k = 0, i = first; k < count; ++k, ++i) {
          BACKFIT_PREFETCH(&x[i + ahead]);
          if (found[k] == outside) continue;
          const double at = x[i] - origin, v = multiplier(i), wv = weight(i) * v, score = wv * r[i];
          Bin& bin = bins[found[k]];
          bin.rows += 1, bin.weight += wv * v, bin.moment += wv * v * at;
          bin.score += score, bin.squares += score * score;
          bin.low = at < bin.low ? at : bin.low, bin.high = at > bin.high ? at : bin.high;
        }
      }
    };
    const auto one = [](Index) { return 1.0; };
    if (w.empty() && by.empty()) return add(one, one);
    add([w](Index i) { return w.empty() ? 1 : w[i]; },
        [by](Index i) { return by.empty() ? 1 : by[i]; });
  });
  for (Index part = 1; part < parts; ++part) {
    for (Index k = 0; k <= edges.size(); ++k) {
      Bin& bin = sums[0][k];
      const Bin& more = sums[part][k];
      bin.rows += more.rows, bin.weight += more.weight, bin.moment += more.moment;
      bin.score += more.score, bin.squares += more.squares;
      bin.low = std::min(bin.low, more.low), bin.high = std::max(bin.high, more.high);
    }
  }
  return std::move(sums[0]);
}

}  // namespace backfit
