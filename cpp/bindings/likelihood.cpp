#include "backfit/additive/ordinal.hpp"
#include "backfit/additive/risk_sets.hpp"
#include "design.hpp"

namespace backfit::bindings {
namespace {

// Likelihoods borrow their arrays, so these must need no conversion, and are kept alive.
using Exact = py::array_t<double, py::array::c_style>;
using ExactRows = py::array_t<Row, py::array::c_style>;

template <class T>
View<T> borrow(const py::array_t<T, py::array::c_style>& array, const char* name, Index size) {
  require(array.ndim() == 1 && array.size() == size, std::string(name) + " has the wrong shape");
  return {array.data(), size};
}

Values borrow(const std::optional<Exact>& array, const char* name, Index size) {
  return array ? borrow(*array, name, size) : Values();
}

py::tuple evaluate(Likelihood& self, const Reals& eta, int threads) {
  const Values at = view(eta, "eta", self.rows());
  Buffer<double> w(at.size()), residual(at.size());
  const double deviance = compute(
      threads, [&](Context& c) { return self.evaluate(at.data(), w.data(), residual.data(), c); });
  return py::make_tuple(deviance, to_array(std::move(w)), to_array(std::move(residual)));
}

py::array times(const CoupledLikelihood& self, const Reals& v, int threads) {
  require(self.is_evaluated(), "the likelihood has no valid evaluation");
  const Values values = view(v, "v", self.rows());
  Buffer<double> out(values.size());
  compute(threads, [&](Context& c) { self.times(values.data(), out.data(), c); });
  return to_array(std::move(out));
}

// Hands a coupled likelihood to a Python object with the methods `score` and `couple`.
class PythonCoupled final : public CoupledLikelihood {
 public:
  PythonCoupled(py::object own, Index rows, bool ignores_level)
      : own_(std::move(own)), rows_(rows), ignores_level_(ignores_level) {}
  Index rows() const override { return rows_; }
  bool ignores_level() const override { return ignores_level_; }

 private:
  double score(const double* eta, double* w, double* score, Context&) override {
    py::gil_scoped_acquire acquire;
    const py::tuple found = own_.attr("score")(Reals(rows_, eta));
    copy_rows(found[1], "the weights", rows_, w), copy_rows(found[2], "the score", rows_, score);
    return found[0].cast<double>();
  }
  void couple(const double* v, double* out, Context&) const override {
    py::gil_scoped_acquire acquire;
    copy_rows(own_.attr("couple")(Reals(rows_, v)), "the product", rows_, out);
  }

  py::object own_;
  Index rows_;
  bool ignores_level_;
};

// A likelihood that update(eta) replaces between scoring steps, unless that returns None.
class Reshaped final : public Likelihood {
 public:
  Reshaped(py::object first, py::function update) : update_(std::move(update)) {
    now_ = first.cast<Likelihood*>(), alive_ = std::move(first);
    require(now_ && !now_->coupled(), "the likelihood must be that of a family");
  }
  Index rows() const override { return now_->rows(); }
  double row_limit() const override { return now_->row_limit(); }
  double evaluate(const double* eta, double* w, double* residual, Context& context) override {
    return now_->evaluate(eta, w, residual, context);
  }
  bool update_parameters(const double* eta) override {
    py::gil_scoped_acquire acquire;
    py::object next = update_(Reals(rows(), eta));
    if (next.is_none()) return false;
    require(next.cast<Likelihood&>().rows() == rows(), "the likelihood has other rows");
    now_ = next.cast<Likelihood*>(), alive_ = std::move(next);
    return true;
  }

