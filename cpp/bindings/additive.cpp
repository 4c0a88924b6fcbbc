#include "backfit/additive/scoring.hpp"
#include "backfit/smooth/running.hpp"
#include "backfit/smooth/spline_smoother.hpp"
#include "design.hpp"

namespace backfit::bindings {
namespace {

// A recipe for a smoother, so that those of a model can be built side by side without the GIL.
struct SmootherPlan {
  Reals x;
  bool merge_ties;
  std::function<std::unique_ptr<Smoother>(Sites)> make;
};

SmootherPlan spline_plan(const Reals& x, const std::string& rule, double setting) {
  require(rule == "lam" || rule == "final" || rule == "marginal", "unknown rule: " + rule);
  const SplineRule chosen = rule == "lam"     ? SplineRule::kLambda
                            : rule == "final" ? SplineRule::kFinalDf
                                              : SplineRule::kMarginalDf;
  return {x, true,
          [=](Sites sites) { return make_spline_smoother(std::move(sites), chosen, setting); }};
}

SmootherPlan running_plan(const Reals& x, bool merge_ties, const std::optional<Reals>& rank,
                          double half_width, int degree) {
  require(half_width >= 0, "half_width must not be negative");
  const Values given = view(rank, "rank");
  return {x, merge_ties, [=, ranks = std::vector<double>(given.begin(), given.end())](Sites sites) {
            if (!ranks.empty() && ranks.size() != sites.x.size())
              throw std::invalid_argument("rank must have one entry a site");
            Windows windows = find_windows(sites.rows().sites(), ranks, half_width);
            return make_running_smoother(std::move(sites), std::move(windows), degree);
          }};
}

// Hands each smooth to a Python object, which also takes out any straight line.
class PythonSmoother final : public Smoother {
 public:
  PythonSmoother(Sites sites, py::handle term) : Smoother(std::move(sites)), term_(term) {}
  bool keeps_lines() const override { return false; }
  bool is_penalized() const override { return false; }
  double parameter() const override { return 0; }
  // This may run on a worker, so Python hears of it with the next smooth.
  void reweight(Values w, double, Context&) override { w_ = w, is_stale_ = true; }
  void smooth(const double* wy, double* fit, double* slope, Context&) override {
    py::gil_scoped_acquire acquire;
    const Index m = w_.size();
    if (std::exchange(is_stale_, false)) term_.attr("reweight")(Reals(m, w_.data()));
    const Reals found = py::cast<Reals>(term_.attr("smooth")(Reals(m, wy)));
    std::copy_n(view(found, "the smooth", m).data(), m, fit);
    std::fill_n(slope, m, 0.0);
  }

 private:
  py::handle term_;
  Values w_;
  bool is_stale_ = false;
};

// `site` is each row's site, or NaN.
SmootherPlan python_plan(const Reals& site, py::handle term) {
  return {site, true,
          [term](Sites sites) { return std::make_unique<PythonSmoother>(std::move(sites), term); }};
}

std::vector<std::unique_ptr<Smoother>> build(const std::vector<SmootherPlan>& plans, Index n,
                                             Context& context) {
  const Index count = static_cast<Index>(plans.size());
  std::vector<std::unique_ptr<Smoother>> smoothers(count);
  context.for_each(count, 4 * count * n, [&](Index j) {
    Sites sites = find_sites({plans[j].x.data(), n}, plans[j].merge_ties, context);
    if (sites.x.empty()) throw std::invalid_argument("a smoother needs at least one observed row");
    smoothers[j] = plans[j].make(std::move(sites));
  });
  return smoothers;
}

// Hands the coefficient step to a Python object with the same members.
class PythonSolver final : public CoefficientSolver {
 public:
  PythonSolver(py::handle solver, Index columns) : solver_(solver), columns_(columns) {}
  Eigen::VectorXd restart(const Design&, Values w, Values residual, const Eigen::VectorXd& coef,
                          Context&) override {
    py::gil_scoped_acquire acquire;
    // These views last for the call only.
    const auto lend = [](Values v) { return py::array_t<double>(v.size(), v.data(), py::none()); };
    return call("restart", coef.size(), lend(w), lend(residual), to_array(coef));
  }
  std::optional<bool> has_settled() override {
    py::gil_scoped_acquire acquire;
    return solver_.attr("has_settled").cast<std::optional<bool>>();
  }
  Eigen::VectorXd step(const Eigen::VectorXd& score, const Eigen::VectorXd& coef) override {
    py::gil_scoped_acquire acquire;
    return call("step", coef.size(), to_array(score), to_array(coef));
  }
  double penalty(const Eigen::VectorXd& coef) override {
    py::gil_scoped_acquire acquire;
    return solver_.attr("penalty")(to_array(coef)).cast<double>();
  }
  Eigen::VectorXd expand(const Eigen::VectorXd& coef) override {
    py::gil_scoped_acquire acquire;
    return call("expand", columns_, to_array(coef));
  }

