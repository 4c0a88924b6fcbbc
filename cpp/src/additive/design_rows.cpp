#include "additive/design_rows.hpp"

namespace backfit {
namespace {

constexpr Index kSpare = 2;  // scratch for the margins of a surface

Index parts_of(const Block& block) {
  return block.levels <= 0 && block.margins.size() == 2 ? 4 : 1;
}

void load_by_level(const Block& block, Index first, Index count, Strip out) {
  std::vector<CubicTable> tables;
  std::vector<Row> starts{0};
  for (const Margin& margin : block.margins) {
    tables.push_back(margin.basis.table());
    starts.push_back(starts.back() + static_cast<Row>(margin.basis.size()));
  }
  const auto cubic = design_kernels().cubic;
  for (Index i = 0; i < count; ++i) {
    const Row level = block.level[first + i], k = std::max<Row>(level, 0);
    cubic(tables[k], &block.margins[k].x[first + i], 1, {out.first + i, out.values + 4 * i});
    if (level < 0) std::fill_n(out.values + 4 * i, 4, 0.0);
    out.first[i] += starts[k];
  }
}

}  // namespace

DesignRows::DesignRows(const Design& design, Index capacity)
    : design_(design), capacity_(std::max<Index>(std::min(capacity, design.rows()), 1)) {
  Index column = 0, slots = kSpare;
  for (const Block& block : design.blocks())
    if (block.levels > 0 || !block.margins.empty()) slots += parts_of(block);
  codes_.resize(slots * capacity_);
  reals_.resize(4 * slots * capacity_);
  Index slot = kSpare, number = 0;
  for (const Block& block : design.blocks()) {
    if (!block.margins.empty()) {
      for (Index k = 0; k < parts_of(block); ++k)
        bands.push_back({number, column, block.columns(), scratch(slot++)});
    } else if (block.levels > 0) {
      const Strip own = scratch(slot++);
      singles.push_back({number, column, own.first, own.values});
    } else {
      singles.push_back({number, column, nullptr, nullptr});
    }
    column += block.columns(), ++number;
  }
}

void DesignRows::load(Index first, Index count) {
  const DesignKernels& kernels = design_kernels();
  Index slot = kSpare, single = 0;
  for (const Block& block : design_.blocks()) {
    const double* by = block.by.empty() ? nullptr : block.by.data() + first;
    const Row* level = block.levels > 0 ? block.level.data() + first : nullptr;
    if (block.margins.empty()) {
      if (level) {
        const Strip own = scratch(slot++);
        for (Index i = 0; i < count; ++i) {
          own.first[i] = std::max<Row>(level[i], 0);
          own.values[i] = level[i] < 0 ? 0 : by ? by[i] : 1;
        }
      } else {
        singles[single].values = by;
      }
      ++single;
      continue;
    }
    const Margin& last = block.margins.back();
    const bool is_surface = parts_of(block) == 4;
    const Strip inner = scratch(is_surface ? 0 : slot);
    if (level) {
      load_by_level(block, first, count, inner);
    } else {
      kernels.cubic(last.basis.table(), last.x.data() + first, count, inner);
    }
    if (by) kernels.scale(inner.values, by, 1, count, inner.values);
    if (is_surface) {
      const Strip outer = scratch(1);
      const auto pitch = static_cast<Row>(last.basis.size());
      kernels.cubic(block.margins[0].basis.table(), block.margins[0].x.data() + first, count,
                    outer);
      for (Row k = 0; k < 4; ++k) {
        const Strip own = scratch(slot + k);
        kernels.scale(inner.values, outer.values + k, 4, count, own.values);
        for (Index i = 0; i < count; ++i)
          own.first[i] = inner.first[i] + (outer.first[i] + k) * pitch;
      }
    }
    slot += parts_of(block);
  }
}

}  // namespace backfit
