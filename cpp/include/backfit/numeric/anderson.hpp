// Anderson acceleration of a fixed-point iteration x <- g(x) (Walker and Ni 2011).
#pragma once

#include <Eigen/Core>
#include <vector>

namespace backfit {

class Anderson {
 public:
  // Residuals are compared in the norm sum(weights * r^2).
  explicit Anderson(const Eigen::VectorXd& weights);

  // Given x and image = g(x), overwrites image with the next iterate.
  void accelerate(const Eigen::VectorXd& x, Eigen::VectorXd& image);

  // Whether the last iterate drew on any history.
  bool is_warm() const { return !residual_steps_.empty(); }

 private:
  Eigen::VectorXd scale_, last_residual_, last_image_;
  // Orthonormalized differences of residuals, and the same combinations of differences of images.
  std::vector<Eigen::VectorXd> residual_steps_, image_steps_;
  std::size_t depth_;
};

}  // namespace backfit
