#include "backfit/fit.hpp"

#include <cmath>
#include <limits>
#include <stdexcept>
#include <string>

#include "backfit/additive/automatic.hpp"
#include "backfit/additive/scoring.hpp"
#include "backfit/numeric/cholesky.hpp"
#include "backfit/smooth/spline.hpp"
#include "backfit/smooth/spline_smoother.hpp"

namespace backfit {
namespace {

void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

void check_column(Values column, Index rows, const std::string& name) {
  require(column.size() == rows, name + " must have " + std::to_string(rows) + " rows");
  const double* bad =
      std::find_if(column.begin(), column.end(), [](double v) { return !std::isfinite(v); });
  require(bad == column.end(),
          name + " is not finite in row " + std::to_string(bad - column.begin()));
}

void check_response(Values y, Values weights) {
  require(!y.empty() && y.size() < std::numeric_limits<Row>::max(),
          "y must have between 1 and 2^31 - 2 rows");
  check_column(y, y.size(), "y");
  if (weights.empty()) return;
  check_column(weights, y.size(), "weights");
  require(*std::min_element(weights.begin(), weights.end()) > 0, "weights must be positive");
}

Sites checked_sites(Values x, Index rows, double trace, const std::string& name, Context& context) {
  check_column(x, rows, name);
  Sites sites = find_sites(x, true, context);
  require(trace >= 2 && trace <= static_cast<double>(sites.x.size()),
          "df must lie between that of a line and what the " + std::to_string(sites.x.size()) +
              " distinct values of " + name + " allow");
  return sites;
}

// Summing about the first value keeps the precision of values that lie far from zero.
double mean_of(Values v, Values weights) {
  double mass = 0, moment = 0;
  for (Index i = 0; i < v.size(); ++i) {
    const double w = weights.empty() ? 1 : weights[i];
    mass += w, moment += w * (v[i] - v[0]);
  }
  return v[0] + moment / mass;
}

std::vector<double> less(Values v, double centre) {
  std::vector<double> out(v.begin(), v.end());
  for (double& value : out) value -= centre;
  return out;
}

void check_rank(const Design& lines, Values weights, Context& context) {
  const Eigen::MatrixXd gram = lines.gather(weights, {}, context).gram;
  const Eigen::VectorXd lowered = gram.diagonal() * (1 - 1e-12);  // by more than its rounding
  require(Cholesky(gram.data(), lowered.data(), gram.rows(), context).is_definite(),
          "one predictor is a linear function of the others; leave it out");
}

}  // namespace

std::vector<double> FittedSpline::predict(Values x) const {
  require(!knots.empty() && values.size() == knots.size() && slopes.size() == knots.size(),
          "a spline needs knots, with a value and a slope for each");
  check_column(x, x.size(), "x");
  std::vector<double> out(x.size());
  Context context;
  hermite(knots, values.data(), slopes.data(), x, out.data(), context);
  return out;
}

FittedSpline fit_spline(Values x, Values y, double df, Values weights, int threads) {
  check_response(y, weights);
  Context context(threads);
  const Sites sites = checked_sites(x, y.size(), df, "x", context);
  const Collapsed data = collapse(sites.rows(), weights, y, context);
  const Spline spline(sites.x, data.w);
  const std::vector<double> zeros(sites.x.size());
  FittedSpline fit{{sites.x.begin(), sites.x.end()}, zeros, zeros, spline.lambda_for_df(df), df};
  spline.fit(data.y, fit.lambda, fit.values.data(), fit.slopes.data(), nullptr, nullptr, context);
  for (double& value : fit.values) value += data.centre;
  return fit;
}

std::vector<double> FittedModel::predict(const std::vector<Values>& columns) const {
  require(!terms.empty() && columns.size() == terms.size(), "each term needs one column");
  std::vector<double> out(columns[0].size(), intercept);
  for (std::size_t j = 0; j < terms.size(); ++j) {
    require(columns[j].size() == columns[0].size(), "the columns must have the same length");
    const std::vector<double> values = terms[j].predict(columns[j]);
    for (std::size_t i = 0; i < out.size(); ++i) out[i] += values[i];
  }
  return out;
}

FittedModel fit_additive_model(const std::vector<SplineTerm>& terms, Values y, Values weights,
                               int threads) {
  check_response(y, weights);
  require(!terms.empty(), "a model needs at least one term");
  Context context(threads);

  // The design holds the constant and each term's line, and the smoothers what is left.
  Design design(y.size());
  const std::vector<double> ones(y.size(), 1.0);
  design.add({ones, {}, 0, {}});
  std::vector<double> centres;
  std::vector<std::vector<double>> lines(terms.size());
  std::vector<std::unique_ptr<Smoother>> smoothers;
  for (std::size_t j = 0; j < terms.size(); ++j) {
    const double trace = terms[j].df + 1;
    Sites sites = checked_sites(terms[j].x, y.size(), trace, "term " + std::to_string(j), context);
    smoothers.push_back(make_spline_smoother(std::move(sites), SplineRule::kFinalDf, trace));
    centres.push_back(mean_of(terms[j].x, weights));
    lines[j] = less(terms[j].x, centres[j]);
    design.add({lines[j], {}, 0, {}});
  }
  check_rank(design, weights, context);

  const double level = mean_of(y, weights);
  const std::vector<double> response = less(y, level);
  const auto link = make_link("identity");
  const auto variance = make_power_variance(0);
  ExponentialFamily gaussian(response, weights, *link, *variance);
  LeastSquares solver;
  Backfitter backfitter(design, solver, std::move(smoothers), true, context);
  const ScoringResult result =
      local_scoring(gaussian, backfitter, {},
                    backfitter.start(Eigen::VectorXd::Zero(design.columns())), {}, context);
  if (!result.converged) throw std::runtime_error("backfitting did not converge");

  FittedModel model{level + result.state.coef[0], {}};
  for (std::size_t j = 0; j < terms.size(); ++j) {
    const Buffer<double>& x = backfitter.smoother(j).sites().x;
    const Curve& curve = result.state.curves[j];
    const double slope = result.state.coef[static_cast<Index>(j) + 1];
    FittedSpline term{
        {x.begin(), x.end()}, {}, {}, backfitter.smoother(j).parameter(), terms[j].df};
    for (std::size_t s = 0; s < x.size(); ++s) {
      term.values.push_back(curve.values[s] + slope * (x[s] - centres[j]));
      term.slopes.push_back(curve.slopes[s] + slope);
    }
    model.terms.push_back(std::move(term));
  }
  return model;
}

FittedModel fit_automatic_model(const std::vector<Values>& columns, Values y, Values weights,
                                int threads) {
  check_response(y, weights);
  require(!columns.empty(), "a model needs at least one term");
  Context context(threads);
  Design lines(y.size());
  const std::vector<double> ones(y.size(), 1.0);
  lines.add({ones, {}, 0, {}});
  std::vector<std::vector<double>> centred(columns.size());
  std::vector<Sites> sites;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    sites.push_back(checked_sites(columns[j], y.size(), 2, "term " + std::to_string(j), context));
    centred[j] = less(columns[j], mean_of(columns[j], weights));
    lines.add({centred[j], {}, 0, {}});
  }
  check_rank(lines, weights, context);

  FittedModel model{mean_of(y, weights), {}};
  const std::vector<double> response = less(y, model.intercept);
  for (const AutomaticCurve& curve :
       fit_automatic_curves(columns, sites, response, weights, context)) {
    const CubicBasis basis(curve.knots);
    const auto at_knots = [&](int derivative) {
      const Vector found = basis.evaluate(curve.knots, derivative) * curve.coefficients;
      return std::vector<double>(found.begin(), found.end());
    };
    model.terms.push_back({{curve.knots.begin(), curve.knots.end()},
                           at_knots(0),
                           at_knots(1),
                           curve.lambda,
                           curve.df});
  }
  return model;
}

}  // namespace backfit
