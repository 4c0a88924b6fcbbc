#include "backfit/additive/family.hpp"

#include "common.hpp"

namespace backfit::bindings {
namespace {

// inverse(eta) returns (mean, d mean / d eta).
class PythonLink final : public Link {
 public:
  PythonLink(py::function link, py::function inverse)
      : link_(std::move(link)), inverse_(std::move(inverse)) {}
  bool is_thread_safe() const override { return false; }
  double link(double mean) const override {
    py::gil_scoped_acquire acquire;
    return link_(mean).cast<double>();
  }
  void inverse(const double* eta, Index n, Means out) const override {
    py::gil_scoped_acquire acquire;
    const py::tuple result = inverse_(Reals(n, eta));
    copy_rows(result[0], "the inverse link", n, out.mean);
    copy_rows(result[1], "the derivative of the link", n, out.slope);
    for (Index i = 0; i < n; ++i) out.complement[i] = 1 - out.mean[i];
  }

 private:
  py::function link_, inverse_;
};

// evaluate(y, mean) returns (variance, unit deviance).
class PythonVariance final : public Variance {
 public:
  explicit PythonVariance(py::function evaluate) : evaluate_(std::move(evaluate)) {}
  bool is_thread_safe() const override { return false; }
  void evaluate(const double* y, const double* mean, const double*, Index n, double* variance,
                double* deviance) const override {
    py::gil_scoped_acquire acquire;
    const py::tuple result = evaluate_(Reals(n, y), Reals(n, mean));
    copy_rows(result[0], "the variance", n, variance);
    copy_rows(result[1], "the deviance", n, deviance);
  }

 private:
  py::function evaluate_;
};

}  // namespace

void bind_family(py::module_& module) {
  py::class_<Link>(module, "Link")
      .def_static("named", [](const std::string& name) { return make_link(name); })
      .def_static("custom",
                  [](py::function link, py::function inverse) -> std::unique_ptr<Link> {
                    return std::make_unique<PythonLink>(std::move(link), std::move(inverse));
                  })
      .def_static("power", &make_power_link)
      .def_static("asymmetric", &make_asymmetric_link)
      .def_static("bent",
                  [](const std::string& base, const Reals& knots, const Reals& log_slopes) {
                    require(knots.size() > 0, "there are no knots");
                    return make_bent_link(make_link(base), view(knots, "knots"),
                                          view(log_slopes, "log_slopes", knots.size()));
                  })
      .def("link", &Link::link)
      .def("inverse", [](const Link& self, const Reals& eta, int threads) {
        const Values at = view(eta, "eta");
        Buffer<double> mean(at.size()), complement(at.size()), slope(at.size());
        const auto rows = [&](Index begin, Index end) {
          self.inverse(at.data() + begin, end - begin,
                       {mean.data() + begin, complement.data() + begin, slope.data() + begin});
        };
        compute(threads, [&](Context& c) {
          self.is_thread_safe() ? c.for_chunks(at.size(), rows) : rows(0, at.size());
        });
        return py::make_tuple(to_array(std::move(mean)), to_array(std::move(complement)),
                              to_array(std::move(slope)));
      });

  py::class_<Variance>(module, "Variance")
      .def_static("binomial", &make_binomial_variance)
      .def_static("negative_binomial", &make_negative_binomial_variance)
      .def_static("power", &make_power_variance)
      .def_static("custom",
                  [](py::function evaluate) -> std::unique_ptr<Variance> {
                    return std::make_unique<PythonVariance>(std::move(evaluate));
                  })
      .def("evaluate",
           [](const Variance& self, const Reals& y, const Reals& mean, const Reals& complement) {
             const Index n = view(y, "y").size();
             const Values m = view(mean, "mean", n), c = view(complement, "complement", n);
             Buffer<double> variance(n), deviance(n);
             compute(1, [&](Context&) {
               self.evaluate(y.data(), m.data(), c.data(), n, variance.data(), deviance.data());
             });
             return py::make_tuple(to_array(std::move(variance)), to_array(std::move(deviance)));
           });
}

}  // namespace backfit::bindings
