#include "backfit/adaptive/hinges.hpp"

#include <limits>

#include "common.hpp"

namespace backfit::bindings {
namespace {

py::tuple hinge_search(const std::vector<Reals>& x, const std::vector<Reals>& knots,
                       const std::vector<int>& sources, const Reals& y,
                       const std::optional<Reals>& w, int degree, int max_terms, int max_steps,
                       int end_span, double min_gain, bool pairs, int threads) {
  const Values response = view(y, "y"), weights = view(w, "w", y.size());
  require(y.size() > 0 && y.size() < std::numeric_limits<Row>::max(), "y has the wrong length");
  require(knots.size() == x.size() && sources.size() == x.size(),
          "each predictor needs knots and a source");
  require(min_gain >= 0, "min_gain must not be negative");
  std::vector<HingePredictor> predictors;
  for (std::size_t j = 0; j < x.size(); ++j) {
    require(knots[j].size() > 0, "knots must not be empty");
    predictors.push_back({view(x[j], "x", y.size()), view(knots[j], "knots"), sources[j]});
  }
  const HingeSettings settings{degree, max_terms, max_steps, end_span, min_gain, pairs};
  const HingePath path = compute(threads, [&](Context& context) {
    return search_hinges(predictors, response, weights, settings, context);
  });
  py::list terms;
  for (const HingeTerm& t : path.terms)
    terms.append(py::make_tuple(t.parent, t.predictor, t.knot, t.sign, t.step));
  return py::make_tuple(terms, path.triangle, path.effects, path.rss);
}

}  // namespace

void bind_hinges(py::module_& module) { module.def("hinge_search", &hinge_search); }

}  // namespace backfit::bindings
