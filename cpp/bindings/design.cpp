#include "design.hpp"

namespace backfit::bindings {

void bind_design(py::module_& module) {
  module.def("cubic_basis", [](const Reals& knots, const Reals& x, int derivative) {
    return to_matrix(CubicBasis(view(knots, "knots")).evaluate(view(x, "x"), derivative));
  });

  py::class_<OwningDesign>(module, "Design")
      .def(py::init([](Index rows) {
        require(rows >= 0, "rows must not be negative");
        return OwningDesign{Design(rows), {}};
      }))
      .def("add",
           [](OwningDesign& self, const std::optional<Reals>& by, const std::optional<Rows>& level,
              Index levels, const std::vector<std::pair<Reals, Reals>>& margins) {
             Block block{view(by, "by"), view(level, "level"), levels, {}};
             if (by) self.alive.push_back(*by);
             if (level) self.alive.push_back(*level);
             for (const auto& [knots, x] : margins) {
               block.margins.push_back({CubicBasis(view(knots, "knots")), view(x, "x")});
               self.alive.push_back(x);
             }
             self.design.add(std::move(block));
           })
      .def("gather",
           [](const OwningDesign& self, const std::optional<Reals>& w,
              const std::optional<Reals>& r, int threads) {
             const Index n = self.design.rows();
             const Values weights = view(w, "w", n), response = view(r, "r", n);
             const CrossProducts sums = compute(
                 threads, [&](Context& c) { return self.design.gather(weights, response, c); });
             return py::make_tuple(to_matrix(sums.gram), to_array(sums.score), sums.rss);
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
        const Index p = self.design.columns();
        require(responses(v, "v", p) == p, "v must be square");
        Buffer<double> out(self.design.rows());
        compute(threads, [&](Context& c) { self.design.quadratic_form(v.data(), out.data(), c); });
        return to_array(std::move(out));
      });
}

}  // namespace backfit::bindings