 private:
  py::function update_;
  py::object alive_;
  Likelihood* now_;
};

py::array set_table(const RiskSets& self) {
  Buffer<double> table;
  for (const RiskSets::Set& s : self.sets())
    table.insert(table.end(), {1.0 * s.end, 1.0 * s.is_first, s.weight, s.log_sum, s.mass, s.bridge,
                               s.hazard, s.hazard_before, s.hazard_variance});
  return to_matrix(std::move(table), static_cast<Index>(self.sets().size()), 9);
}

py::array set_means(const RiskSets& self, const OwningDesign& design, const Rows& picked,
                    Index last, const Reals& last_mean) {
  const Index p = design.design.core_columns(), count = static_cast<Index>(self.sets().size());
  const View<Row> sets = view(picked, "picked");
  const Values start = view(last_mean, "last_mean", p);
  require(design.design.rows() == self.rows() && last >= -1, "the design has other rows");
  for (Index m = 0; m < sets.size(); ++m)
    require(sets[m] > (m ? sets[m - 1] : last) && sets[m] < count, "picked must ascend");
  Buffer<double> out(sets.size() * p);
  compute(1,
          [&](Context& c) { self.means(design.design, sets, last, start.data(), out.data(), c); });
  return to_matrix(std::move(out), sets.size(), p);
}

}  // namespace

void bind_likelihood(py::module_& module) {
  const auto exact = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<Likelihood>(module, "Likelihood").def("evaluate", &evaluate);
  py::class_<ExponentialFamily, Likelihood>(module, "ExponentialFamily")
      .def(py::init([](const Exact& y, const std::optional<Exact>& prior, const Link& link,
                       const Variance& variance, double cut) {
             return ExponentialFamily(borrow(y, "y", y.size()), borrow(prior, "prior", y.size()),
                                      link, variance, cut);
           }),
           exact("y"), exact("prior"), py::arg("link"), py::arg("variance"), py::arg("cut"),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>(),
           py::keep_alive<1, 5>());
  py::class_<CoupledLikelihood, Likelihood>(module, "CoupledLikelihood").def("times", &times);
  py::class_<PythonCoupled, CoupledLikelihood>(module, "PythonCoupled")
      .def(py::init<py::object, Index, bool>());
  py::class_<Reshaped, Likelihood>(module, "Reshaped").def(py::init<py::object, py::function>());

  py::class_<RiskSets, CoupledLikelihood>(module, "RiskSets")
      .def(py::init([](const Rows& strata, const Reals& time, const Exact& events,
                       const std::optional<Exact>& prior, bool is_efron) {
             const Index n = events.size();
             const View<Row> groups = view(strata, "strata", n);
             const Values times = view(time, "time", n), counts = borrow(events, "events", n);
             const Values weights = borrow(prior, "prior", n);
             py::gil_scoped_release release;
             return RiskSets(groups, times, counts, weights, is_efron);
           }),
           py::arg("strata"), py::arg("time"), exact("events"), exact("prior"), py::arg("is_efron"),
           py::keep_alive<1, 4>(), py::keep_alive<1, 5>())
      .def("table", &set_table)
      .def("means", &set_means);

  py::class_<OrderedClasses, CoupledLikelihood>(module, "OrderedClasses")
      .def(py::init([](const ExactRows& classes, Index count, const std::optional<Exact>& prior,
                       bool is_normal) {
             const View<Row> codes = borrow(classes, "classes", classes.size());
             require(count > 1 && count <= codes.size(), "count is out of range");
             for (Row code : codes) require(code >= 0 && code < count, "a class is out of range");
             return OrderedClasses(codes, count, borrow(prior, "prior", codes.size()), is_normal);
           }),
           exact("classes"), py::arg("count"), exact("prior"), py::arg("is_normal"),
           py::keep_alive<1, 2>(), py::keep_alive<1, 4>())
      .def("cuts", [](const OrderedClasses& self) {
        require(self.is_evaluated(), "the likelihood has no valid evaluation");
        const auto copy = [](Values v) { return py::array_t<double>(v.size(), v.data()); };
        const OrderedClasses::Band& band = self.cut_information();
        return py::make_tuple(copy(self.cuts()), copy(band.diagonal), copy(band.beside),
                              copy(self.crossed()));
      });
}

}  // namespace backfit::bindings
