#include "backfit/penalized/search.hpp"
#include "design.hpp"

namespace backfit::bindings {
namespace {

using SharedGroup = std::shared_ptr<GroupSums>;
using SharedSystem = std::shared_ptr<PenalizedSystem>;

template <class T>
std::vector<T> copied(const Array<T>& array, const char* name) {
  const View<T> values = view(array, name);
  return {values.begin(), values.end()};
}

template <class T>
py::array_t<T> array_of(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<Index>(values.size()), values.data());
}

// Applies `work` to a vector or to the columns of a matrix, and returns the same kind.
template <class Work>
py::object on_columns(const Columns& given, Index rows, int threads, Work work) {
  const Matrix columns = from_columns(given, "the argument", rows);
  py::array out = to_matrix(compute(threads, [&](Context& c) { return work(columns, c); }));
  return given.ndim() == 1 ? out.attr("ravel")() : py::object(out);
}

using Strided = py::array_t<double, py::array::forcecast | py::detail::npy_api::NPY_ARRAY_ALIGNED_>;

// In whatever order it is stored. A vector is one column.
MatrixView view_of(const Strided& array) {
  require(array.ndim() == 1 || array.ndim() == 2, "a matrix has one or two dimensions");
  const bool is_matrix = array.ndim() == 2;
  const Index bytes = sizeof(double);
  return {array.data(), array.shape(0), is_matrix ? array.shape(1) : 1, array.strides(0) / bytes,
          is_matrix ? array.strides(1) / bytes : 0};
}

CrossProducts sums_of(const py::tuple& given, Index core) {
  CrossProducts sums{from_symmetric(given[0].cast<Reals>(), "gram", core),
                     {},
                     given[2].cast<double>(),
                     given[3].cast<SharedGroup>()};
  require(!sums.group || sums.group->core_size == sums.gram.rows(), "the group has another core");
  sums.score = to_vector(given[1].cast<Reals>(), "score",
                         sums.gram.rows() + (sums.group ? sums.group->levels() : 0));
  return sums;
}

void bind_group_sums(py::module_& module) {
  py::class_<GroupSums, SharedGroup>(module, "GroupSums")
      .def(py::init([](Index core_size, const Reals& mass, const Rows& dense_columns,
                       const Columns& dense, const Array<Index>& starts, const Rows& columns,
                       const Reals& values) {
        GroupSums sums{core_size,
                       to_vector(mass, "mass"),
                       copied(dense_columns, "dense_columns"),
                       from_columns(dense, "dense"),
                       copied(starts, "starts"),
                       copied(columns, "columns"),
                       copied(values, "values")};
        sums.check();
        return sums;
      }))
      .def("__reduce__",
           [](const GroupSums& self) {
             self.require_own_parts();
             return py::make_tuple(
                 py::type::of<GroupSums>(),
                 py::make_tuple(self.core_size, to_array(self.mass), array_of(self.dense_columns),
                                to_matrix(Matrix(self.dense)), array_of(self.starts),
                                array_of(self.columns), array_of(self.values)));
           })
      .def("__add__", &GroupSums::operator+)
      .def_property_readonly("mass", [](const GroupSums& self) { return to_array(self.mass); })
      .def("times",
           [](const GroupSums& self, const Columns& core, int threads) {
             return on_columns(core, self.core_size, threads,
                               [&](const Matrix& m, Context& c) { return self.times(m, c); });
           })
      .def("transposed_times",
           [](const GroupSums& self, const Columns& by_level, int threads) {
             return on_columns(by_level, self.levels(), threads, [&](const Matrix& m, Context& c) {
               return self.transposed_times(m, c);
             });
           })
      .def("square",
           [](const GroupSums& self, const Reals& weights, int threads) {
             const Vector own = to_vector(weights, "weights", self.levels());
             return to_symmetric(compute(threads, [&](Context& c) { return self.square(own, c); }));
           })
      .def("forms", [](const GroupSums& self, const Rows& levels, const Reals& form, int threads) {
        const View<Row> picked = view(levels, "levels");
        for (Row level : picked) require(level >= 0 && level < self.levels(), "no such level");
        const Matrix own = from_symmetric(form, "form", self.core_size);
        auto [squares, products] =
            compute(threads, [&](Context& c) { return self.take(picked).forms(own, c); });
        return py::make_tuple(to_array(squares), to_matrix(std::move(products)));
      });
}

void bind_column_map(py::module_& module) {
  py::class_<ColumnMap>(module, "ColumnMap")
      .def(py::init([](const py::list& blocks) {
        ColumnMap map;
        for (const py::handle& block : blocks) {
          if (!py::isinstance<py::int_>(block)) {
            map.add(from_columns(block.cast<Columns>(), "a block"));
            continue;
          }
          require(block.cast<Index>() >= 0, "a size must not be negative");
          map.add_identity(block.cast<Index>());
        }
        return map;
      }))
      .def("expand",
           [](const ColumnMap& self, const Columns& coordinates, int threads) {
             return on_columns(coordinates, -1, threads, [&](const Matrix& m, Context& c) {
               if (m.rows() < self.coordinates()) throw std::invalid_argument("too few rows");
               return self.expand(m, c);
             });
           })
      .def("reduce",
           [](const ColumnMap& self, const Columns& by_column, int threads) {
             return on_columns(by_column, -1, threads, [&](const Matrix& m, Context& c) {
               if (m.rows() < self.columns()) throw std::invalid_argument("too few rows");
               return self.reduce(m, c);
             });
           })
      .def("expand_form",
           [](const ColumnMap& self, const Reals& form, int threads) {
             const Matrix own = from_symmetric(form, "form", self.coordinates());
             return to_symmetric(
                 compute(threads, [&](Context& c) { return self.expand_form(own, c); }));
           })
      .def("reduce_gram",
           [](const ColumnMap& self, const Reals& gram, int threads) {
             const Matrix own = from_symmetric(gram, "gram", self.columns());
             return to_symmetric(
                 compute(threads, [&](Context& c) { return self.reduce_gram(own, c); }));
           })
      .def("reduce_sums", [](const ColumnMap& self, const py::tuple& given, int threads) {
        const CrossProducts sums = sums_of(given, self.columns());
        return to_tuple(compute(threads, [&](Context& c) { return self.reduce(sums, c, true); }));
      });
}

SharedSystem system_of(const py::tuple& sums, const Reals& about, Index rows,
                       std::optional<double> dispersion, const Rows& switched_off) {
  auto system = std::make_shared<PenalizedSystem>();
  system->sums = sums_of(sums, -1);
  system->about = to_vector(about, "about", system->sums.score.size());
  system->rows = rows, system->dispersion = dispersion;
  const View<Row> off = view(switched_off, "switched_off");
  for (Row k : off) require(k >= 0 && k < system->core_size(), "no such coordinate");
  system->switch_off(off);
  return system;
}

SmoothnessSearch search_of(const SharedSystem& system,
                           const std::vector<std::pair<Index, Reals>>& given,
                           const Reals& lambdas) {
  require(system != nullptr, "a search needs a system");
  std::vector<Penalty> penalties;
  for (const auto& [first, diagonal] : given) {
    const Index last = first + diagonal.size(), core = system->core_size();
    require(
        first >= 0 && ((first < core && last <= core) || (first == core && last == system->size())),
        "a penalty must lie within the core, or cover the group");
    penalties.push_back({first, to_vector(diagonal, "a penalty")});
  }
  const Vector own = to_vector(lambdas, "lambdas", static_cast<Index>(given.size()));
  return {system, std::move(penalties), own};
}

Criterion criterion_named(const std::string& name) {
  const std::pair<const char*, Criterion> known[] = {{"reml", Criterion::kReml},
                                                     {"gcv", Criterion::kGcv},
                                                     {"cp", Criterion::kCp},
                                                     {"aic", Criterion::kAic},
                                                     {"scan", Criterion::kScan}};
  for (const auto& [own, criterion] : known)
    if (name == own) return criterion;
  throw py::value_error("unknown criterion: " + name);
}

void bind_search(py::module_& module) {
  py::class_<PenalizedSystem, SharedSystem>(module, "PenalizedSystem")
      .def(py::init(&system_of))
      .def("fit", [](const SharedSystem& self, const Reals& penalty, int threads) {
        const Vector own = to_vector(penalty, "penalty", self->size());
        return compute(threads,
                       [&](Context& c) { return std::make_shared<PenalizedFit>(self, own, c); });
      });

  py::class_<PenalizedFit, std::shared_ptr<PenalizedFit>>(module, "PenalizedFit")
      .def_property_readonly("penalty",
                             [](const PenalizedFit& self) { return to_array(self.penalty()); })
      .def_property_readonly("coordinates",
                             [](const PenalizedFit& self) { return to_array(self.coordinates()); })
      .def_property_readonly("rss", &PenalizedFit::rss)
      .def_property_readonly("penalized_rss", &PenalizedFit::penalized_rss)
      .def_property_readonly("unpenalized", &PenalizedFit::unpenalized)
      .def_property_readonly("is_regular", &PenalizedFit::is_regular)
      .def_property_readonly("log_determinant", &PenalizedFit::log_determinant)
      .def_property_readonly("factor", &PenalizedFit::factor)
      .def("df",
           [](PenalizedFit& self, int threads) {
             return compute(threads, [&](Context& c) { return self.df(c); });
           })
      .def("inverse",
           [](PenalizedFit& self, int threads) {
             return to_symmetric(compute(threads, [&](Context& c) { return self.inverse(c); }));
           })
      .def("solve", [](const PenalizedFit& self, const Columns& right, int threads) {
        return on_columns(right, self.system().size(), threads,
                          [&](const Matrix& m, Context& c) { return self.solve(m, c); });
      });

  py::class_<SmoothnessSearch>(module, "SmoothnessSearch")
      .def(py::init(&search_of))
      .def_property_readonly("bounds",
                             [](const SmoothnessSearch& self) {
                               return py::make_tuple(to_array(self.lower_bounds()),
                                                     to_array(self.upper_bounds()));
                             })
      .def("run",
           [](SmoothnessSearch& self, const std::string& name, const Reals& start, bool scans,
              int threads) {
             const Vector rho = to_vector(start, "start", self.lower_bounds().size());
             const Criterion criterion = criterion_named(name);
             const auto found =
                 compute(threads, [&](Context& c) { return self.run(criterion, rho, scans, c); });
             return py::make_tuple(to_array(found.rho), found.fit);
           })
      .def("at",
           [](const SmoothnessSearch& self, const Reals& rho, int threads) {
             const Vector own = to_vector(rho, "rho", self.lower_bounds().size());
             return compute(threads, [&](Context& c) { return self.at(own, c).fit; });
           })
      .def("value", [](const SmoothnessSearch& self, PenalizedFit& fit, double extra, int threads) {
        return compute(threads, [&](Context& c) { return self.value(fit, extra, c); });
      });

  module.def("rescaling_changes", [](const Reals& values, const Reals& projections,
                                     const Reals& shares, const Reals& log_c) {
    const Rescaling rescaling{to_vector(values, "values"),
                              to_vector(projections, "projections", values.size()),
                              to_vector(shares, "shares", values.size())};
    const auto [rss, log_determinant] = rescaling.changes(to_vector(log_c, "log_c"));
    return py::make_tuple(to_array(rss), to_array(log_determinant));
  });
}

}  // namespace

void bind_penalized(py::module_& module) {
  module.def("symmetric_eigen", [](const Reals& matrix, int threads) {
    const Matrix own = from_symmetric(matrix, "matrix");
    Spectrum found = compute(threads, [&](Context& c) { return symmetric_eigen(own, c); });
    return py::make_tuple(to_array(found.values), to_matrix(std::move(found.vectors)));
  });
  module.def("product", [](const Strided& a, const Strided& b, int threads) -> py::object {
    const MatrixView left = view_of(a), right = view_of(b);
    require(a.ndim() == 2 && left.columns == right.rows, "a and b do not fit together");
    py::array out =
        to_matrix(compute(threads, [&](Context& c) { return product(left, right, c); }));
    return b.ndim() == 1 ? out.attr("ravel")() : py::object(out);
  });
  module.def("whiten", [](const Reals& form, const Columns& constraints, int threads) {
    const Matrix own = from_symmetric(form, "form");
    const Matrix normals = from_columns(constraints, "constraints", own.rows());
    return to_matrix(compute(threads, [&](Context& c) { return whiten(own, normals, c); }));
  });
  bind_group_sums(module);
  bind_column_map(module);
  bind_search(module);
}

}  // namespace backfit::bindings
