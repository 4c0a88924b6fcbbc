#include "backfit/additive/codes.hpp"

#include "backfit/additive/knots.hpp"
#include "common.hpp"

namespace backfit::bindings {
namespace {

py::object ties(const std::vector<Reals>& given, Index most) {
  std::vector<Values> columns;
  for (const Reals& column : given) columns.push_back(view(column, "a column", given[0].size()));
  std::optional<Ties> found = compute(1, [&](Context&) { return find_ties(columns, most); });
  if (!found) return py::none();
  return py::make_tuple(to_array(std::move(found->codes)), to_array(std::move(found->first_rows)));
}

py::tuple bin(const Reals& x, double origin, const Reals& edges, const std::optional<Reals>& w,
              const std::optional<Reals>& by, const Reals& r, bool with_codes, int threads) {
  const Values at = view(x, "x"), limits = view(edges, "edges"), response = view(r, "r", x.size());
  const Values weights = view(w, "w", x.size()), multiplier = view(by, "by", x.size());
  require(limits.size() < kMostCodes, "there are too many edges");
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
  module.def("pilot_df", [](const Reals& x, const Reals& w, const Reals& y, double within,
                            double rows, double dispersion, int threads) {
    const BinnedResponse data{
        view(x, "x"), view(w, "w", x.size()), view(y, "y", x.size()), within, rows, dispersion};
    return compute(threads, [&](Context& c) { return pilot_df(data, c); });
  });
  module.def("find_ties", &ties);
  // Rows that hold the very same object are tied. An address is exact as a double.
  module.def("find_identical", [](const py::array& objects, Index most) {
    require(objects.dtype().kind() == 'O' && objects.ndim() == 1,
            "objects must be a vector of them");
    Reals addresses(objects.size());
    double* out = addresses.mutable_data();
    const char* from = static_cast<const char*>(objects.data());
    for (Index i = 0, stride = objects.strides(0); i < addresses.size(); ++i)
      out[i] = static_cast<double>(*reinterpret_cast<const std::uintptr_t*>(from + i * stride));
    return ties({addresses}, most);
  });
}

}  // namespace backfit::bindings