 private:
  template <class... Arguments>
  Eigen::VectorXd call(const char* method, Index size, const Arguments&... arguments) {
    return to_vector(py::cast<Reals>(solver_.attr(method)(arguments...)), method, size);
  }
  py::handle solver_;
  Index columns_;
};

py::dict fit_additive(const OwningDesign& design, const std::vector<SmootherPlan>& plans,
                      Likelihood& likelihood, const std::optional<Reals>& offset,
                      const py::object& solver, const Reals& start, bool modified, double tolerance,
                      int steps, const py::object& progress, int threads) {
  const Index n = design.design.rows();
  require(n > 0, "there are no rows");
  for (const SmootherPlan& plan : plans) view(plan.x, "x", n);
  require(likelihood.rows() == n, "the likelihood has other rows");
  const Values shift = view(offset, "offset", n);
  require(!solver.is_none() || design.design.columns() == design.design.core_columns(),
          "a group needs a solver");
  const Eigen::VectorXd coef =
      to_vector(start, "start", solver.is_none() ? design.design.columns() : start.size());
  struct Kept {
    Buffer<double> x, w;
    double parameter;
  };
  std::vector<Kept> kept(plans.size());
  ScoringResult result = compute(threads, [&](Context& context) {
    LeastSquares plain;
    PythonSolver custom(solver, design.design.columns());
    CoefficientSolver& chosen = solver.is_none() ? static_cast<CoefficientSolver&>(plain) : custom;
    if (!progress.is_none()) {
      context.on_advance([&] {
        py::gil_scoped_acquire acquire;
        progress();
      });
    }
    Backfitter backfitter(design.design, chosen, build(plans, n, context), modified, context);
    ScoringResult out = local_scoring(likelihood, backfitter, shift, backfitter.start(coef),
                                      {tolerance, steps}, context);
    const Index count = static_cast<Index>(plans.size());
    context.for_each(count, count * n, [&](Index j) {
      const Values w = backfitter.site_weights(j);
      kept[j] = {backfitter.smoother(j).sites().x,
                 {w.begin(), w.end()},
                 backfitter.smoother(j).parameter()};
    });
    return out;
  });
  py::list curves;
  for (std::size_t j = 0; j < plans.size(); ++j) {
    Curve& curve = result.state.curves[j];
    curves.append(py::make_tuple(to_array(std::move(kept[j].x)), to_array(std::move(kept[j].w)),
                                 to_array(std::move(curve.values)),
                                 to_array(std::move(curve.slopes)), kept[j].parameter));
  }
  using py::literals::operator""_a;
  return py::dict("coef"_a = to_array(result.state.coef), "curves"_a = curves,
                  "eta"_a = to_array(std::move(result.eta)), "w"_a = to_array(std::move(result.w)),
                  "residual"_a = to_array(std::move(result.residual)),
                  "deviance"_a = result.deviance, "steps"_a = result.steps,
                  "sweeps"_a = result.sweeps, "converged"_a = result.converged);
}

}  // namespace

void bind_additive(py::module_& module) {
  py::class_<SmootherPlan>(module, "SmootherPlan")
      .def_static("spline", &spline_plan)
      .def_static("running", &running_plan)
      .def_static("python", &python_plan, py::keep_alive<0, 2>());
  py::register_exception<OutsideDomain>(module, "OutsideDomain", PyExc_ValueError);
  module.def("fit_additive", &fit_additive);
}

}  // namespace backfit::bindings
