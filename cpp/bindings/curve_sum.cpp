#include "backfit/additive/curve_sum.hpp"

#include "common.hpp"

namespace backfit::bindings {
namespace {

using Strided = py::array_t<double, 0>;

struct OwningCurveSum {
  CurveSum sum;
  std::vector<Reals> alive;
};

Index stride_of(const Strided& array, int axis) {
  const Index size = sizeof(double);
  require(array.strides(axis) % size == 0 &&
              reinterpret_cast<std::uintptr_t>(array.data()) % alignof(double) == 0,
          "the values must be aligned");
  return array.strides(axis) / size;
}

// None if some result is not finite.
py::object sum_curves(const CurveSum& sum, const std::vector<StridedColumn>& columns, Index rows,
                      int threads) {
  Buffer<double> out(rows);
  const bool is_finite =
      compute(threads, [&](Context& c) { return sum.evaluate(columns, rows, out.data(), c); });
  return is_finite ? py::object(to_array(std::move(out))) : py::none();
}

}  // namespace

void bind_curve_sum(py::module_& module) {
  using Part = std::tuple<double, double, Reals, Reals, Reals>;
  py::class_<OwningCurveSum>(module, "CurveSum")
      .def(py::init([](double constant, const std::vector<Part>& parts) {
        OwningCurveSum self{CurveSum(constant), {}};
        for (const auto& [slope, centre, knots, values, slopes] : parts) {
          self.sum.add(slope, centre, view(knots, "knots"), view(values, "values"),
                       view(slopes, "slopes"));
          self.alive.insert(self.alive.end(), {knots, values, slopes});
        }
        return self;
      }))
      .def(
          "of_columns",
          [](const OwningCurveSum& self, const std::vector<Reals>& given, Index rows, int threads) {
            require(rows >= 0, "rows must not be negative");
            std::vector<StridedColumn> columns;
            for (const Reals& column : given)
              columns.push_back({view(column, "x", rows).data(), 1});
            return sum_curves(self.sum, columns, rows, threads);
          })
      .def("of_table", [](const OwningCurveSum& self, const Strided& table,
                          const std::vector<Index>& picked, int threads) {
        require(table.ndim() == 2, "table must have two dimensions");
        std::vector<StridedColumn> columns;
        for (Index k : picked) {
          require(0 <= k && k < table.shape(1), "a column lies outside the table");
          columns.push_back({table.data() + k * stride_of(table, 1), stride_of(table, 0)});
        }
        return sum_curves(self.sum, columns, table.shape(0), threads);
      });
}

}  // namespace backfit::bindings
