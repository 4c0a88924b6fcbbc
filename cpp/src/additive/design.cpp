#include "backfit/additive/design.hpp"

#include <stdexcept>

#include "additive/design_rows.hpp"
#include "additive/gather.hpp"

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

// The least and the greatest of some codes and 0.
std::pair<Row, Row> code_range(View<Row> codes) {
  Row lowest = 0, highest = 0;
  for (Row code : codes) lowest = std::min(lowest, code), highest = std::max(highest, code);
  return {lowest, highest};
}

std::vector<double> values_by_code(const CodedRows& coded, const double* coef) {
  std::vector<double> out(coded.count, 0.0);
  for (Index code = 0, e = 0; code < coded.count; ++code)
    for (Index last = e + coded.entries; e < last; ++e)
      out[code] += coded.values[e] * coef[coded.columns[e]];
  return out;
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
  append(std::move(block));
  tables_.add_identity(blocks_.back().columns());
}

void Design::add(Block block, Matrix table) {
  if (table.rows() != block.columns())
    throw std::invalid_argument("a table needs a row for each column of its block");
  append(std::move(block));
  tables_.add(std::move(table));
}

void Design::set_group(View<Row> level, Index levels) {
  const auto [lowest, highest] = code_range(level);
  if (level.size() != rows_ || lowest < 0 || highest >= levels)
    throw std::invalid_argument("every row needs a level of the group");
  group_ = {{}, level, levels, {}};
}

void Design::append(Block block) {
  bool is_valid = block.by.size() == rows_ || (block.by.empty() && !block.is_column());
  if (block.levels > 0)
    is_valid &= block.level.size() == rows_ && code_range(block.level).second < block.levels;
  if (block.coded)
    is_valid &= block.coded->codes.size() == rows_ && block.coded->width == block.columns() &&
                !block.margins.empty();
  for (const Margin& margin : block.margins) is_valid = is_valid && margin.x.size() == rows_;
  const Index margins = static_cast<Index>(block.margins.size());
  if (!is_valid || (block.levels > 0 ? margins != 0 && margins != block.levels : margins > 2))
    throw std::invalid_argument("the parts of a block do not match its rows or each other");
  blocks_.push_back(std::move(block));
}

CrossProducts Design::gather(Values w, Values r, Context& context, Detail detail,
                             CoarseTables* kept) const {
  const Index p = tables_.columns(), count = static_cast<Index>(blocks_.size());
  const bool wants_gram = detail != Detail::kScoreOnly;
  Gathering pass{blocks_, rows_, w, r, detail, kept, {0}, {}, {}};
  for (const Block& block : blocks_)
    pass.first_column.push_back(pass.first_column.back() + block.columns());
  pass.sums.gram = zero_matrix(p * wants_gram, p * wants_gram);
  pass.sums.score.setZero(p + group_.levels);
  pass.is_open.setConstant(count + 1, count + 1, wants_gram);
  pass.is_open.row(count) = pass.is_open.col(count) = !r.empty();
  gather_by_codes(pass, context);
  gather_by_rows(pass, context);
  if (group_.levels > 0) {
    if (wants_gram)
      pass.sums.group = std::make_shared<GroupSums>(gather_by_level(pass, group_, context));
    for (Index i = 0; i < r.size(); ++i)
      pass.sums.score[p + group_.level[i]] += w.empty() ? r[i] : w[i] * r[i];
  }
  return tables_.is_identity() ? std::move(pass.sums) : tables_.reduce(pass.sums, context);
}

Vector Design::transposed_times(const double* v, Context& context) const {
  const DesignKernels& kernels = design_kernels();
  Matrix parts = Matrix::Zero(tables_.columns(), Context::chunks(rows_) + 1);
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
  Vector sums = Vector::Zero(columns());
  sums.head(core_columns()) = tables_.reduce(Matrix(parts.rowwise().sum()), context);
  for (Index i = 0; i < group_.level.size(); ++i) sums[core_columns() + group_.level[i]] += v[i];
  return sums;
}

void Design::times(const double* given, double* out, Context& context) const {
  const Matrix core = tables_.expand(Vector::Map(given, core_columns()), context);
  const double *coef = core.data(), *of_group = given + core_columns();
  // Tied rows and plain curves need no strips, and the zeros of a starting value nothing at all.
  Design rest(rows_);
  std::vector<double> kept;
  std::vector<std::pair<const Margin*, std::vector<double>>> curves;
  std::vector<std::pair<const BinCode*, std::vector<double>>> tied;
  for (const Block& block : blocks_) {
    const double* own = std::exchange(coef, coef + block.columns());
    if (std::all_of(own, coef, [](double c) { return c == 0; })) continue;
    if (block.coded && block.coded->is_exact()) {
      tied.emplace_back(block.coded->codes.data(), values_by_code(*block.coded, own));
    } else if (block.margins.size() == 1 && block.by.empty() && block.levels <= 0) {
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
    for (Index i = begin; i < end && group_.levels > 0; ++i) out[i] = of_group[group_.level[i]];
    for (const auto& [codes, values] : tied)
      for (Index i = begin; i < end; ++i) out[i] += values[codes[i]];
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
  const Index p = tables_.columns();
  Matrix expanded;
  if (!tables_.is_identity()) {
    expanded = tables_.expand_form(Matrix::Map(v, core_columns(), core_columns()), context);
    v = expanded.data();
  }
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

void Design::paired_products(const Matrix& coefficients, View<Row> index, double* out,
                             Context& context) const {
  const auto [lowest, highest] = code_range(index);
  if (coefficients.rows() != core_columns() || index.size() != rows_ || lowest < 0 ||
      (rows_ > 0 && highest >= coefficients.cols()))
    throw std::invalid_argument("every row needs a column of coefficients");
  const Matrix table = tables_.expand(coefficients, context);
  context.for_chunks(rows_, [&](Index begin, Index end) {
    DesignRows rows(*this, kBatch);
    rows.for_batches(begin, end, [&](Index first, Index count) {
      alignas(32) double sums[4 * kBatch] = {};
      const double one = 1;
      for (const auto& s : rows.singles)
        for (Index i = 0; i < count; ++i)
          sums[4 * i] += s.values[i] * table(column_of(s, i), index[first + i]);
      for (const auto& b : rows.bands)
        design_kernels().read_strip(b.strip, &one, 0, index.data() + first, table.rows(), count,
                                    table.data() + b.column, sums);
      std::fill_n(out + first, count, 0.0);
      add_lanes(sums, count, out + first);
    });
  });
}

}  // namespace backfit
