// The sums over rows from which a penalized model is fitted, and changes of their coordinates.
#pragma once

#include <memory>

#include "backfit/numeric/dense.hpp"

namespace backfit {

// The sums for the indicators Z of a factor with many levels, beside the other columns X, which are
// called the core. Z'WZ is diagonal, and C = Z'WX is held as a dense part plus a sparse one.
struct GroupSums {
  Index core_size = 0;
  Vector mass;                     // the diagonal of Z'WZ
  std::vector<Row> dense_columns;  // ascending places in the core
  Matrix dense;                    // those columns of C, transposed: one column a level
  // The other entries of level l stand from starts[l] to starts[l + 1].
  std::vector<Index> starts;
  std::vector<Row> columns;
  std::vector<double> values;
  // Levels of one mass get one weight in `square`, so if the masses are few, `pool` adds up the
  // squares of their dense columns once. Each entry has one of the levels, and that sum.
  std::vector<std::pair<Index, Matrix>> pools = {};
  std::vector<Row> pool_of = {};  // for each level
  // After a change of coordinates, very many levels keep no `dense` part or pools of their own,
  // which would double the memory. Their dense part is then `mixing` times that of the `source`.
  std::shared_ptr<const GroupSums> source = nullptr;
  Matrix mixing = {};

  void pool(Context&);
  Index levels() const { return mass.size(); }
  // Throws std::invalid_argument unless the parts fit together.
  void check() const;
  // Throws std::invalid_argument if there is a `source`, which only the three products allow for.
  void require_own_parts() const;

  Matrix times(const Matrix& core, Context&) const;                 // C core
  Matrix transposed_times(const Matrix& by_level, Context&) const;  // C' by_level
  Matrix square(const Vector& weights, Context&) const;             // C' diag(weights) C
  // The same sums, with the columns that are marked in the dense part too.
  GroupSums with_dense(std::vector<bool> is_dense) const;
  // The sums of only these levels, in this order.
  GroupSums take(View<Row> levels) const;
  // For each level's row c of C and a symmetric `form`: c' form c, and as a column, form c.
  std::pair<Vector, Matrix> forms(const Matrix& form, Context&) const;

  // The sums over the rows of both, which must have the same columns.
  GroupSums operator+(const GroupSums& other) const;
};

// Fills the sparse part of a GroupSums one level after another, adding up entries of one column.
class SparseWriter {
 public:
  explicit SparseWriter(GroupSums& sums) : sums_(sums), place_(sums.core_size, -1) {
    sums.starts.assign(1, 0), sums.columns.clear(), sums.values.clear();
  }
  void add(Row column, double value) {
    if (place_[column] >= sums_.starts.back()) {
      sums_.values[place_[column]] += value;
      return;
    }
    place_[column] = static_cast<Index>(sums_.values.size());
    sums_.columns.push_back(column), sums_.values.push_back(value);
  }
  void end_level() { sums_.starts.push_back(static_cast<Index>(sums_.values.size())); }

 private:
  GroupSums& sums_;
  std::vector<Index> place_;
};

// Sums over rows, for weights W and a response r. Those of disjoint sets of rows add up.
struct CrossProducts {
  Matrix gram;     // X'WX
  Vector score;    // X'Wr, followed by Z'Wr if there is a group
  double rss = 0;  // r'Wr
  std::shared_ptr<const GroupSums> group = nullptr;
};

// A block diagonal matrix T that takes coordinates to the coefficients of some columns.
class ColumnMap {
 public:
  void add_identity(Index size);
  void add(Matrix block);

  Index columns() const { return columns_; }
  Index coordinates() const { return coordinates_; }
  bool is_identity() const;

  // T coordinates and T' by_column. Rows beyond those of the map, as a group's are, pass unchanged.
  Matrix expand(const Matrix& coordinates, Context& c) const {
    return apply(coordinates, false, c);
  }
  Matrix reduce(const Matrix& by_column, Context& c) const { return apply(by_column, true, c); }
  // T form T' and T' gram T, for symmetric matrices.
  Matrix expand_form(const Matrix& form, Context& c) const {
    return apply_on_both_sides(form, false, c);
  }
  Matrix reduce_gram(const Matrix& gram, Context& c) const {
    return apply_on_both_sides(gram, true, c);
  }
  // If they are only `for_system`, the sums of a group may get a `source`.
  CrossProducts reduce(const CrossProducts& sums, Context&, bool for_system = false) const;

 private:
  struct Part {
    Index column, columns, coordinate, coordinates;
    bool is_identity;
    Matrix block;
  };
  struct Step;
  Matrix apply(const Matrix&, bool reduces, Context&) const;
  Matrix apply_on_both_sides(const Matrix&, bool reduces, Context&) const;
  GroupSums reduce(std::shared_ptr<const GroupSums> group, Context&, bool for_system) const;

  std::vector<Part> parts_;
  Index columns_ = 0, coordinates_ = 0;
};

}  // namespace backfit
