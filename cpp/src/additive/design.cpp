#include "backfit/additive/design.hpp"

#include <stdexcept>

#include "additive/design_rows.hpp"

namespace backfit {
namespace {

constexpr Index kBatch = 512;

Index column_of(const DesignRows::Single& s, Index i) {
  return s.column + (s.offset ? s.offset[i] : 0);
}

void add_lanes(const double* sums, Index count, double* out) {
  for (Index i = 0; i < count; ++i)
    out[i] += (sums[4 * i] + sums[4 * i + 1]) + (sums[4 * i + 2] + sums[4 * i + 3]);
}

}  // namespace

Index Block::columns() const {
  if (margins.empty()) return std::max<Index>(levels, 1);
  Index count = levels > 0 ? 0 : 1;
  for (const Margin& m : margins)
    count = levels > 0 ? count + m.basis.size() : count * m.basis.size();
  return count;
}

void Design::add(Block block) {
  const bool is_plain = block.levels <= 0 && block.margins.empty();
  bool is_valid = block.by.size() == rows_ || (block.by.empty() && !is_plain);
  if (block.levels > 0) {
    is_valid = is_valid && block.level.size() == rows_ &&
               std::all_of(block.level.begin(), block.level.end(),
                           [&](Row code) { return code < block.levels; });
  }
  for (const Margin& margin : block.margins) is_valid = is_valid && margin.x.size() == rows_;
  const Index margins = static_cast<Index>(block.margins.size());
  if (!is_valid || (block.levels > 0 ? margins != 0 && margins != block.levels : margins > 2))
    throw std::invalid_argument("the parts of a block do not match its rows or each other");
  columns_ += block.columns();
  blocks_.push_back(std::move(block));
}

Eigen::VectorXd Design::transposed_times(const double* v, Context& context) const {
  const DesignKernels& kernels = design_kernels();
  Eigen::MatrixXd parts = Eigen::MatrixXd::Zero(columns_, Context::chunks(rows_) + 1);
  context.for_chunks(rows_, [&](Index begin, Index end) {
    double* out = parts.col(begin / Context::kChunk).data();
    DesignRows rows(*this, kBatch);
    rows.for_batches(begin, end, [&](Index first, Index count) {
      for (const auto& s : rows.singles) {
        if (!s.offset) {
          out[s.column] += kernels.dot(s.values, v + first, count);
          continue;
        }
        for (Index i = 0; i < count; ++i) out[column_of(s, i)] += s.values[i] * v[first + i];
      }
      for (const auto& b : rows.bands)
        kernels.add_strip(b.strip, v + first, nullptr, 0, 1, count, out + b.column);
    });
  });
  return parts.rowwise().sum();
}

void Design::times(const double* coef, double* out, Context& context) const {
  // Plain curves need no strips, and the zeros of a starting value need nothing at all.
  Design rest(rows_);
  std::vector<double> kept;
  std::vector<std::pair<const Margin*, std::vector<double>>> curves;
  for (const Block& block : blocks_) {
    const double* own = std::exchange(coef, coef + block.columns());
    if (std::all_of(own, coef, [](double c) { return c == 0; })) continue;
    if (block.margins.size() == 1 && block.by.empty() && block.levels <= 0) {
      curves.emplace_back(&block.margins[0], block.margins[0].basis.powers(own));
    } else {
      rest.blocks_.push_back(block);
      kept.insert(kept.end(), own, coef);
    }
  }
  coef = kept.data();
  const DesignKernels& kernels = design_kernels();
  context.for_chunks(rows_, [&](Index begin, Index end) {
    // A whole chunk at a time, since memory is read ahead only within long runs.
    std::fill(out + begin, out + end, 0.0);
    for (const auto& [margin, powers] : curves)
      kernels.add_curve(margin->basis.table(), powers.data(), margin->x.data() + begin, end - begin,
                        out + begin);
    DesignRows rows(rest, kBatch);
    rows.for_batches(begin, end, [&](Index first, Index count) {
      for (const auto& s : rows.singles) {
        if (!s.offset) {
          kernels.add_scaled(coef[s.column], s.values, count, out + first);
          continue;
        }
        for (Index i = 0; i < count; ++i) out[first + i] += s.values[i] * coef[column_of(s, i)];
      }
      if (rows.bands.empty()) return;
      const double one = 1;
      alignas(32) double sums[4 * kBatch];
      std::fill_n(sums, 4 * count, 0.0);
      for (const auto& b : rows.bands)
        kernels.read_strip(b.strip, &one, 0, nullptr, 0, count, coef + b.column, sums);
      add_lanes(sums, count, out + first);
    });
  });
}

// Each pair of parts is visited once: `same` takes a part with itself, `cross` the rest.
void Design::quadratic_form(const double* v, double* out, Context& context) const {
  const DesignKernels& kernels = design_kernels();
  const Index p = columns_;
  context.for_chunks(rows_, [&](Index begin, Index end) {
    DesignRows rows(*this, kBatch);
    rows.for_batches(begin, end, [&](Index first, Index count) {
      alignas(32) double same[4 * kBatch] = {}, cross[4 * kBatch] = {};
      for (std::size_t j = 0; j < rows.singles.size(); ++j) {
        const auto& a = rows.singles[j];
        for (std::size_t k = j; k < rows.singles.size(); ++k) {
          const auto& b = rows.singles[k];
          double* sums = k == j ? same : cross;
          for (Index i = 0; i < count; ++i)
            sums[4 * i] += a.values[i] * b.values[i] * v[column_of(a, i) * p + column_of(b, i)];
        }
        for (const auto& b : rows.bands)
          kernels.read_strip(b.strip, a.values, 1, a.offset, p, count, v + a.column * p + b.column,
                             cross);
      }
      for (std::size_t j = 0; j < rows.bands.size(); ++j) {
        const auto& a = rows.bands[j];
        for (std::size_t k = j; k < rows.bands.size(); ++k) {
          const auto& b = rows.bands[k];
          for (Index e = 0; e < 4; ++e)
            kernels.read_strip(b.strip, a.strip.values + e, 4, a.strip.first, p, count,
                               v + (a.column + e) * p + b.column, k == j ? same : cross);
        }
      }
      kernels.add_scaled(2, cross, 4 * count, same);
      std::fill_n(out + first, count, 0.0);
      add_lanes(same, count, out + first);
    });
  });
}

}  // namespace backfit
