#include "backfit/additive/automatic.hpp"

#include <cmath>

#include "backfit/additive/coordinates.hpp"
#include "backfit/additive/design.hpp"
#include "backfit/additive/knots.hpp"
#include "backfit/penalized/search.hpp"

namespace backfit {
namespace {

constexpr Index kMostKnots = 1000;
constexpr int kMostRounds = 8;

// With about twice as many knots as df, a fit is within 5% of a standard error of the exact one.
Index knots_for(double df, double per_df) {
  return std::min(static_cast<Index>(std::ceil(per_df * df + 6)), kMostKnots);
}

double df_alone(const Sites& sites, Values weights, Values response, Context& context) {
  const Collapsed data = collapse(sites.rows(), weights, response, context);
  return pilot_df({sites.x, data.w, data.y, data.within, static_cast<double>(response.size())},
                  context);
}

// Fits on the knots of the curves, and fills in the rest of them.
void fit_on_knots(const std::vector<Values>& predictors, const std::vector<Sites>& sites, Values y,
                  Values weights, std::vector<AutomaticCurve>& curves, Context& context) {
  Design design(y.size());
  ColumnMap map;
  std::vector<Penalty> penalties;
  for (std::size_t j = 0; j < curves.size(); ++j) {
    const Collapsed data = collapse(sites[j].rows(), weights, y, context);
    SplineCoordinates own =
        curve_coordinates(curves[j].knots, sites[j].x, data.w, false, false, context);
    design.add({{}, {}, 0, {{CubicBasis(curves[j].knots), predictors[j]}}});
    penalties.push_back({map.coordinates(), std::move(own.penalty)});
    map.add(std::move(own.transform));
  }
  // The columns are centred, so the constant only takes one row from the criterion.
  const auto system = std::make_shared<PenalizedSystem>(
      PenalizedSystem{map.reduce(design.gather(weights, y, context), context),
                      Vector::Zero(map.coordinates()), y.size() - 1, std::nullopt});
  const Vector unknown = Vector::Constant(static_cast<Index>(curves.size()), std::nan(""));
  const auto [rho, fit] =
      SmoothnessSearch(system, penalties, unknown).run(Criterion::kReml, unknown, true, context);

  const Matrix coefficients = map.expand(fit->coordinates(), context);
  const Vector shares = 1 - fit->inverse(context).diagonal().array() * fit->penalty().array();
  for (Index j = 0, column = 0; j < rho.size(); ++j) {
    const Index width = design.blocks()[j].columns();
    curves[j].coefficients = coefficients.middleRows(std::exchange(column, column + width), width);
    curves[j].lambda = std::exp(rho[j]);
    curves[j].df = shares.segment(penalties[j].first, penalties[j].diagonal.size()).sum();
  }
}

}  // namespace

std::vector<AutomaticCurve> fit_automatic_curves(const std::vector<Values>& predictors,
                                                 const std::vector<Sites>& sites, Values y,
                                                 Values weights, Context& context) {
  const std::size_t count = predictors.size();
  std::vector<AutomaticCurve> curves(count);
  std::vector<Index> knots(count, 0);
  std::vector<std::vector<double>> values(count, std::vector<double>(y.size(), 0.0));
  std::vector<double> residual(y.begin(), y.end()), partial(y.size());
  for (int round = 0; round < kMostRounds; ++round) {
    bool has_grown = false;
    for (std::size_t j = 0; j < count; ++j) {
      for (Index i = 0; i < y.size(); ++i) partial[i] = residual[i] + values[j][i];
      const double df = std::max(df_alone(sites[j], weights, partial, context), curves[j].df);
      if (knots[j] >= std::min(knots_for(df, 2), static_cast<Index>(sites[j].x.size()))) continue;
      knots[j] = knots_for(df, 2.6), has_grown = true;
      const Collapsed data = collapse(sites[j].rows(), weights, y, context);
      curves[j].knots = place_knots(sites[j].x, data.w, knots[j], false);
    }
    if (!has_grown) break;
    fit_on_knots(predictors, sites, y, weights, curves, context);
    residual.assign(y.begin(), y.end());
    for (std::size_t j = 0; j < count; ++j) {
      Design own(y.size());
      own.add({{}, {}, 0, {{CubicBasis(curves[j].knots), predictors[j]}}});
      own.times(curves[j].coefficients.data(), values[j].data(), context);
      for (Index i = 0; i < y.size(); ++i) residual[i] -= values[j][i];
    }
  }
  return curves;
}

}  // namespace backfit
