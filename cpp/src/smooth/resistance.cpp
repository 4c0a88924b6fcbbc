#include "backfit/smooth/resistance.hpp"

#include <cmath>
#include <cstring>

namespace backfit {
namespace {

// The leading 16 bits after the sign order the sizes, to within 3%.
Index bucket_of(double size) {
  std::uint64_t bits;
  std::memcpy(&bits, &size, sizeof bits);
  return static_cast<Index>((bits >> 47) & 0xFFFF);
}

}  // namespace

Buffer<double> residual_sizes(Values y, Values fit, Values factors, Context& context) {
  Buffer<double> out(y.size());
  context.for_chunks(y.size(), [=, sizes = out.data()](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) sizes[i] = std::abs(y[i] - fit[i]);
    for (Index i = begin; i < end && !factors.empty(); ++i) sizes[i] *= factors[i];
  });
  return out;
}

double median_above(Values sizes, double floor, Context& context) {
  const Index n = sizes.size();
  Index first = 0, last = 0xFFFF, passed = 0, count = -1;
  if (n > 20000) {
    std::vector<Row> counts(2 * 0x10000, 0);
    context.for_each(2, n, [=, all = counts.data()](Index half) {
      for (Index i = n * half / 2; i < n * (half + 1) / 2; ++i)
        all[half * 0x10000 + bucket_of(sizes[i])] += sizes[i] > floor;
    });
    count = 0;
    for (Index k = 0; k < 0x10000; ++k) count += counts[k] += counts[k + 0x10000];
    if (count == 0) return 0;
    while (passed + counts[first] <= (count - 1) / 2) passed += counts[first++];
    last = first;
    for (Index seen = passed + counts[last]; seen <= count / 2;) seen += counts[++last];
  }
  std::vector<std::vector<double>> parts(std::max<Index>(Context::chunks(n), 1));
  context.for_chunks(n, [&](Index begin, Index end) {
    const auto width = static_cast<std::size_t>(last - first);
    for (Index i = begin; i < end; ++i)
      if (static_cast<std::size_t>(bucket_of(sizes[i]) - first) <= width && sizes[i] > floor)
        parts[begin / Context::kChunk].push_back(sizes[i]);
  });
  std::vector<double> near;
  for (const auto& part : parts) near.insert(near.end(), part.begin(), part.end());
  if (near.empty()) return 0;
  if (count < 0) count = static_cast<Index>(near.size());
  const auto upper = near.begin() + (count / 2 - passed);
  std::nth_element(near.begin(), upper, near.end());
  return count % 2 ? *upper : (*upper + *std::max_element(near.begin(), upper)) / 2;
}

void resistant_weights(double* sizes, Index n, Values w, Loss loss, double cut, Context& context) {
  context.for_chunks(n, [=](Index begin, Index end) {
    const double scale = 1 / cut;
    for (Index i = begin; i < end; ++i) {
      const double u = sizes[i] * scale, rest = std::max(1 - u * u, 0.0);
      const double share = loss == Loss::kBisquare ? rest * rest : 1 / std::max(u, 1.0);
      sizes[i] = (w.empty() ? 1 : w[i]) * std::max(share, 1e-30);
    }
  });
}

}  // namespace backfit
