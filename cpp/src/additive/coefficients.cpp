#include "backfit/additive/coefficients.hpp"

namespace backfit {

Eigen::VectorXd LeastSquares::restart(const Design& design, Values w, Values residual,
                                      const Eigen::VectorXd& coef, Context& context) {
  if (coef.size() == 0) return coef;
  const CrossProducts sums = design.gather(w, residual, context);
  scale_ = sums.gram.diagonal().cwiseMax(1e-300).cwiseSqrt().cwiseInverse();
  Eigen::MatrixXd scaled = scale_.asDiagonal() * sums.gram * scale_.asDiagonal();
  factor_.compute(scaled);
  // Separation drives weights to zero. A ridge then shortens the step but leaves the fixed point.
  for (double ridge = 1e-13; ridge < 1; ridge *= 100) {
    if (factor_.info() == Eigen::Success && factor_.matrixLLT().diagonal().minCoeff() > 1e-7) break;
    scaled.diagonal().array() += ridge;
    factor_.compute(scaled);
  }
  return step(sums.score, coef);
}

Eigen::VectorXd LeastSquares::step(const Eigen::VectorXd& score, const Eigen::VectorXd& coef) {
  if (coef.size() == 0) return coef;
  return scale_.cwiseProduct(factor_.solve(scale_.cwiseProduct(score)));
}

}  // namespace backfit
