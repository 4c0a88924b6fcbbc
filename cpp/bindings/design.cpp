#include "design.hpp"

#include "backfit/additive/coordinates.hpp"

namespace backfit::bindings {
namespace {

// Coded rows, with the array that they borrow.
struct OwningCodes {
  std::shared_ptr<const CodedRows> coded;
  py::object alive;
};

struct KeptTables {
  CoarseTables tables;
};

void add_block(OwningDesign& self, const std::optional<Reals>& by, const std::optional<Rows>& level,
               Index levels, const std::vector<std::pair<Reals, Reals>>& margins,
               const std::optional<Columns>& table, const OwningCodes* codes) {
  Block block{view(by, "by"), view(level, "level"), levels, {}};
  if (by) self.alive.push_back(*by);
  if (level) self.alive.push_back(*level);
  if (codes) block.coded = codes->coded, self.alive.push_back(codes->alive);
  for (const auto& [knots, x] : margins) {
    block.margins.push_back({CubicBasis(view(knots, "knots")), view(x, "x")});
    self.alive.push_back(x);
  }
  if (table) return self.design.add(std::move(block), from_columns(*table, "table"));
  self.design.add(std::move(block));
}

py::tuple gather(const OwningDesign& self, const std::optional<Reals>& w,
                 const std::optional<Reals>& r, int threads, const std::string& name,
                 KeptTables* kept) {
  require(name == "full" || name == "coarse" || name == "score", "unknown detail: " + name);
  const Detail detail = name == "full"     ? Detail::kFull
                        : name == "coarse" ? Detail::kCoarse
                                           : Detail::kScoreOnly;
  const Index n = self.design.rows();
  const Values weights = view(w, "w", n), response = view(r, "r", n);
  return to_tuple(compute(threads, [&](Context& c) {
    return self.design.gather(weights, response, c, detail, kept ? &kept->tables : nullptr);
  }));
}

py::tuple coordinates_tuple(SplineCoordinates&& found) {
  return py::make_tuple(to_matrix(std::move(found.transform)), to_array(found.penalty),
                        to_array(found.squares));
}

}  // namespace

void bind_design(py::module_& module) {
  module.def("line_coefficients", [](const Reals& knots, double origin) {
    require(knots.size() > 0, "there are no knots");
    return to_array(line_coefficients(view(knots, "knots"), origin));
  });
  module.def("curve_coordinates", [](const Reals& knots, const Reals& x, const Reals& w,
                                     bool has_constant, bool is_periodic, int threads) {
    const Values edges = view(knots, "knots"), at = view(x, "x"), weights = view(w, "w", x.size());
    return coordinates_tuple(compute(threads, [&](Context& c) {
      return curve_coordinates(edges, at, weights, has_constant, is_periodic, c);
    }));
  });
  module.def("margin_coordinates", [](const Reals& knots) {
    const Values edges = view(knots, "knots");
    return coordinates_tuple(compute(1, [&](Context& c) { return margin_coordinates(edges, c); }));
  });
  module.def("sum_by_code", [](const Array<BinCode>& codes, Index count,
                               const std::optional<Reals>& w, const std::optional<Reals>& v) {
    const View<BinCode> own = view(codes, "codes");
    const Values weights = view(w, "w", own.size()), values = view(v, "v", own.size());
    BinCode highest = 0;
    for (BinCode code : own) highest = std::max(highest, code);
    require(highest < count, "every code must be below the count");
    return to_array(compute(1, [&](Context&) { return sum_by_code(own, count, weights, values); }));
  });
  py::class_<KeptTables>(module, "CoarseTables").def(py::init());
  py::class_<OwningCodes>(module, "CodedRows")
      .def(py::init([](const Array<BinCode>& codes, const OwningDesign& table,
                       const std::optional<Array<std::uint8_t>>& coarse) {
        return OwningCodes{
            std::make_shared<CodedRows>(view(codes, "codes"), table.design, view(coarse, "coarse")),
            codes};
      }));
  module.def("cubic_basis", [](const Reals& knots, const Reals& x, int derivative) {
    return to_matrix(CubicBasis(view(knots, "knots")).evaluate(view(x, "x"), derivative));
  });

  py::class_<OwningDesign>(module, "Design")
      .def(py::init([](Index rows) {
        require(rows >= 0, "rows must not be negative");
        return OwningDesign{Design(rows), {}};
      }))
      .def("add", &add_block)
      .def("set_group",
           [](OwningDesign& self, const Rows& level, Index levels) {
             self.design.set_group(view(level, "level"), levels);
             self.alive.push_back(level);
           })
      .def("gather", &gather, py::arg("w"), py::arg("r"), py::arg("threads"),
           py::arg("detail") = "full", py::arg("kept") = nullptr)
      .def("paired_products",
           [](const OwningDesign& self, const Columns& coefficients, const Rows& index,
              int threads) {
             const Matrix table = from_columns(coefficients, "coefficients");
             const View<Row> columns = view(index, "index");
             Buffer<double> out(self.design.rows());
             compute(threads, [&](Context& c) {
               self.design.paired_products(table, columns, out.data(), c);
             });
             return to_array(std::move(out));
           })
      .def("times",
           [](const OwningDesign& self, const Reals& coef, int threads) {
             const Values values = view(coef, "coef", self.design.columns());
             Buffer<double> out(self.design.rows());
             compute(threads, [&](Context& c) { self.design.times(values.data(), out.data(), c); });
             return to_array(std::move(out));
           })
      .def("transposed_times",
           [](const OwningDesign& self, const Reals& v, int threads) {
             const Values values = view(v, "v", self.design.rows());
             return to_array(compute(threads, [&](Context& c) {
               return self.design.transposed_times(values.data(), c);
             }));
           })
      .def("quadratic_form", [](const OwningDesign& self, const Reals& v, int threads) {
        const Index p = self.design.core_columns();
        require(responses(v, "v", p) == p, "v must be square");
        Buffer<double> out(self.design.rows());
        compute(threads, [&](Context& c) { self.design.quadratic_form(v.data(), out.data(), c); });
        return to_array(std::move(out));
      });
}

}  // namespace backfit::bindings
