#include "backfit/linear/robust.hpp"

#include <Eigen/Cholesky>
#include <cmath>
#include <tuple>

namespace backfit {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using Vector = Eigen::Map<const VectorXd>;

constexpr Index kBlock = 256;
constexpr double kMadToSd = 1 / 0.6745;

// The median of value(i) over the counted rows. It moves little from one fit to the next, so only
// the values near the last one are selected from.
class MovingMedian {
 public:
  template <class Value>
  double operator()(Index n, Values counted, Value value) {
    near_.resize(n + 1);
    for (;; reach_ = reach_ > 0 && ++misses_ < 3 ? 8 * reach_ : HUGE_VAL) {
      const double low = last_ - reach_, high = last_ + reach_;
      Index below = 0, kept = 0, count = 0;
      for (Index i = 0; i < n; ++i) {
        if (!counted.empty() && counted[i] == 0) continue;
        const double v = near_[kept] = value(i);
        below += v < low, kept += (v >= low) & (v <= high), ++count;
      }
      if (below > (count - 1) / 2 || below + kept <= count / 2) {
        if (reach_ == HUGE_VAL) return 0;  // There is nothing but NaN.
        continue;
      }
      const auto upper = near_.begin() + (count / 2 - below);
      std::nth_element(near_.begin(), upper, near_.begin() + kept);
      const double median =
          count % 2 ? *upper : (*upper + *std::max_element(near_.begin(), upper)) / 2;
      return misses_ = 0, last_ = median;
    }
  }
  void expect_within(double reach) { reach_ = reach; }

 private:
  std::vector<double> near_;
  double last_ = 0, reach_ = HUGE_VAL;
  int misses_ = 0;
};

class Reweighting {
 public:
  Reweighting(Regression data, RowFactors factors, Context& context)
      : x_(data.columns, data.y.size(), data.width),
        y_(data.y),
        factors_(factors),
        context_(context),
        errors_(y_.size()) {}

  // For (v, s) = weights_of(i): the lower half of X' diag(v) X, and X's. Rows with v = 0 cost
  // little.
  template <class Weights>
  std::pair<MatrixXd, VectorXd> sums(Weights weights_of) {
    const Index n = x_.rows(), p = x_.cols(), parts = n < 20000 ? 1 : 8;
    std::vector<MatrixXd> grams(parts, MatrixXd::Zero(p, p + 1));
    context_.for_each(parts, n * p, [&](Index part) {
      MatrixXd rows(kBlock, p);
      double lost[kBlock], score[kBlock];
      Index picked[kBlock];
      for (Index first = n * part / parts, end = n * (part + 1) / parts; first < end;
           first += kBlock) {
        const Index size = std::min(kBlock, end - first);
        Index count = 0;
        for (Index k = 0; k < size; ++k) {
          std::tie(lost[count], score[k]) = weights_of(first + k);
          picked[count] = first + k, count += lost[count] > 0;
        }
        for (Index k = 0; k < count; ++k) lost[k] = std::sqrt(lost[k]);
        for (Index j = 0; j < p; ++j) {
          grams[part](j, p) += x_.col(j).segment(first, size).dot(Vector(score, size));
          for (Index k = 0; k < count; ++k) rows(k, j) = lost[k] * x_(picked[k], j);
          for (Index i = 0; i <= j; ++i)
            grams[part](j, i) += rows.col(j).head(count).dot(rows.col(i).head(count));
        }
      }
    });
    for (Index part = 1; part < parts; ++part) grams[0] += grams[part];
    return {grams[0].leftCols(p), grams[0].col(p)};
  }

  // Sets the residuals, and returns their median absolute deviation as a standard deviation.
  double rescale(const VectorXd& coef, double moved, double rounding) {
    const Index n = x_.rows();
    double* e = errors_.data();
    context_.for_chunks(n, [&](Index begin, Index end) {
      for (Index first = begin; first < end; first += 4 * kBlock) {
        const Index size = std::min(4 * kBlock, end - first);
        Eigen::Map<VectorXd> part(e + first, size);
        part = Vector(y_.data() + first, size);
        for (Index j = 0; j < coef.size(); ++j) part -= coef[j] * x_.col(j).segment(first, size);
      }
    });
    centre_.expect_within(moved), spread_.expect_within(moved);
    const double centre = centre_(n, factors_.counted, [=](Index i) { return e[i]; });
    double mad = spread_(n, factors_.counted, [=](Index i) { return std::abs(e[i] - centre); });
    if (mad <= rounding) mad = std::abs(centre);  // Most residuals are equal, but perhaps not zero.
    return mad * kMadToSd;
  }

  double error(Index i) const { return errors_[i]; }

  double weight(Index i, Loss loss, double per_cut) const {
    const double u =
        std::abs(errors_[i]) * per_cut / (factors_.divisor.empty() ? 1 : factors_.divisor[i]);
    const double rest = std::max(1 - u * u, 0.0);
    const double share = loss == Loss::kHuber ? 1 / std::max(u, 1.0) : rest * rest;
    return factors_.multiplier.empty() ? share : share * factors_.multiplier[i];
  }

 private:
  Eigen::Map<const MatrixXd> x_;
  Values y_;
  RowFactors factors_;
  Context& context_;
  Buffer<double> errors_;
  MovingMedian centre_, spread_;
};

}  // namespace

RobustFit fit_robust(Regression data, RowFactors factors, Values start,
                     const std::vector<RobustStage>& stages, double rounding, Context& context) {
  const Index n = data.y.size(), p = data.width;
  Reweighting rows(data, factors, context);
  const auto [gram, moments] = rows.sums([&](Index i) { return std::pair{1.0, data.y[i]}; });
  const Eigen::LLT<MatrixXd> plain(gram);
  RobustFit fit{VectorXd::Zero(p), Buffer<double>(n, 1.0)};
  fit.converged =
      plain.info() == Eigen::Success && (plain.matrixLLT().diagonal().array() > 1e-6).all();
  if (!fit.converged) return fit;
  fit.coef = start.empty() ? VectorXd(plain.solve(moments)) : VectorXd(Vector(start.data(), p));
  fit.scale = rows.rescale(fit.coef, HUGE_VAL, rounding);

  for (const RobustStage& stage : stages) {
    fit.converged = false;
    for (fit.steps = 0; fit.steps < stage.steps && !fit.converged; ++fit.steps) {
      context.poll();
      if ((fit.converged = fit.scale <= rounding)) break;
      const double per_cut = 1 / (stage.cut * fit.scale);
      // Most of Huber's weights are 1, so it is cheaper to gather what the others lose.
      const auto [lost, score] = rows.sums([&, w = fit.weights.data()](Index i) {
        w[i] = rows.weight(i, stage.loss, per_cut);
        return std::pair{1 - w[i], w[i] * rows.error(i)};
      });
      // The ridge leaves alone any direction that has lost all its weight.
      MatrixXd left = gram - lost;
      left.diagonal().array() += 1e-13;
      const VectorXd step = left.llt().solve(score);
      if (!step.allFinite()) return fit;
      fit.coef += step;
      const double moved = step.norm() / std::sqrt(static_cast<double>(n));
      fit.scale = rows.rescale(fit.coef, 3 * moved + 1e-3 * fit.scale, rounding);
      fit.converged =
          stage.tolerance > 0 && moved <= std::max(stage.tolerance * fit.scale, rounding / 8);
    }
    fit.converged |= stage.tolerance == 0;
  }
  return fit;
}

}  // namespace backfit
