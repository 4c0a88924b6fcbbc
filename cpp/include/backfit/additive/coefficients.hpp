// The step of backfitting that updates all the coefficients of the design at once.
#pragma once

#include <Eigen/Cholesky>
#include <optional>

#include "backfit/additive/design.hpp"

namespace backfit {

// Steps are changes to `coef`, and scores are X'W times the residuals at `coef`.
class CoefficientSolver {
 public:
  virtual ~CoefficientSolver() = default;
  // Takes new weights, and returns the first step under them.
  virtual Eigen::VectorXd restart(const Design& design, Values w, Values residual,
                                  const Eigen::VectorXd& coef, Context& context) = 0;
  virtual Eigen::VectorXd step(const Eigen::VectorXd& score, const Eigen::VectorXd& coef) = 0;
  virtual double penalty(const Eigen::VectorXd& coef) = 0;
  // A solver whose steps are only approximate has a say in when they are small enough.
  virtual std::optional<bool> has_settled() { return std::nullopt; }
  // A solver may keep `coef` in coordinates of its own. This gives those of the design's columns.
  virtual Eigen::VectorXd expand(const Eigen::VectorXd& coef) { return coef; }
};

// For a design of full rank and no penalty.
class LeastSquares final : public CoefficientSolver {
 public:
  Eigen::VectorXd restart(const Design& design, Values w, Values residual,
                          const Eigen::VectorXd& coef, Context& context) override;
  Eigen::VectorXd step(const Eigen::VectorXd& score, const Eigen::VectorXd& coef) override;
  double penalty(const Eigen::VectorXd&) override { return 0; }

 private:
  Eigen::VectorXd scale_;
  Eigen::LLT<Eigen::MatrixXd> factor_;
};

}  // namespace backfit
