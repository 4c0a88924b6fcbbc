#include "backfit/smooth/stl.hpp"
#include "common.hpp"

namespace backfit::bindings {
namespace {

using Window = std::pair<Index, int>;

GridWindow window_of(Window given, bool may_be_fixed = false) {
  const auto [size, degree] = given;
  require((size >= 3 && size <= INT32_MAX) || (may_be_fixed && size == 0),
          "a window must hold at least 3 points");
  require(degree >= 0 && degree <= 2, "a degree must be 0, 1 or 2");
  return {size, degree};
}

py::list passes(const Reals& y, const std::optional<Reals>& w,
                const std::vector<std::tuple<Index, Window, Window>>& given, Window trend,
                const std::vector<std::optional<Reals>>& start, int count, int threads) {
  const Values series = view(y, "y"), weights = view(w, "w", series.size());
  const Index n = series.size();
  require(n > 0 && n <= INT32_MAX && count > 0, "y and the number of passes must not be empty");
  require(start.size() == given.size() + 1, "start must have one entry for each part");
  std::vector<Season> seasons;
  for (const auto& [period, cycle, low_pass] : given) {
    require(period > 1 && period <= n / 2, "y must hold two periods");
    seasons.push_back({period, window_of(cycle, true), window_of(low_pass)});
  }
  std::vector<Values> from;
  for (const auto& part : start) from.push_back(view(part, "start", n));
  const GridWindow window = window_of(trend);
  auto parts = compute(threads, [&](Context& context) {
    return stl_passes(series, weights, seasons, window, from, count, context);
  });
  py::list out;
  for (auto& part : parts) out.append(to_array(std::move(part)));
  return out;
}

}  // namespace

void bind_seasonal(py::module_& module) { module.def("stl_passes", &passes); }

}  // namespace backfit::bindings
