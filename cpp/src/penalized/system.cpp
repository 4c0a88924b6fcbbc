#include "backfit/penalized/system.hpp"

#include <cmath>
#include <stdexcept>

namespace backfit {
namespace {

constexpr double kTiny = 1e-300;
constexpr double kRounding = 1e-13;  // What is left of the squares below this share is not data.
// Separation drives weights to zero. A ridge then shortens the steps but leaves their limit.
constexpr double kRidges[] = {0, 1e-13, 1e-11, 1e-8, 1e-4, 1, -1};  // The last is the last resort.

// A product of many factors costs far less than their logarithms.
double sum_of_logs(const Vector& positive) {
  double sum = 0, product = 1;
  for (double value : positive) {
    if (!(value > 1e-100 && value < 1e100 && product > 1e-100 && product < 1e100))
      sum += std::log(product), product = 1;
    product *= value;
  }
  return sum + std::log(product);
}

void clear_row(GroupSums& group, Index i) {
  (group.source ? group.mixing : group.dense).row(i).setZero();
  for (auto& [_, squares] : group.pools) squares.row(i).setZero(), squares.col(i).setZero();
}

}  // namespace

Vector PenalizedSystem::gram_diagonal() const {
  Vector out(size());
  out.head(core_size()) = sums.gram.diagonal();
  if (sums.group) out.tail(sums.group->levels()) = sums.group->mass;
  return out;
}

void PenalizedSystem::switch_off(View<Row> coordinates) {
  if (coordinates.empty()) return;
  std::vector<bool> is_off(core_size());
  for (Row k : coordinates) {
    sums.gram.row(k).setZero(), sums.gram.col(k).setZero();
    sums.gram(k, k) = 1, sums.score[k] = 0;
    is_off[k] = true, ++switched_off;
  }
  if (!sums.group) return;
  auto group = std::make_shared<GroupSums>(*sums.group);
  for (Index i = 0; i < static_cast<Index>(group->dense_columns.size()); ++i)
    if (is_off[group->dense_columns[i]]) clear_row(*group, i);
  for (std::size_t e = 0; e < group->values.size(); ++e)
    if (is_off[group->columns[e]]) group->values[e] = 0;
  sums.group = std::move(group);
}

PenalizedFit::PenalizedFit(std::shared_ptr<const PenalizedSystem> system, Vector penalty,
                           Context& context)
    : system_(std::move(system)), penalty_(std::move(penalty)) {
  const CrossProducts& sums = system_->sums;
  const Index core = system_->core_size();
  Matrix eliminated;
  if (sums.group) {
    pivots_ = (sums.group->mass + penalty_.tail(sums.group->levels())).cwiseMax(kTiny);
    eliminated = sums.group->square(-pivots_.cwiseInverse(), context);
    eliminated += sums.gram;
  }
  const Matrix& gram = sums.group ? eliminated : sums.gram;
  const Vector whole = (sums.gram.diagonal() + penalty_.head(core)).array() + kTiny;
  const Vector diagonal = (gram.diagonal() + penalty_.head(core)).array() + kTiny;
  const Vector right = sums.score - penalty_.cwiseProduct(system_->about);
  Vector step;
  for (double ridge : kRidges) {
    // A coupled information is a difference, which rounding can leave below zero.
    const Vector raised =
        ridge < 0 ? Vector(2 * whole.cwiseMax(kRounding * whole.lpNorm<Eigen::Infinity>()))
                  : Vector(diagonal + ridge * whole);
    factor_.emplace(gram.data(), raised.data(), core, context, Cholesky::Order::kSparse);
    if (!factor_->is_definite()) continue;
    step = solve(right, context), is_regular_ = ridge == 0;
    if (!(step.array().abs() > 1e150).any()) break;
  }
  if (!factor_->is_definite())
    throw std::domain_error("The working weights are not finite. Try another link.");
  coordinates_ = system_->about + step;
  const double gain = step.dot(sums.score + penalty_.cwiseProduct(coordinates_));
  rss_ = std::max({sums.rss - gain, kRounding * sums.rss, kTiny});
}

double PenalizedFit::penalized_rss() const { return rss_ + penalty_.dot(coordinates_.cwiseAbs2()); }

Index PenalizedFit::unpenalized() const {
  return (penalty_.array() == 0).count() - system_->switched_off;
}

double PenalizedFit::log_determinant() const {
  Vector factors = (penalty_.array() > 0).select(penalty_.cwiseInverse(), 1);
  factors.tail(pivots_.size()).array() *= pivots_.array();
  return factor_->log_determinant() + sum_of_logs(factors);
}

double PenalizedFit::df(Context& context) {
  const Index core = system_->core_size();
  const double taken = inverse(context).diagonal().dot(penalty_.head(core));
  return static_cast<double>(core - system_->switched_off) - taken +
         (system_->sums.group ? group_df(context) : 0);
}

Matrix PenalizedFit::solve(const Matrix& right, Context& context) const {
  const GroupSums* group = system_->sums.group.get();
  Matrix core = right.topRows(system_->core_size()), own = right.bottomRows(pivots_.size());
  if (group) {
    own.array().colwise() /= pivots_.array();
    core -= group->transposed_times(own, context);
  }
  if (inverse_ && core.cols() > 1) {
    core = product(*inverse_, core, context);
  } else {
    for (Index j = 0; j < core.cols(); ++j) factor_->solve(core.col(j).data());
  }
  if (!group) return core;
  Matrix out(right.rows(), right.cols());
  out.topRows(core.rows()) = core;
  out.bottomRows(own.rows()) =
      own.array() - group->times(core, context).array().colwise() / pivots_.array();
  return out;
}

const Matrix& PenalizedFit::inverse(Context& context) {
  if (!inverse_) {
    Matrix found = uninitialized_matrix(factor_->size(), factor_->size());
    factor_->invert(found.data(), context);
    inverse_ = std::move(found);
  }
  return *inverse_;
}

Vector PenalizedFit::group_shares() const {
  return system_->sums.group->mass.cwiseQuotient(pivots_);
}

const Matrix& PenalizedFit::felt_penalty(Context& context) {
  if (!felt_penalty_) {
    const auto penalty = penalty_.tail(pivots_.size()).array();
    felt_penalty_ =
        system_->sums.group->square(penalty / pivots_.array() / pivots_.array(), context);
  }
  return *felt_penalty_;
}

double PenalizedFit::group_df(Context& context) {
  return group_shares().sum() - inverse(context).cwiseProduct(felt_penalty(context)).sum();
}

Matrix PenalizedFit::group_spread(Context& context) {
  const Matrix half = product(inverse(context), felt_penalty(context), context);
  return symmetric_product(half, nullptr, inverse(context), context);
}

// The group's block of V is diag(1 / pivots) + F V F', where F is C over the pivots.
PenalizedFit::GroupCurvature PenalizedFit::group_curvature(Context& context) {
  const Matrix& v = inverse(context);
  const Matrix half = product(felt_penalty(context), v, context);
  const Eigen::ArrayXd kept = group_shares(),
                       taken = penalty_.tail(kept.size()).array() / pivots_.array();
  const Matrix twice_felt = system_->sums.group->square(taken * taken / pivots_.array(), context);
  return {v.cwiseProduct(half).colwise().sum().transpose(),
          (kept * (2 - kept)).sum() - 2 * v.cwiseProduct(twice_felt).sum() -
              half.cwiseProduct(half.transpose()).sum()};
}

}  // namespace backfit
