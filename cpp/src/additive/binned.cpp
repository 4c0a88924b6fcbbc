#include "backfit/additive/binned.hpp"

namespace backfit {
namespace {

constexpr Index kCells = kCoarseBins * kCoarseBins;

}  // namespace

std::vector<Buffer<double>> sum_by_code(const std::vector<CodedColumn>& columns, Values w, Values r,
                                        Context& context) {
  const Index count = static_cast<Index>(columns.size()), n = r.size();
  std::vector<Buffer<double>> out(count);
  context.for_each(count, count * n, [&](Index j) {
    out[j].assign(3 * columns[j].coarse.size(), 0.0);
    const auto add = [sums = out[j].data(), codes = columns[j].codes.data(), r, n](auto weight) {
      for (Index i = 0; i < n; ++i) {
        const double score = weight(i) * r[i];
        double* own = sums + 3 * codes[i];
        own[0] += weight(i), own[1] += score, own[2] += score * score;
      }
    };
    w.empty() ? add([](Index) { return 1.0; }) : add([w](Index i) { return w[i]; });
  });
  return out;
}

Buffer<double> sum_by_pairs(const std::vector<CodedColumn>& columns, Values w, Context& context) {
  const Index count = static_cast<Index>(columns.size()), n = count ? columns[0].codes.size() : 0;
  Buffer<std::uint8_t> coarse(count * n);
  context.for_each(count, count * n, [&](Index j) {
    const std::uint8_t* map = columns[j].coarse.data();
    std::transform(columns[j].codes.begin(), columns[j].codes.end(), coarse.data() + j * n,
                   [map](BinCode code) { return map[code]; });
  });
  std::vector<std::pair<Index, Index>> pairs;
  for (Index j = 0; j < count; ++j)
    for (Index k = j + 1; k < count; ++k) pairs.emplace_back(j, k);
  const Index total = static_cast<Index>(pairs.size());
  Buffer<double> out(total * kCells, 0.0);
  context.for_each(total, total * n, [&](Index p) {
    const std::uint8_t *a = &coarse[pairs[p].first * n], *b = &coarse[pairs[p].second * n];
    double* table = out.data() + p * kCells;
    if (w.empty()) {
      std::uint32_t counts[kCells] = {};
      for (Index i = 0; i < n; ++i) ++counts[a[i] * kCoarseBins + b[i]];
      std::copy_n(counts, kCells, table);
    } else {
      for (Index i = 0; i < n; ++i) table[a[i] * kCoarseBins + b[i]] += w[i];
    }
  });
  return out;
}

}  // namespace backfit
