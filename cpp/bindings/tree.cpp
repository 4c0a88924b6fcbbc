#include "backfit/adaptive/tree.hpp"

#include <cstring>
#include <limits>

#include "common.hpp"

namespace backfit::bindings {
namespace {

TreeColumns columns_of(const Reals& x) {
  require(x.ndim() == 2 && x.shape(0) > 0 && x.shape(1) < std::numeric_limits<Row>::max() / 2,
          "x must be a matrix with one predictor in each row");
  return {x.data(), x.shape(1), x.shape(0)};
}

// Records whose fields all have the type T, as the rows of a matrix.
template <class T, class Record>
py::array table_of(const Buffer<Record>& records) {
  py::array_t<T> table({static_cast<Index>(records.size()), Index{sizeof(Record) / sizeof(T)}});
  if (!records.empty()) std::memcpy(table.mutable_data(), records.data(), table.nbytes());
  return table;
}

template <class Record>
Buffer<Record> records_of(const Rows& table) {
  require(table.ndim() == 2 && table.shape(1) == sizeof(Record) / sizeof(Row),
          "links and rules must have four columns");
  Buffer<Record> records(table.shape(0));
  if (!records.empty()) std::memcpy(records.data(), table.data(), table.nbytes());
  return records;
}

py::list grow(const Reals& x, const Rows& is_factor, const Reals& y, const std::optional<Reals>& w,
              const std::optional<Rows>& fold, const Rows& held, Index leaves, Index min_leaf,
              Index min_split, Index max_depth, bool is_binomial, bool cuts_midway,
              Index surrogates, int threads) {
  const TreeColumns columns = columns_of(x);
  const Index n = columns.rows;
  const TreeData data{columns, view(is_factor, "is_factor", columns.count), view(y, "y", n),
                      view(w, "w", n), view(fold, "fold", n)};
  const View<Row> folds = view(held, "held", fold ? -1 : 1);
  require(n > 0 && min_leaf > 0 && min_leaf <= std::numeric_limits<Row>::max(),
          "there must be rows, and min_leaf must be positive");
  require_finite(y, "y");
  for (const double v : data.w) require(v > 0 && std::isfinite(v), "w must be positive");
  for (const Row k : folds)
    require(std::count(data.fold.begin(), data.fold.end(), k) < n, "a fold holds every row");
  for (Index j = 0; j < columns.count; ++j) {
    for (Index row = 0; data.is_factor[j] && row < n; ++row) {
      const double v = columns.at(j, row);
      require(std::isnan(v) || (v >= 0 && v < 1e9 && v == std::floor(v)), "a factor holds codes");
    }
  }
  const TreeSettings settings{leaves,      min_leaf,    min_split, max_depth,
                              is_binomial, cuts_midway, surrogates};
  py::list out;
  for (Tree& tree :
       compute(threads, [&](Context& c) { return grow_trees(data, folds, settings, c); }))
    out.append(py::make_tuple(table_of<Row>(tree.links), table_of<Row>(tree.rules),
                              to_array(std::move(tree.edges)), to_array(std::move(tree.codes)),
                              to_array(std::move(tree.cuts)), to_array(std::move(tree.agreements)),
                              table_of<double>(tree.nodes)));
  return out;
}

py::array ends(const Rows& link_table, const Rows& rule_table, const Reals& edges,
               const Rows& codes, const Reals& x, int threads) {
  const TreeColumns columns = columns_of(x);
  const auto links = records_of<TreeLink>(link_table);
  const auto rules = records_of<TreeRule>(rule_table);
  const TreePaths paths{links, rules, view(edges, "edges", rule_table.shape(0)),
                        view(codes, "codes")};
  require(!links.empty(), "a tree needs a root");
  for (Index t = 0; t < paths.links.size(); ++t) {
    const TreeLink& v = links[t];
    require(v.left < 0 || (v.left > t && v.left < paths.links.size() - 1 && v.first_rule >= 0 &&
                           v.last_rule <= paths.rules.size() && (v.major == 0 || v.major == 1)),
            "a link is out of range");
  }
  for (const TreeRule& v : rules)
    require(v.column >= 0 && v.column < columns.count && v.begin >= 0 && v.begin <= v.end &&
                v.end <= codes.size(),
            "a rule is out of range");
  return to_array(compute(threads, [&](Context& c) { return descend(paths, columns, c); }));
}

}  // namespace

void bind_tree(py::module_& module) {
  module.def("grow_trees", grow);
  module.def("tree_ends", ends);
}

}  // namespace backfit::bindings
