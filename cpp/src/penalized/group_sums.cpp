#include <cmath>
#include <map>
#include <stdexcept>

#include "backfit/penalized/sums.hpp"

namespace backfit {

void GroupSums::check() const {
  const auto is_column = [&](Row column) { return column >= 0 && column < core_size; };
  const auto count = [](const auto& v) { return static_cast<Index>(v.size()); };
  const bool is_valid =
      core_size >= 0 && dense.rows() == count(dense_columns) && dense.cols() == levels() &&
      count(starts) == levels() + 1 && starts[0] == 0 &&
      std::is_sorted(starts.begin(), starts.end()) && starts.back() == count(columns) &&
      count(values) == count(columns) && std::all_of(columns.begin(), columns.end(), is_column) &&
      std::all_of(dense_columns.begin(), dense_columns.end(), is_column) &&
      std::is_sorted(dense_columns.begin(), dense_columns.end(), std::less_equal<>());
  if (!is_valid) throw std::invalid_argument("the sums of a group do not fit together");
}

void GroupSums::require_own_parts() const {
  if (source) throw std::invalid_argument("the sums of a group have changed their coordinates");
}

void GroupSums::pool(Context& context) {
  require_own_parts();
  constexpr Index kLevelsAtOnce = 1024;
  const Index most = levels() / (4 * dense.rows() + 16);  // Or the pools would save too little.
  std::map<double, Row> numbers;
  std::vector<std::vector<Index>> members;
  std::vector<Row> found(levels());
  for (Index l = 0; l < levels(); ++l) {
    if (std::isnan(mass[l])) return;
    found[l] = numbers.try_emplace(mass[l], static_cast<Row>(numbers.size())).first->second;
    if (static_cast<Index>(numbers.size()) > most) return;
    members.resize(numbers.size());
    members[found[l]].push_back(l);
  }
  pool_of = std::move(found), pools.resize(members.size());
  context.for_each(static_cast<Index>(members.size()), dense.size(), [&](Index k) {
    const Index count = static_cast<Index>(members[k].size());
    pools[k] = {members[k][0], Matrix::Zero(dense.rows(), dense.rows())};
    Matrix own(dense.rows(), std::min(count, kLevelsAtOnce));
    for (Index first = 0; first < count; first += kLevelsAtOnce) {
      auto part = own.leftCols(std::min(kLevelsAtOnce, count - first));
      for (Index i = 0; i < part.cols(); ++i) part.col(i) = dense.col(members[k][first + i]);
      pools[k].second += symmetric_product(part, nullptr, part.transpose(), context);
    }
  });
}

// Few columns are asked for at a time, so these two are bound by reading the dense part once.
Matrix GroupSums::times(const Matrix& core, Context& context) const {
  const Matrix& stored = source ? source->dense : dense;
  Matrix picked = core(dense_columns, Eigen::all);
  if (source) picked = product(mixing.transpose(), picked, context);
  Matrix out(levels(), core.cols());
  context.for_chunks(levels(), [&](Index begin, Index end) {
    for (Index l = begin; l < end; ++l) {
      for (Index j = 0; j < core.cols(); ++j) {
        double sum = stored.col(l).dot(picked.col(j));
        for (Index e = starts[l]; e < starts[l + 1]; ++e) sum += values[e] * core(columns[e], j);
        out(l, j) = sum;
      }
    }
  });
  return out;
}

Matrix GroupSums::transposed_times(const Matrix& by_level, Context& context) const {
  Matrix out = Matrix::Zero(core_size, by_level.cols());
  const Matrix& stored = source ? source->dense : dense;
  std::vector<Matrix> parts(Context::chunks(levels()) + 1, Matrix::Zero(stored.rows(), out.cols()));
  context.for_chunks(levels(), [&](Index begin, Index end) {
    for (Index l = begin; l < end; ++l)
      for (Index j = 0; j < out.cols(); ++j)
        if (by_level(l, j) != 0)
          parts[begin / Context::kChunk].col(j) += by_level(l, j) * stored.col(l);
  });
  for (std::size_t k = 1; k < parts.size(); ++k) parts[0] += parts[k];
  out(dense_columns, Eigen::all) = source ? product(mixing, parts[0], context) : parts[0];
  for (Index j = 0; j < out.cols() && !values.empty(); ++j)
    for (Index l = 0; l < levels(); ++l)
      for (Index e = starts[l]; e < starts[l + 1]; ++e)
        out(columns[e], j) += values[e] * by_level(l, j);
  return out;
}

Matrix GroupSums::square(const Vector& weights, Context& context) const {
  const GroupSums& stored = source ? *source : *this;
  Matrix out = zero_matrix(core_size, core_size);
  if (!values.empty()) {
    // Each task fills its own columns, so their number changes no sum.
    Matrix mixed = Matrix::Zero(stored.dense.rows(), core_size);
    const Index tasks = context.threads();
    context.for_each(tasks, static_cast<Index>(values.size()), [&](Index task) {
      const Index low = core_size * task / tasks, high = core_size * (task + 1) / tasks;
      for (Index l = 0; l < levels(); ++l) {
        for (Index e = starts[l]; e < starts[l + 1]; ++e) {
          if (columns[e] < low || columns[e] >= high) continue;
          const double factor = weights[l] * values[e];
          double* column = out.col(columns[e]).data();
          for (Index f = starts[l]; f < starts[l + 1]; ++f)
            column[columns[f]] += factor * values[f];
          mixed.col(columns[e]) += factor * stored.dense.col(l);
        }
      }
    });
    if (source) mixed = product(mixing, mixed, context);
    out(dense_columns, Eigen::all) += mixed;
    out(Eigen::all, dense_columns) += mixed.transpose();
  }
  bool is_pooled = !stored.pools.empty();
  for (Index l = 0; is_pooled && l < levels(); ++l)
    is_pooled = weights[l] == weights[stored.pools[stored.pool_of[l]].first];
  Matrix own = is_pooled ? Matrix::Zero(stored.dense.rows(), stored.dense.rows())
                         : symmetric_product(stored.dense, weights.data(), stored.dense.transpose(),
                                             context);
  for (std::size_t k = 0; is_pooled && k < stored.pools.size(); ++k)
    own += weights[stored.pools[k].first] * stored.pools[k].second;
  if (source)
    own = symmetric_product(product(mixing, own, context), nullptr, mixing.transpose(), context);
  out(dense_columns, dense_columns) += own;
  return out;
}

GroupSums GroupSums::with_dense(std::vector<bool> is_dense) const {
  require_own_parts();
  GroupSums out{core_size, mass, {}, {}, {}, {}, {}};
  for (Row column : dense_columns) is_dense[column] = true;
  std::vector<Index> row(core_size);
  for (Row column = 0; column < core_size; ++column) {
    row[column] = static_cast<Index>(out.dense_columns.size());
    if (is_dense[column]) out.dense_columns.push_back(column);
  }
  out.dense.setZero(static_cast<Index>(out.dense_columns.size()), levels());
  SparseWriter writer(out);
  for (Index l = 0; l < levels(); ++l, writer.end_level()) {
    for (Index i = 0; i < dense.rows(); ++i) out.dense(row[dense_columns[i]], l) = dense(i, l);
    for (Index e = starts[l]; e < starts[l + 1]; ++e) {
      if (!is_dense[columns[e]]) writer.add(columns[e], values[e]);
      if (is_dense[columns[e]]) out.dense(row[columns[e]], l) += values[e];
    }
  }
  return out;
}

GroupSums GroupSums::take(View<Row> picked) const {
  require_own_parts();
  GroupSums out;
  out.core_size = core_size, out.dense_columns = dense_columns;
  out.mass.resize(picked.size()), out.dense.resize(dense.rows(), picked.size());
  SparseWriter writer(out);
  for (Index k = 0; k < picked.size(); ++k, writer.end_level()) {
    const Index l = picked[k];
    out.mass[k] = mass[l], out.dense.col(k) = dense.col(l);
    for (Index e = starts[l]; e < starts[l + 1]; ++e) writer.add(columns[e], values[e]);
  }
  return out;
}

std::pair<Vector, Matrix> GroupSums::forms(const Matrix& form, Context& context) const {
  require_own_parts();
  Matrix products = product(Matrix(form(Eigen::all, dense_columns)), dense, context);
  Vector squares(levels());
  context.for_each(levels(), core_size * levels(), [&](Index l) {
    auto own = products.col(l);
    for (Index e = starts[l]; e < starts[l + 1]; ++e) own += values[e] * form.col(columns[e]);
    double sum = 0;
    for (Index i = 0; i < dense.rows(); ++i) sum += dense(i, l) * own[dense_columns[i]];
    for (Index e = starts[l]; e < starts[l + 1]; ++e) sum += values[e] * own[columns[e]];
    squares[l] = sum;
  });
  return {std::move(squares), std::move(products)};
}

GroupSums GroupSums::operator+(const GroupSums& other) const {
  require_own_parts(), other.require_own_parts();
  if (core_size != other.core_size || levels() != other.levels() ||
      dense_columns != other.dense_columns)
    throw std::invalid_argument("the sums of two groups have other columns");
  GroupSums out{core_size, mass + other.mass, dense_columns, dense + other.dense, {}, {}, {}};
  SparseWriter writer(out);
  for (Index l = 0; l < levels(); ++l, writer.end_level())
    for (const GroupSums* part : {this, &other})
      for (Index e = part->starts[l]; e < part->starts[l + 1]; ++e)
        writer.add(part->columns[e], part->values[e]);
  return out;
}

}  // namespace backfit
