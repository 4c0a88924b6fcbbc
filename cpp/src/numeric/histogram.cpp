#include "backfit/numeric/histogram.hpp"

#include <cmath>

#include "backfit/numeric/locator.hpp"

namespace backfit {
namespace {

constexpr Index kBatch = 512;

}  // namespace

std::vector<Bin> bin_rows(Values x, double origin, Values edges, Values w, Values by, Values r,
                          BinCode* codes, Context& context) {
  const Index n = x.size(), parts = n < 50000 ? 1 : n < 2000000 ? 2 : 16;
  const Locator locate(edges);
  std::vector<std::vector<Bin>> sums(parts);
  context.for_each(parts, n, [&](Index part) {
    sums[part].resize(edges.size() + 1);
    const Index begin = n * part / parts, end = n * (part + 1) / parts;
    const auto outside = static_cast<BinCode>(edges.size() + 1);
    const auto add = [=, &locate, bins = sums[part].data()](auto weight, auto multiplier) {
      // Finding the bins first keeps their latency out of the way of the sums.
      BinCode spare[kBatch];
      for (Index first = begin; first < end; first += kBatch) {
        const Index count = std::min(kBatch, end - first);
        BinCode* found = codes ? codes + first : spare;
        for (Index k = 0; k < count; ++k) {
          const double at = x[first + k] - origin;
          found[k] = std::isnan(at) || multiplier(first + k) == 0
                         ? outside
                         : static_cast<BinCode>(locate(at));
        }
        for (Index k = 0, i = first; k < count; ++k, ++i) {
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
