#include "backfit/additive/local_likelihood.hpp"
#include "common.hpp"

namespace backfit::bindings {
namespace {

// The tree is built once, and serves all calls.
std::unique_ptr<LocalSources> make_sources(const Reals& x, const Reals& w,
                                           const std::optional<Reals>& extra, int shape,
                                           int weighting, int degree, double mass, int threads) {
  const Points points = finite_points(x, "x");
  require(points.size > 0, "there are no sources");
  require(shape >= 0 && shape < 6 && weighting >= 0 && weighting < 5 && degree >= 0 && degree <= 2,
          "unknown rule");
  const LocalRule rule{KernelShape(shape), Weighting(weighting), degree, mass};
  const bool has_edges = rule.weighting == Weighting::kGasserMuller;
  require(extra.has_value() == (rule.weighting >= Weighting::kGasserMuller), "extra is misplaced");
  const Values weights = view(w, "w", points.size);
  const Values more = view(extra, "extra", points.size + has_edges);
  return compute(threads, [&](Context& c) {
    return std::make_unique<LocalSources>(points, weights, more, rule, c);
  });
}

LocalTargets targets_of(const LocalSources& sources, const Reals& at, const Reals& radii,
                        int derivative) {
  const Points points = finite_points(at, "at", sources.tree.dims());
  require(derivative >= 0 && derivative <= 2, "derivative must be 0, 1 or 2");
  return {points, view(radii, "radii", radii.size() == 1 ? 1 : points.size), derivative};
}

py::tuple fit(const LocalSources& self, const Reals& at, const Reals& radii, int derivative,
              const Reals& y, const std::optional<Reals>& noise, const std::optional<Rows>& own,
              int threads) {
  const LocalTargets targets = targets_of(self, at, radii, derivative);
  const Index m = self.tree.size(), size = targets.at.size, count = responses(y, "y", m);
  const Values noises = view(noise, "noise", m);
  const View<Row> owners = view(own, "own", size);
  for (Row owner : owners) require(owner < m, "own is out of range");
  Buffer<double> values(count * size), reach(size), variance(noise ? size : 0), deleted(size);
  compute(threads, [&](Context& c) {
    local_fit(self, targets, y.data(), count, noises, owners,
              {values.data(), reach.data(), noise ? variance.data() : nullptr, deleted.data()}, c);
  });
  return py::make_tuple(to_matrix(std::move(values), count, size), to_array(std::move(reach)),
                        to_array(std::move(variance)), to_array(std::move(deleted)));
}

py::tuple means(const LocalSources& self, double bandwidth, const Reals& y, bool with_deleted,
                int threads) {
  const LocalRule& rule = self.rule;
  require(rule.shape == KernelShape::kGaussian && rule.weighting == Weighting::kPolynomial &&
              rule.degree == 0 && bandwidth > 0,
          "the rule must be a Gaussian mean");
  const Index m = self.tree.size();
  const Values response = view(y, "y", m);
  Buffer<double> values(m), reach(m), deleted(with_deleted ? m : 0);
  compute(threads, [&](Context& c) {
    gaussian_means(self, bandwidth, response.data(),
                   {values.data(), reach.data(), nullptr, with_deleted ? deleted.data() : nullptr},
                   c);
  });
  return py::make_tuple(to_array(std::move(values)), to_array(std::move(reach)),
                        to_array(std::move(deleted)));
}

py::tuple rings(const LocalSources& self, double extent, Index count, const Reals& y, int threads) {
  require(extent > 0 && count > 0 && count <= 1000, "the rings are out of range");
  const Values response = view(y, "y", self.tree.size());
  Buffer<double> sums(2 * count * self.tree.size()), radii(count);
  compute(threads, [&](Context& c) {
    ring_sums(self, extent, count, response.data(), sums.data(), radii.data(), c);
  });
  return py::make_tuple(to_array(std::move(sums)), to_array(std::move(radii)));
}

py::array transposed(const LocalSources& self, const Reals& at, const Reals& radii, const Reals& v,
                     int threads) {
  const LocalTargets targets = targets_of(self, at, radii, 0);
  const Values input = view(v, "v", targets.at.size);
  Buffer<double> out(self.tree.size());
  compute(threads,
          [&](Context& c) { local_transposed(self, targets, input.data(), out.data(), c); });
  return to_array(std::move(out));
}

py::array rows(const LocalSources& self, const Reals& at, const Reals& radii, int derivative,
               int threads) {
  const LocalTargets targets = targets_of(self, at, radii, derivative);
  Buffer<double> out(targets.at.size * self.tree.size());
  compute(threads, [&](Context& c) { local_rows(self, targets, out.data(), c); });
  return to_matrix(std::move(out), targets.at.size, self.tree.size());
}

py::array likelihood(const LocalSources& self, const Reals& at, const Reals& radii, const Reals& y,
                     const Link& link, const Variance& variance, double start, int threads) {
  const LocalTargets targets = targets_of(self, at, radii, 0);
  require(self.rule.weighting == Weighting::kPolynomial, "the rule must be a local polynomial");
  const Values response = view(y, "y", self.tree.size());
  const Index size = targets.at.size;
  Buffer<double> out(2 * size);
  compute(threads, [&](Context& c) {
    local_likelihood(self, targets, response, link, variance, start, out.data(), out.data() + size,
                     c);
  });
  return to_matrix(std::move(out), 2, size);
}

py::array radii(const Reals& x, const Reals& masses, const std::optional<Reals>& spread,
                double mass, const Reals& at, int threads) {
  const Points points = finite_points(x, "x"), targets = finite_points(at, "at", points.dims);
  require(points.size > 0, "there are no sources");
  const Values counts = view(masses, "masses", points.size);
  const Values spreads = view(spread, "spread", points.size);
  return to_array(compute(threads, [&](Context& c) {
    return neighbour_radii(points, counts, spreads, mass, targets, c);
  }));
}

py::array nearest(const Reals& x, const Reals& at, int threads) {
  const Points points = finite_points(x, "x"), targets = finite_points(at, "at", points.dims);
  require(points.size > 0, "there are no sources");
  Buffer<Row> out(targets.size);
  compute(threads, [&](Context& c) {
    const KdTree tree(points, c);
    c.for_chunks(targets.size, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) out[i] = tree.order()[tree.nearest(targets[i]).position];
    });
  });
  return to_array(std::move(out));
}

}  // namespace

void bind_local(py::module_& module) {
  py::class_<LocalSources>(module, "LocalSources")
      .def(py::init(&make_sources))
      .def("fit", &fit)
      .def("gaussian_means", &means)
      .def("rings", &rings)
      .def("transposed", &transposed)
      .def("rows", &rows)
      .def("likelihood", &likelihood);
  module.def("neighbour_radii", &radii);
  module.def("nearest", &nearest);
}

}  // namespace backfit::bindings
