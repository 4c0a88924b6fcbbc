#include "backfit/additive/binned.hpp"

namespace backfit {
namespace {

constexpr Index kCells = kCoarseBins * kCoarseBins;
constexpr Index kBatch = 40000;  // rows whose weights and codes stay in the cache for all pairs

// Calls visit(i, cell) for each row. Cells that are found many at a time cost almost nothing.
template <class Visit>
void for_cells(const std::uint8_t* a, const std::uint8_t* b, Index size, Visit visit) {
  constexpr Index kRun = 256;
  Index i = 0;
  for (std::uint16_t cells[kRun]; i + kRun <= size; i += kRun) {
    for (Index k = 0; k < kRun; ++k)
      cells[k] = static_cast<std::uint16_t>(a[i + k] * kCoarseBins + b[i + k]);
    for (Index k = 0; k < kRun; k += 8)
      for (Index e = k; e < k + 8; ++e) visit(i + e, cells[e]);
  }
  for (; i < size; ++i) visit(i, a[i] * kCoarseBins + b[i]);
}

}  // namespace

std::vector<Buffer<double>> sum_by_code(const std::vector<CodedColumn>& columns, Values w, Values r,
                                        Context& context) {
  const Index count = static_cast<Index>(columns.size()), n = r.size();
  std::vector<Buffer<double>> out(count);
  context.for_each(count, count * n, [&](Index j) {
    out[j].assign(3 * columns[j].coarse.size(), 0.0);
    const auto add = [sums = out[j].data(), codes = columns[j].codes.data(), r, n](auto weight) {
      for (Index i = 0; i < n; ++i) {
        const double mass = weight(i), score = mass * r[i];
        double* own = sums + 3 * codes[i];
        own[0] += mass, own[1] += score, own[2] += score * score;
      }
    };
    w.empty() ? add([](Index) { return 1.0; }) : add([w](Index i) { return w[i]; });
  });
  return out;
}

Buffer<double> sum_by_pairs(const std::vector<CodedColumn>& columns, Values w, Context& context) {
  const Index count = static_cast<Index>(columns.size()), n = count ? columns[0].codes.size() : 0;
  std::vector<std::pair<Index, Index>> pairs;
  for (Index j = 0; j < count; ++j)
    for (Index k = j + 1; k < count; ++k) pairs.emplace_back(j, k);
  const Index total = static_cast<Index>(pairs.size());
  Buffer<double> out(total * kCells, 0.0);
  Buffer<std::uint8_t> coarse(count * kBatch);
  for (Index first = 0; first < n; first += kBatch) {
    const Index size = std::min(kBatch, n - first);
    context.for_each(count, count * size, [&](Index j) {
      const BinCode* codes = columns[j].codes.data() + first;
      std::transform(codes, codes + size, &coarse[j * kBatch],
                     [map = columns[j].coarse.data()](BinCode code) { return map[code]; });
    });
    context.for_each(total, total * size, [&](Index p) {
      const std::uint8_t *a = &coarse[pairs[p].first * kBatch],
                         *b = &coarse[pairs[p].second * kBatch];
      double* table = out.data() + p * kCells;
      if (w.empty()) {
        std::uint32_t counts[kCells] = {};
        for_cells(a, b, size, [&](Index, Index cell) { ++counts[cell]; });
        for (Index cell = 0; cell < kCells; ++cell) table[cell] += counts[cell];
      } else {
        const double* weights = w.data() + first;
        for_cells(a, b, size, [=](Index i, Index cell) { table[cell] += weights[i]; });
      }
    });
  }
  return out;
}

}  // namespace backfit
