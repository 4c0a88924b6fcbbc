#include <cmath>

#include "backfit/numeric/cholesky.hpp"
#include "backfit/numeric/histogram.hpp"
#include "common.hpp"

namespace backfit::bindings {

SiteRows site_rows(const Rows& order, const Rows& start, Index n) {
  const SiteRows rows{view(order, "order", n), view(start, "start")};
  require(!rows.start.empty() && rows.start[0] == 0 && rows.start.back() == n,
          "start must run from 0 to the number of rows");
  unsigned invalid = 0;
  // A sign bit marks a fault; in this form the loops vectorize.
  const auto bits = [](Row i) { return static_cast<unsigned>(i); };
  for (Row i : rows.order) invalid |= bits(i) | (bits(static_cast<Row>(n - 1)) - bits(i));
  for (Index s = 0; s < rows.sites(); ++s)
    invalid |= bits(rows.start[s]) | (bits(rows.start[s + 1]) - bits(rows.start[s]) - 1);
  require(invalid >> 31 == 0, "order must hold row numbers, and start must ascend");
  return rows;
}

void bind_numeric(py::module_& module) {
  module.def("copy_with_bounds", [](const Reals& x) {
    const Values values = view(x, "x");
    require(!values.empty(), "x must not be empty");
    Buffer<double> out(values.size());
    const auto [low, high] =
        compute(1, [&](Context&) { return copy_with_bounds(values, out.data()); });
    return py::make_tuple(to_array(std::move(out)), low, high);
  });

  module.def("find_sites", [](const Reals& x, bool merge_ties, int threads) {
    const Values values = view(x, "x");
    Sites sites = compute(threads, [&](Context& c) { return find_sites(values, merge_ties, c); });
    return py::make_tuple(to_array(std::move(sites.x)), to_array(std::move(sites.order)),
                          to_array(std::move(sites.start)));
  });

  module.def("collapse", [](const Rows& order, const Rows& start, const std::optional<Reals>& w,
                            const Reals& y, int threads) {
    const Values response = view(y, "y"), weights = view(w, "w", response.size());
    require(!response.empty(), "y must not be empty");
    const SiteRows rows = site_rows(order, start, response.size());
    Collapsed out =
        compute(threads, [&](Context& c) { return collapse(rows, weights, response, c); });
    return py::make_tuple(to_array(std::move(out.w)), to_array(std::move(out.y)), out.centre,
                          out.within);
  });

  py::class_<Cholesky>(module, "Cholesky")
      .def_static("of",
                  [](const Reals& matrix, const Reals& diagonal, int threads) {
                    const Index size = view(diagonal, "diagonal").size();
                    require(responses(matrix, "matrix", size) == size, "matrix must be square");
                    auto factor = compute(threads, [&](Context& c) {
                      return Cholesky(matrix.data(), diagonal.data(), size, c,
                                      Cholesky::Order::kSparse);
                    });
                    return factor.is_definite() ? std::optional(std::move(factor)) : std::nullopt;
                  })
      .def("log_det", &Cholesky::log_determinant)
      .def("root",
           [](const Cholesky& self) {
             const Index size = self.size();
             Buffer<double> out(size * size);
             for (Index k = 0; k < size * size; ++k) out[k] = self.lower(k / size, k % size);
             return to_matrix(std::move(out), size, size);
           })
      .def("solve",
           [](const Cholesky& self, const Reals& right) {
             const Values given = view(right, "right", self.size());
             Buffer<double> out(given.begin(), given.end());
             self.solve(out.data());
             return to_array(std::move(out));
           })
      .def("inverse", [](const Cholesky& self, int threads) {
        Buffer<double> out(self.size() * self.size());
        compute(threads, [&](Context& c) { self.invert(out.data(), c); });
        return to_matrix(std::move(out), self.size(), self.size());
      });

  module.def("expand", [](const Rows& order, const Rows& start, const Reals& per_site, double shift,
                          int threads) {
    const SiteRows rows = site_rows(order, start, order.size());
    const Values values = view(per_site, "per_site", rows.sites());
    Buffer<double> out(rows.order.size());
    compute(threads, [&](Context& c) { expand(rows, values.data(), shift, out.data(), c); });
    return to_array(std::move(out));
  });
}

}  // namespace backfit::bindings
