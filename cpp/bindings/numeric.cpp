#include "common.hpp"

namespace backfit::bindings {

SiteRows site_rows(const Rows& order, const Rows& start, Index n) {
  const SiteRows rows{view(order, "order", n), view(start, "start")};
  require(!rows.start.empty() && rows.start[0] == 0 && rows.start.back() == n,
          "start must run from 0 to the number of rows");
  unsigned invalid = 0;
  for (Row i : rows.order) invalid |= static_cast<unsigned>(i) >= static_cast<unsigned>(n);
  for (Index s = 0; s < rows.sites(); ++s) invalid |= rows.start[s] >= rows.start[s + 1];
  require(invalid == 0, "order must hold row numbers, and start must ascend");
  return rows;
}

void bind_numeric(py::module_& module) {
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
