#include <limits>
#include <numeric>

#include "backfit/linear/least_median.hpp"
#include "backfit/linear/subsets.hpp"
#include "common.hpp"

namespace backfit::bindings {
namespace {

using Optional = std::optional<Reals>;
using Stages =
    std::vector<std::tuple<bool, double, int, double>>;  // is_huber, cut, steps, tolerance

Regression regression_of(const Reals& columns, const Reals& y) {
  const Values response = view(y, "y");
  require(!response.empty(), "there are no rows");
  require_finite(y, "y");
  return {columns.data(), responses(columns, "columns", response.size()), response};
}

std::vector<RobustStage> stages_of(const Stages& given) {
  std::vector<RobustStage> stages;
  for (const auto& [is_huber, cut, steps, tolerance] : given)
    stages.push_back({is_huber ? Loss::kHuber : Loss::kBisquare, cut, steps, tolerance});
  return stages;
}

py::tuple robust(const Reals& columns, const Reals& y, const Optional& counted,
                 const Optional& divisor, const Optional& multiplier, const Optional& start,
                 const Stages& stages, double rounding, int threads) {
  const Regression data = regression_of(columns, y);
  const Index n = y.size();
  const RowFactors factors{view(counted, "counted", n), view(divisor, "divisor", n),
                           view(multiplier, "multiplier", n)};
  const Values first = view(start, "start", data.width);
  RobustFit fit = compute(threads, [&](Context& c) {
    return fit_robust(data, factors, first, stages_of(stages), rounding, c);
  });
  return py::make_tuple(Reals(data.width, fit.coef.data()), to_array(std::move(fit.weights)),
                        fit.scale, fit.steps, fit.converged);
}

// The coefficients for each row of `y`, or for each resample in `rows`; NaN where a fit fails.
py::array robust_replicates(const Reals& columns, const Reals& y, const std::optional<Rows>& rows,
                            const Optional& counted, const Stages& stages, double rounding,
                            int threads) {
  require(columns.ndim() == 2 && columns.shape(1) > 0, "columns must be a matrix");
  const Index p = columns.shape(0), n = columns.shape(1), given = responses(y, "y", n);
  require_finite(y, "y");
  require(!rows || (given == 1 && rows->ndim() == 2 && rows->shape(1) == n), "rows must match y");
  const Index count = rows ? rows->shape(0) : given;
  const Row* picks = rows ? rows->data() : nullptr;
  require(!rows || std::all_of(picks, picks + rows->size(), [=](Row i) { return i >= 0 && i < n; }),
          "rows are out of range");
  const Values counts = view(counted, "counted", n);
  const std::vector<RobustStage> plan = stages_of(stages);
  Buffer<double> out(count * p, std::numeric_limits<double>::quiet_NaN());
  compute(threads, [&](Context& c) {
    c.for_each(count, count * n * (p + 20), [&](Index b) {
      Regression data{columns.data(), p, {y.data() + (picks ? 0 : b * n), n}};
      RowFactors factors{counts, {}, {}};
      Buffer<double> copy(picks ? (p + 2) * n : 0);
      const auto resample = [&](const double* values, Index place) {
        for (Index i = 0; i < n; ++i) copy[place * n + i] = values[picks[b * n + i]];
        return Values(&copy[place * n], n);
      };
      if (picks) {
        for (Index j = 0; j < p; ++j) resample(columns.data() + j * n, j);
        data = {copy.data(), p, resample(y.data(), p)};
        if (!counts.empty()) factors.counted = resample(counts.data(), p + 1);
      }
      const RobustFit fit = fit_robust(data, factors, {}, plan, rounding, c);
      if (fit.converged) std::copy_n(fit.coef.data(), p, &out[b * p]);
    });
  });
  return to_matrix(std::move(out), count, p);
}

py::tuple median_fit(const Reals& columns, const Reals& y, Index rank, bool has_constant,
                     const Rows& sets, Index random, std::uint64_t seed, int threads) {
  const Regression data = regression_of(columns, y);
  const View<Row> given = view(sets, "sets");
  require(data.width > 0 && rank > 0 && rank <= y.size() && random >= 0, "rank is out of range");
  for (Row i : given) require(i >= 0 && i < y.size(), "sets are out of range");
  const MedianFit fit = compute(threads, [&](Context& c) {
    return least_median(data, rank, has_constant, given, random, seed, c);
  });
  return py::make_tuple(Reals(static_cast<Index>(fit.coef.size()), fit.coef.data()), fit.criterion);
}

std::vector<std::uint64_t> subsets(const Reals& inverse, const Reals& coef, double rss,
                                   const Rows& widths, Index count, Index most_columns) {
  const Values slopes = view(coef, "coef");
  const View<Row> groups = view(widths, "widths");
  const Index p = slopes.size();
  const bool are_positive = std::all_of(groups.begin(), groups.end(), [](Row w) { return w > 0; });
  require(inverse.size() == p * p && count > 0 && groups.size() <= 64 && are_positive &&
              std::accumulate(groups.begin(), groups.end(), Index{0}) == p,
          "the widths must add up to the columns");
  const FullFit full{{inverse.data(), p * p}, slopes, rss, groups};
  std::vector<std::uint64_t> members;
  for (const Subset& subset :
       compute(1, [&](Context& c) { return best_subsets(full, count, most_columns, c); }))
    members.push_back(subset.members);
  return members;
}

}  // namespace

void bind_linear(py::module_& module) {
  module.def("fit_robust", &robust);
  module.def("robust_replicates", &robust_replicates);
  module.def("least_median", &median_fit);
  module.def("best_subsets", &subsets);
}

}  // namespace backfit::bindings
