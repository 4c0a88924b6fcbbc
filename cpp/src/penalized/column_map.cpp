#include <optional>

#include "backfit/penalized/sums.hpp"

namespace backfit {

void ColumnMap::add_identity(Index size) {
  if (parts_.empty() || !parts_.back().is_identity)
    parts_.push_back({columns_, 0, coordinates_, 0, true, {}});
  parts_.back().columns += size, parts_.back().coordinates += size;
  columns_ += size, coordinates_ += size;
}

void ColumnMap::add(Matrix block) {
  const Index columns = block.rows(), coordinates = block.cols();
  parts_.push_back({columns_, columns, coordinates_, coordinates, false, std::move(block)});
  columns_ += columns, coordinates_ += coordinates;
}

bool ColumnMap::is_identity() const {
  return std::all_of(parts_.begin(), parts_.end(), [](const Part& p) { return p.is_identity; });
}

// One part as a step from columns to coordinates, or back.
struct ColumnMap::Step {
  Index from, from_size, to, to_size;
  std::optional<MatrixView> matrix;  // to_size x from_size, unless it is the identity

  Step(const Part& part, bool reduces)
      : from(part.coordinate), from_size(part.coordinates), to(part.column), to_size(part.columns) {
    if (!part.is_identity) matrix = reduces ? MatrixView(part.block).transposed() : part.block;
    if (reduces) std::swap(from, to), std::swap(from_size, to_size);
  }
};

Matrix ColumnMap::apply(const Matrix& given, bool reduces, Context& context) const {
  const Index beyond = given.rows() - (reduces ? columns_ : coordinates_);
  Matrix out((reduces ? coordinates_ : columns_) + beyond, given.cols());
  for (const Part& part : parts_) {
    const Step step(part, reduces);
    const auto own = given.middleRows(step.from, step.from_size);
    auto to = out.middleRows(step.to, step.to_size);
    step.matrix ? to = product(*step.matrix, own, context) : to = own;
  }
  out.bottomRows(beyond) = given.bottomRows(beyond);
  return out;
}

// Only the blocks on and below the diagonal are formed.
Matrix ColumnMap::apply_on_both_sides(const Matrix& given, bool reduces, Context& context) const {
  const Index size = reduces ? coordinates_ : columns_, count = static_cast<Index>(parts_.size());
  Matrix out = zero_matrix(size, size);
  const auto fill = [&](Index j, Index first, Index last) {
    const Step right(parts_[j], reduces), top(parts_[first], reduces), end(parts_[last], reduces);
    const auto below =
        given.block(top.from, right.from, end.from + end.from_size - top.from, right.from_size);
    const Matrix turned =
        right.matrix ? product(below, right.matrix->transposed(), context) : Matrix();
    using Rows = Eigen::Ref<const Matrix>;
    const Rows half = right.matrix ? Rows(turned) : Rows(below);
    for (Index k = first; k <= last; ++k) {
      const Step left(parts_[k], reduces);
      const auto own = half.middleRows(left.from - top.from, left.from_size);
      auto to = out.block(left.to, right.to, left.to_size, right.to_size);
      if (!left.matrix) {
        to = own;
      } else {
        to = k == j ? symmetric_product(*left.matrix, nullptr, own, context)
                    : product(*left.matrix, own, context);
      }
    }
  };
  const auto fill_column = [&](Index j) {
    const Step right(parts_[j], reduces);
    const auto is_filled = [&](Index k) {  // The curves of a factor's levels never meet.
      const Step left(parts_[k], reduces);
      const auto block = given.block(left.from, right.from, left.from_size, right.from_size);
      return (block.array() != 0).any();
    };
    for (Index first = j, end = j; first < count; first = ++end) {
      while (end < count && is_filled(end)) ++end;
      if (end > first) fill(j, first, end - 1);
    }
  };
  // Large blocks share out their own products among the threads.
  const bool are_small =
      std::all_of(parts_.begin(), parts_.end(), [](const Part& p) { return p.block.rows() < 200; });
  context.for_each(count, are_small ? size * size / 4 : 0, fill_column);
  mirror_lower(out);
  return out;
}

GroupSums ColumnMap::reduce(std::shared_ptr<const GroupSums> source, Context& context,
                            bool for_system) const {
  const GroupSums& group = *source;
  group.require_own_parts();
  std::vector<bool> is_mapped(columns_, false);  // Those columns mix, so none of them stays sparse.
  Index missing = 0;
  for (const Part& part : parts_)
    if (!part.is_identity)
      std::fill_n(is_mapped.begin() + part.column, part.columns, true), missing += part.columns;
  for (Row column : group.dense_columns) missing -= is_mapped[column];
  if (missing > 0)
    return reduce(std::make_shared<GroupSums>(group.with_dense(is_mapped)), context, for_system);

  GroupSums out{coordinates_, group.mass, {}, {}, group.starts, group.columns, group.values};
  const std::vector<Row>& given = group.dense_columns;
  std::vector<Row> place(columns_, -1);
  ColumnMap of_dense;
  for (const Part& part : parts_) {
    const auto first = std::lower_bound(given.begin(), given.end(), part.column);
    const auto last = std::lower_bound(first, given.end(), part.column + part.columns);
    if (part.is_identity) {
      for (Index i = 0; i < part.columns; ++i)
        place[part.column + i] = static_cast<Row>(part.coordinate + i);
      for (auto column = first; column != last; ++column)
        out.dense_columns.push_back(place[*column]);
      of_dense.add_identity(last - first);
      continue;
    }
    for (Index i = 0; i < part.coordinates; ++i)
      out.dense_columns.push_back(static_cast<Row>(part.coordinate + i));
    of_dense.add(part.block);
  }
  for (Row& column : out.columns) column = place[column];
  // Mixing each product costs the cube of the columns, and a search takes some dozens of them.
  if (const Index size = group.dense.rows(); for_system && group.levels() > 64 * size) {
    out.mixing = of_dense.reduce(Matrix(Matrix::Identity(size, size)), context);
    out.source = std::move(source);
    return out;
  }
  out.pool_of = group.pool_of;
  for (const auto& [level, squares] : group.pools)
    out.pools.emplace_back(level, of_dense.reduce_gram(squares, context));
  out.dense = zero_matrix(of_dense.coordinates(), group.levels());
  constexpr Index kLevelsAtOnce = 768;  // They stay in the cache between the blocks.
  context.for_each((group.levels() + kLevelsAtOnce - 1) / kLevelsAtOnce, group.dense.size(),
                   [&](Index task) {
                     const Index first = task * kLevelsAtOnce;
                     const Index count = std::min(kLevelsAtOnce, group.levels() - first);
                     out.dense.middleCols(first, count) =
                         of_dense.reduce(Matrix(group.dense.middleCols(first, count)), context);
                   });
  out.check();
  return out;
}

CrossProducts ColumnMap::reduce(const CrossProducts& sums, Context& context,
                                bool for_system) const {
  CrossProducts out{sums.gram.size() ? reduce_gram(sums.gram, context) : Matrix(),
                    reduce(Matrix(sums.score), context), sums.rss};
  if (sums.group) out.group = std::make_shared<GroupSums>(reduce(sums.group, context, for_system));
  return out;
}

}  // namespace backfit
