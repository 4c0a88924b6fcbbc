#include "backfit/smooth/median.hpp"
#include "backfit/smooth/resistance.hpp"
#include "backfit/smooth/spline.hpp"
#include "common.hpp"

namespace backfit::bindings {
namespace {

Spline spline_of(const Reals& x, const Reals& w) { return {view(x, "x"), view(w, "w", x.size())}; }

Scatter scatter_of(const py::tuple& parts, std::vector<py::object>& alive) {
  const auto reals = [&](int k, const char* name, Index size) {
    alive.push_back(parts[k].cast<Reals>());
    return view(alive.back().cast<Reals>(), name, size);
  };
  const Rows order = parts[0].cast<Rows>(), start = parts[1].cast<Rows>();
  alive.insert(alive.end(), {order, start});
  const SiteRows rows = site_rows(order, start, order.size());
  const Index n = order.size(), m = rows.sites();
  return {rows,
          parts[2].is_none() ? Values() : reals(2, "row_w", n),
          reals(3, "row_y", n),
          reals(4, "x", m),
          reals(5, "w", m),
          reals(6, "y", m),
          parts[7].cast<double>(),
          parts[8].is_none() ? Values() : reals(8, "judged", n)};
}

py::array score_table(const std::vector<Scores>& scores) {
  Buffer<double> table;
  for (const Scores& s : scores)
    table.insert(table.end(), {s.df, s.rss, s.press, s.penalized_rss, s.log_det});
  return to_matrix(std::move(table), static_cast<Index>(scores.size()), 5);
}

// Scores each of `count` candidates; fit(k, values, reach, context) returns any deleted fits.
template <class Fit>
py::array score_fits(const Scatter& data, Index count, bool with_press, int threads, Fit fit) {
  std::vector<Scores> scores(count);
  compute(threads, [&](Context& c) {
    const Index m = data.x.size();
    c.for_each(count, 2 * count * m, [&](Index k) {
      Buffer<double> values(m), reach(m);
      const Buffer<double> deleted = fit(k, values.data(), reach.data(), c);
      scores[k] = score_fit(data, values.data(), reach.data(),
                            deleted.empty() ? nullptr : deleted.data(), with_press);
    });
  });
  return score_table(scores);
}

// Calls fit(y, values, slopes, reach, context) for each response; only the first gets a reach.
template <class Fit>
py::tuple fit_each(const Reals& y, Index m, int threads, Fit fit) {
  const Index count = responses(y, "y", m);
  require(count > 0, "y must hold a response");
  Buffer<double> values(count * m), slopes(count * m), reach(m);
  compute(threads, [&](Context& c) {
    c.for_each(count, 2 * count * m, [&](Index k) {
      fit(Values(y.data() + k * m, m), &values[k * m], &slopes[k * m], k ? nullptr : reach.data(),
          c);
    });
  });
  return py::make_tuple(to_matrix(std::move(values), count, m),
                        to_matrix(std::move(slopes), count, m), to_array(std::move(reach)));
}

void bind_spline(py::module_& module) {
  module.def(
      "spline_fit", [](const Reals& x, const Reals& w, const Reals& y, double lam, int threads) {
        const Spline spline = spline_of(x, w);
        return fit_each(y, x.size(), threads,
                        [&](Values one, double* values, double* slopes, double* reach, Context& c) {
                          spline.fit(one, lam, values, slopes, reach, nullptr, c);
                        });
      });
  module.def("spline_df", [](const Reals& x, const Reals& w, double lam) {
    const Spline spline = spline_of(x, w);
    return compute(1, [&](Context&) { return spline.df(lam); });
  });
  module.def("spline_lambda", [](const Reals& x, const Reals& w, double df) {
    const Spline spline = spline_of(x, w);
    return compute(1, [&](Context&) { return spline.lambda_for_df(df); });
  });
  module.def("spline_scores",
             [](const Reals& x, const Reals& w, const Reals& y, const Reals& lams, int threads) {
               const Spline spline = spline_of(x, w);
               const Values response = view(y, "y", x.size()), lambdas = view(lams, "lams");
               return score_table(compute(
                   threads, [&](Context& c) { return spline.scores(response, lambdas, c); }));
             });
  module.def(
      "spline_coarsen", [](const Reals& x, const Reals& w, const Reals& y, double df, int threads) {
        const Spline spline = spline_of(x, w);
        const Values response = view(y, "y", x.size());
        auto out = compute(threads, [&](Context& c) { return spline.coarsen(response, df, c); });
        return py::make_tuple(to_array(std::move(out.x)), to_array(std::move(out.w)),
                              to_array(std::move(out.y)), out.within, out.least_lambda);
      });
  module.def("spline_press", [](const py::tuple& scatter, const Reals& lams, int threads) {
    std::vector<py::object> alive;
    const Scatter data = scatter_of(scatter, alive);
    const Spline spline(data.x, data.w);
    const Values lambdas = view(lams, "lams");

    return score_fits(data, lambdas.size(), true, threads,
                      [&](Index k, double* values, double* reach, Context& c) {
                        Buffer<double> deleted(data.x.size());
                        spline.fit(data.y, lambdas[k], values, nullptr, reach, deleted.data(), c);
                        return deleted;
                      });
  });
  module.def("spline_probe",
             [](const Reals& x, const Reals& w, const Reals& y, const std::optional<Reals>& noise,
                double lam, const Reals& at, int derivative, int threads) {
               const Spline spline = spline_of(x, w);
               const Values noises = view(noise, "noise", x.size());
               const Values response = view(y, "y", x.size()), points = view(at, "at");
               for (Index i = 0; i < points.size(); ++i)
                 if (!(points[i] >= points[std::max<Index>(i - 1, 0)]))
                   throw py::value_error("at must ascend");
               auto out = compute(threads, [&](Context& c) {
                 return spline.probe(response, noises, lam, points, derivative, c);
               });
               return py::make_tuple(to_array(std::move(out.value)), to_array(std::move(out.bayes)),
                                     to_array(std::move(out.frequentist)));
             });
  module.def("hermite", [](const Reals& x, const Reals& values, const Reals& slopes,
                           const Reals& at, int threads) {
    const Values sites = view(x, "x"), points = view(at, "at");
    const Index m = sites.size(), count = responses(values, "values", m), size = points.size();
    require(m > 0 && responses(slopes, "slopes", m) == count, "values and slopes must match");
    Buffer<double> out(count * size);
    compute(threads, [&](Context& c) {
      c.for_each(count, count * size, [&](Index k) {
        hermite(sites, values.data() + k * m, slopes.data() + k * m, points, out.data() + k * size,
                c);
      });
    });
    return to_matrix(std::move(out), count, size);
  });
}

Windows given_windows(const Rows& low, const Rows& high, Index sites) {
  const View<Row> lows = view(low, "low"), highs = view(high, "high", low.size());
  bool is_valid =
      std::is_sorted(lows.begin(), lows.end()) && std::is_sorted(highs.begin(), highs.end());
  for (Index i = 0; i < lows.size(); ++i)
    is_valid &= 0 <= lows[i] && lows[i] < highs[i] && highs[i] <= sites;
  require(is_valid, "windows must ascend, and hold at least one site each");
  return {{lows.begin(), lows.end()}, {highs.begin(), highs.end()}};
}

void bind_running(py::module_& module) {
  using Rank = std::optional<Reals>;
  const auto windows_of = [](Values rank, Index m, double half_width) {
    if (!(half_width >= 0)) throw std::invalid_argument("half_width must not be negative");
    return find_windows(m, rank, half_width);
  };
  module.def("running_fit", [=](const Reals& x, const Reals& w, const Reals& y, const Rank& rank,
                                double half_width, int degree, int threads) {
    const Values sites = view(x, "x"), weights = view(w, "w", sites.size());
    const Windows windows = windows_of(view(rank, "rank", x.size()), x.size(), half_width);
    return fit_each(y, x.size(), threads,
                    [&](Values one, double* values, double* slopes, double* reach, Context& c) {
                      running_fit(sites, weights, one, windows, degree, values, slopes, reach, c);
                    });
  });
  module.def("sliding_lines", [](const Reals& x, const Reals& w, const Reals& y, Index half_width,
                                 int threads) {
    const Values sites = view(x, "x"), weights = view(w, "w", x.size());
    require(half_width >= 0, "half_width must not be negative");
    const Windows windows = sliding_windows(x.size(), half_width);
    return fit_each(y, x.size(), threads,
                    [&](Values one, double* values, double* slopes, double* reach, Context& c) {
                      running_fit(sites, weights, one, windows, 1, values, slopes, reach, c);
                    });
  });
  module.def("sliding_values", [](const Reals& x, const Reals& w, const Reals& y, Index half_width,
                                  int threads) {
    const Values sites = view(x, "x"), weights = view(w, "w", x.size());
    const Values response = view(y, "y", x.size());
    require(half_width >= 0, "half_width must not be negative");
    Buffer<double> values(x.size());
    compute(threads, [&](Context& c) {
      const Windows windows = sliding_windows(sites.size(), half_width);
      running_fit(sites, weights, response, windows, 1, values.data(), nullptr, nullptr, c);
    });
    return to_array(std::move(values));
  });
  module.def("running_median", [=](const py::tuple& scatter, const Rank& rank, double half_width,
                                   bool with_deleted, int threads) {
    std::vector<py::object> alive;
    const Scatter data = scatter_of(scatter, alive);
    require_finite(scatter[3].cast<Reals>(), "y");
    double total = data.row_w.empty();
    for (const double w : data.row_w) total += w >= 0 ? w : HUGE_VAL;
    const Index m = data.x.size();
    require(m > 0 && total > 0 && total < HUGE_VAL, "there must be rows, with valid weights");
    const Windows windows = windows_of(view(rank, "rank", m), m, half_width);
    Buffer<double> fit(m), deleted(with_deleted ? data.row_y.size() : 0);
    compute(threads, [&](Context& c) {
      running_median(data.rows, data.row_w, data.row_y, windows, fit.data(),
                     with_deleted ? deleted.data() : nullptr, c);
    });
    return py::make_tuple(to_array(std::move(fit)), to_array(std::move(deleted)));
  });
  module.def("running_scores",
             [=](const py::tuple& scatter, const Rank& rank, const Reals& half_widths, int degree,
                 bool with_press, int threads) {
               std::vector<py::object> alive;
               const Scatter data = scatter_of(scatter, alive);
               const Values ranks = view(rank, "rank", data.x.size()),
                            widths = view(half_widths, "half_widths");
               return score_fits(data, widths.size(), with_press, threads,
                                 [&](Index k, double* values, double* reach, Context& c) {
                                   running_fit(data.x, data.w, data.y,
                                               windows_of(ranks, data.x.size(), widths[k]), degree,
                                               values, nullptr, reach, c);
                                   return Buffer<double>();
                                 });
             });
  module.def(
      "running_transposed", [=](const Reals& x, const Reals& w, const Reals& v, const Rank& rank,
                                double half_width, int degree, int threads) {
        const Values sites = view(x, "x"), weights = view(w, "w", x.size()),
                     input = view(v, "v", x.size());
        const Windows windows = windows_of(view(rank, "rank", x.size()), x.size(), half_width);
        Buffer<double> out(x.size());
        compute(threads, [&](Context& c) {
          running_transposed(sites, weights, input.data(), windows, degree, out.data(), c);
        });
        return to_array(std::move(out));
      });
  module.def("find_windows", [=](Index count, const Rank& rank, double half_width) {
    Windows windows = windows_of(view(rank, "rank", count), count, half_width);
    return py::make_tuple(to_array(std::move(windows.low)), to_array(std::move(windows.high)));
  });
  module.def("window_moments",
             [](const Reals& x, const Reals& w, const Rows& low, const Rows& high, int threads) {
               const Values sites = view(x, "x"), weights = view(w, "w", x.size());
               const Windows windows = given_windows(low, high, x.size());
               auto out = compute(
                   threads, [&](Context& c) { return window_moments(sites, weights, windows, c); });
               return py::make_tuple(to_array(std::move(out.weight)), to_array(std::move(out.mean)),
                                     to_array(std::move(out.spread)));
             });
}

void bind_scores(py::module_& module) {
  module.def("score_fit", [](const py::tuple& scatter, const Reals& fit, const Reals& reach,
                             const std::optional<Reals>& deleted, bool with_press) {
    std::vector<py::object> alive;
    const Scatter data = scatter_of(scatter, alive);
    const Index m = data.x.size();
    return score_table({score_fit(data, view(fit, "fit", m).data(), view(reach, "reach", m).data(),
                                  view(deleted, "deleted", m).data(), with_press)});
  });
  module.def("deleted_errors", [](const py::tuple& scatter, const Reals& fit, const Reals& reach,
                                  const std::optional<Reals>& deleted) {
    std::vector<py::object> alive;
    const Scatter data = scatter_of(scatter, alive);
    const Index m = data.x.size();
    return to_array(deleted_errors(data, view(fit, "fit", m).data(), view(reach, "reach", m).data(),
                                   view(deleted, "deleted", m).data()));
  });
  module.def("squared_error",
             [](const Reals& y, const Reals& fit, const std::optional<Reals>& w, int threads) {
               const Values response = view(y, "y"), values = view(fit, "fit", y.size());
               const Values weights = view(w, "w", y.size());
               return compute(threads, [&](Context& c) {
                 return squared_error(response, values, weights, c);
               });
             });
  module.def("residual_sizes", [](const Reals& y, const Reals& fit,
                                  const std::optional<Reals>& factors, int threads) {
    const Values response = view(y, "y"), values = view(fit, "fit", y.size());
    const Values scales = view(factors, "factors", y.size());
    return to_array(
        compute(threads, [&](Context& c) { return residual_sizes(response, values, scales, c); }));
  });
  module.def("median_above", [](const Reals& sizes, double floor, int threads) {
    const Values values = view(sizes, "sizes");
    return compute(threads, [&](Context& c) { return median_above(values, floor, c); });
  });
  module.def("resistant_weights", [](Reals& sizes, const std::optional<Reals>& w, bool is_huber,
                                     double cut, int threads) {
    const Index n = view(sizes, "sizes").size();
    const Values weights = view(w, "w", n);
    double* values = sizes.mutable_data();
    compute(threads, [&](Context& c) {
      resistant_weights(values, n, weights, is_huber ? Loss::kHuber : Loss::kBisquare, cut, c);
    });
    return sizes;
  });
}

}  // namespace

void bind_smooth(py::module_& module) {
  bind_scores(module);
  bind_spline(module);
  bind_running(module);
}

}  // namespace backfit::bindings
