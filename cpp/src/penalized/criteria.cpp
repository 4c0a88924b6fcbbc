// The criteria of a search for smoothness, and their derivatives.
#include <cmath>

#include "backfit/penalized/search.hpp"

namespace backfit {
namespace {

constexpr double kDifferenceStep = 1e-3;  // in rho

// A prediction criterion is barred from fits that all but interpolate.
double most_df(double rows) { return std::max(0.9 * rows, 2.0); }

}  // namespace

// The term of the criterion in a sum of squares.
SmoothnessSearch::Expansion SmoothnessSearch::misfit(double rss) const {
  if (dispersion_ && criterion_ != Criterion::kGcv)
    return {rss / *dispersion_, 1 / *dispersion_, 0};
  const Index lost = criterion_ == Criterion::kReml ? unpenalized_ : 0;
  const auto n = static_cast<double>(std::max<Index>(system_->rows - lost, 1));
  return {n * std::log(rss), n / rss, -n / rss / rss};
}

// The term of a prediction criterion in the df.
SmoothnessSearch::Expansion SmoothnessSearch::charge(double df) const {
  const auto n = static_cast<double>(system_->rows);
  if (df >= std::max(most_df(n), static_cast<double>(unpenalized_) + 0.5) || df >= n)
    return {HUGE_VAL, 0, 0};
  if (criterion_ != Criterion::kGcv) return {2 * df, 2, 0};
  return {-2 * n * std::log(1 - df / n), 2 * n / (n - df), 2 * n / (n - df) / (n - df)};
}

double SmoothnessSearch::value(PenalizedFit& fit, double extra, Context& context) const {
  if (criterion_ == Criterion::kReml)
    return misfit(fit.penalized_rss() + extra).value + fit.log_determinant();
  return misfit(fit.rss() + extra).value + charge(fit.df(context)).value;
}

// Each chosen penalty times its lambda, as a column over all the coordinates.
Matrix SmoothnessSearch::weighted_penalties(const Vector& rho) const {
  Matrix out = Matrix::Zero(system_->size(), count());
  for (Index k = 0; k < count(); ++k)
    out.col(k).segment(chosen_[k].first, chosen_[k].diagonal.size()) =
        std::exp(rho[k]) * chosen_[k].diagonal;
  return out;
}

// The trace of A left B right for each pair of penalties A and B of the core; 0 for the group's.
Matrix SmoothnessSearch::squared_forms(const Matrix& penalties, const Matrix& left,
                                       const Matrix& right) const {
  Matrix out = Matrix::Zero(count(), count());
  for (Index k = 0; k < count(); ++k) {
    if (is_on_group(k)) continue;
    Vector sums = Vector::Zero(left.rows());
    for (Index i = chosen_[k].first; i < chosen_[k].first + chosen_[k].diagonal.size(); ++i)
      sums += (penalties(i, k) * left.col(i)).cwiseProduct(right.col(i));
    for (Index j = 0; j < count(); ++j) {
      const Index first = chosen_[j].first, size = chosen_[j].diagonal.size();
      if (!is_on_group(j))
        out(j, k) = penalties.col(j).segment(first, size).dot(sums.segment(first, size));
    }
  }
  return out;
}

SmoothnessSearch::Derivatives SmoothnessSearch::reml_derivatives(const Choice& now,
                                                                 Context& context) const {
  PenalizedFit& fit = *now.fit;
  const Index core = system_->core_size();
  const Matrix &v = fit.inverse(context), penalties = weighted_penalties(now.rho);
  const Matrix pulls = fit.coordinates().asDiagonal() * penalties;
  const Vector total = (fit.penalty().head(core).array() > 0).select(fit.penalty().head(core), 1);
  const Matrix shares = penalties.topRows(core).array().colwise() / total.array();

  Vector squares(count()), of_determinant(count());
  Matrix hessian = product(shares.transpose(), shares, context) - squared_forms(penalties, v, v);
  for (Index k = 0; k < count(); ++k) {
    squares[k] = pulls.col(k).dot(fit.coordinates());
    of_determinant[k] = penalties.col(k).head(core).dot(v.diagonal()) - shares.col(k).sum();
    if (!is_on_group(k)) continue;
    const auto [with_core, own] = fit.group_curvature(context);
    for (Index j = 0; j < count(); ++j)
      hessian(j, k) = hessian(k, j) = -penalties.col(j).head(core).dot(with_core);
    of_determinant[k] = -fit.group_df(context), hessian(k, k) = own;
  }
  const auto [_, slope, bend] = misfit(fit.penalized_rss());
  const Vector gradient = slope * squares + of_determinant;
  hessian -= 2 * slope * product(pulls.transpose(), fit.solve(pulls, context), context);
  hessian += bend * squares * squares.transpose();
  hessian.diagonal() += gradient;
  return {gradient, hessian};
}

// The group's row and column of the Hessian are left incomplete.
SmoothnessSearch::Derivatives SmoothnessSearch::prediction_derivatives(const Choice& now,
                                                                       Context& context) const {
  PenalizedFit& fit = *now.fit;
  const Index core = system_->core_size();
  const Matrix &v = fit.inverse(context), penalties = weighted_penalties(now.rho);
  const Matrix pulls = fit.coordinates().asDiagonal() * penalties;
  const Matrix moves = -fit.solve(pulls, context);  // of the coordinates
  const Vector bias = fit.solve(fit.penalty().cwiseProduct(fit.coordinates()), context);
  Matrix sampling = v - symmetric_product(v, fit.penalty().data(), v, context);
  if (system_->sums.group) sampling -= fit.group_spread(context);

  Vector of_rss(count()), of_df(count());
  for (Index k = 0; k < count(); ++k) {
    of_rss[k] = 2 * pulls.col(k).dot(bias);
    of_df[k] = -penalties.col(k).head(core).dot(sampling.diagonal());
    if (!is_on_group(k)) continue;
    const auto [with_core, own] = fit.group_curvature(context);
    of_df[k] = fit.group_df(context) - own + fit.penalty().head(core).dot(with_core);
  }
  const auto [_, slope, bend] = misfit(fit.rss());
  const auto [charged, price, curve] = charge(fit.df(context));
  const Matrix cross = product(Matrix(bias.asDiagonal() * penalties).transpose(), moves, context);
  // The Gram matrix times the moves is minus the pulls, less the penalty times the moves.
  const Matrix moved = -pulls - fit.penalty().asDiagonal() * moves;
  const Vector gradient = slope * of_rss + price * of_df;
  Matrix hessian =
      2 * slope * (product(moves.transpose(), moved, context) + cross + cross.transpose());
  hessian += 2 * price * squared_forms(penalties, v, sampling);
  hessian += bend * of_rss * of_rss.transpose();
  hessian += curve * of_df * of_df.transpose();
  hessian.diagonal() += gradient;
  return {gradient, hessian};
}

SmoothnessSearch::Derivatives SmoothnessSearch::derivatives(const Choice& now,
                                                            Context& context) const {
  if (criterion_ == Criterion::kReml) return reml_derivatives(now, context);
  Derivatives out = prediction_derivatives(now, context);
  for (Index k = 0; k < count(); ++k) {
    if (!is_on_group(k)) continue;
    const Choice beside = at(now.rho + kDifferenceStep * Vector::Unit(count(), k), context);
    const Vector change = prediction_derivatives(beside, context).gradient - out.gradient;
    out.hessian.col(k) = change / kDifferenceStep;
    out.hessian.row(k) = change.transpose() / kDifferenceStep;
  }
  return out;
}

}  // namespace backfit
