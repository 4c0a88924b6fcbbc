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

Matrix ColumnMap::expand(const Matrix& coordinates, Context& context) const {
  const Index beyond = coordinates.rows() - coordinates_;
  Matrix out(columns_ + beyond, coordinates.cols());
  for (const Part& part : parts_) {
    const auto own = coordinates.middleRows(part.coordinate, part.coordinates);
    auto to = out.middleRows(part.column, part.columns);
    part.is_identity ? to = own : to = product(part.block, own, context);
  }
  out.bottomRows(beyond) = coordinates.bottomRows(beyond);
  return out;
}

Matrix ColumnMap::reduce(const Matrix& by_column, Context& context) const {
  const Index beyond = by_column.rows() - columns_;
  Matrix out(coordinates_ + beyond, by_column.cols());
  for (const Part& part : parts_) {
    const auto own = by_column.middleRows(part.column, part.columns);
    auto to = out.middleRows(part.coordinate, part.coordinates);
    part.is_identity ? to = own : to = product(part.block.transpose(), own, context);
  }
  out.bottomRows(beyond) = by_column.bottomRows(beyond);
  return out;
}

Matrix ColumnMap::expand_form(const Matrix& form, Context& context) const {
  return expand(expand(form, context).transpose(), context);
}

// Only the blocks on and below the diagonal are formed.
Matrix ColumnMap::reduce_gram(const Matrix& gram, Context& context) const {
  Matrix out(coordinates_, coordinates_);
  const Index count = static_cast<Index>(parts_.size());
  const auto reduce_column = [&](Index j) {
    const Part& right = parts_[j];
    const auto below =
        gram.block(right.column, right.column, columns_ - right.column, right.columns);
    const Matrix half = right.is_identity ? Matrix(below) : product(below, right.block, context);
    for (Index k = j; k < count; ++k) {
      const Part& left = parts_[k];
      const auto own = half.middleRows(left.column - right.column, left.columns);
      auto to = out.block(left.coordinate, right.coordinate, left.coordinates, right.coordinates);
      if (left.is_identity) {
        to = own;
      } else {
        to = k == j ? symmetric_product(left.block.transpose(), nullptr, own, context)
                    : product(left.block.transpose(), own, context);
      }
      if (k > j)
        out.block(right.coordinate, left.coordinate, right.coordinates, left.coordinates) =
            to.transpose();
    }
  };
  // Large blocks share out their own products among the threads.
  const bool are_small =
      std::all_of(parts_.begin(), parts_.end(), [](const Part& p) { return p.block.rows() < 200; });
  context.for_each(count, are_small ? columns_ * columns_ / 4 : 0, reduce_column);
  return out;
}

GroupSums ColumnMap::reduce(const GroupSums& group, Context& context) const {
  std::vector<bool> is_mapped(columns_, false);  // Those columns mix, so none of them stays sparse.
  Index missing = 0;
  for (const Part& part : parts_)
    if (!part.is_identity)
      std::fill_n(is_mapped.begin() + part.column, part.columns, true), missing += part.columns;
  for (Row column : group.dense_columns) missing -= is_mapped[column];
  if (missing > 0) return reduce(group.with_dense(is_mapped), context);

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
  out.dense.resize(of_dense.coordinates(), group.levels());
  constexpr Index kLevelsAtOnce = 768;  // They stay in the cache between the blocks.
  context.for_each((group.levels() + kLevelsAtOnce - 1) / kLevelsAtOnce, group.dense.size(),
                   [&](Index task) {
                     const Index first = task * kLevelsAtOnce;
                     const Index count = std::min(kLevelsAtOnce, group.levels() - first);
                     out.dense.middleCols(first, count) =
                         of_dense.reduce(Matrix(group.dense.middleCols(first, count)), context);
                   });
  for (Row& column : out.columns) column = place[column];
  out.check();
  return out;
}

CrossProducts ColumnMap::reduce(const CrossProducts& sums, Context& context) const {
  CrossProducts out{sums.gram.size() ? reduce_gram(sums.gram, context) : Matrix(),
                    reduce(Matrix(sums.score), context), sums.rss};
  if (sums.group) out.group = std::make_shared<GroupSums>(reduce(*sums.group, context));
  return out;
}

}  // namespace backfit
