#include "backfit/additive/binned.hpp"

#include "backfit/additive/knots.hpp"
#include "common.hpp"

namespace backfit::bindings {
namespace {

// Coded columns that have been checked once, with the arrays that they borrow.
struct Coded {
  std::vector<CodedColumn> columns;
  std::vector<py::object> alive;
  Index rows = 0;
};

Coded coded_of(const std::vector<std::pair<Array<BinCode>, Array<std::uint8_t>>>& given) {
  Coded out{{}, {}, given.empty() ? 0 : given[0].first.size()};
  for (const auto& [codes, coarse] : given) {
    const CodedColumn column{view(codes, "codes", out.rows), view(coarse, "coarse")};
    BinCode highest = 0;
    for (BinCode code : column.codes) highest = std::max(highest, code);
    require(highest < column.coarse.size() &&
                *std::max_element(column.coarse.begin(), column.coarse.end()) < kCoarseBins,
            "every code must have a coarse bin");
    out.columns.push_back(column);
    out.alive.insert(out.alive.end(), {codes, coarse});
  }
  return out;
}

py::tuple bin(const Reals& x, double origin, const Reals& edges, const std::optional<Reals>& w,
              const std::optional<Reals>& by, const Reals& r, bool with_codes, int threads) {
  const Values at = view(x, "x"), limits = view(edges, "edges"), response = view(r, "r", x.size());
  const Values weights = view(w, "w", x.size()), multiplier = view(by, "by", x.size());
  require(limits.size() < 65000, "there are too many edges");
  for (Index k = 0; k < limits.size(); ++k)
    if (!(limits[k] >= limits[std::max<Index>(k - 1, 0)]))
      throw py::value_error("edges must ascend");
  Buffer<BinCode> codes(with_codes ? at.size() : 0);
  const auto bins = compute(threads, [&](Context& c) {
    return bin_rows(at, origin, limits, weights, multiplier, response,
                    with_codes ? codes.data() : nullptr, c);
  });
  const Index count = limits.size() + 1;
  Buffer<double> table(7 * count);
  for (Index k = 0; k < count; ++k) {
    const Bin& b = bins[k];
    Index row = 0;
    for (double sum : {b.rows, b.weight, b.moment, b.score, b.squares, b.low, b.high})
      table[row++ * count + k] = sum;
  }
  return py::make_tuple(to_matrix(std::move(table), 7, count), to_array(std::move(codes)));
}

}  // namespace

void bind_binned(py::module_& module) {
  module.attr("coarse_bins") = kCoarseBins;
  module.def("bin_rows", &bin);
  module.def("place_knots", [](const Reals& x, const Reals& w, Index count, bool is_sparing) {
    return to_array(place_knots(view(x, "x"), view(w, "w", x.size()), count, is_sparing));
  });
  py::class_<Coded>(module, "Coded")
      .def(py::init(&coded_of))
      .def("sum_by_code",
           [](const Coded& self, const std::optional<Reals>& w, const Reals& r, int threads) {
             const Values weights = view(w, "w", self.rows), response = view(r, "r", self.rows);
             auto sums = compute(threads, [&](Context& c) {
               return sum_by_code(self.columns, weights, response, c);
             });
             py::list out;
             for (auto& one : sums)
               out.append(to_array(std::move(one)).reshape({Index{-1}, Index{3}}));
             return out;
           })
      .def("sum_by_pairs", [](const Coded& self, const std::optional<Reals>& w, int threads) {
        const Values weights = view(w, "w", self.rows);
        return to_array(
            compute(threads, [&](Context& c) { return sum_by_pairs(self.columns, weights, c); }));
      });
}

}  // namespace backfit::bindings
