#include "backfit/numeric/anderson.hpp"

#include <algorithm>

namespace backfit {
namespace {

constexpr Eigen::Index kHistoryValues = 24'000'000;  // caps the history near 400 MB

}  // namespace

Anderson::Anderson(const Eigen::VectorXd& weights)
    : scale_(weights.cwiseSqrt()),
      depth_(std::clamp<Eigen::Index>(kHistoryValues / (weights.size() + 1), 10, 150)) {}

void Anderson::accelerate(const Eigen::VectorXd& x, Eigen::VectorXd& image) {
  Eigen::VectorXd residual = scale_.cwiseProduct(image - x);
  if (last_image_.size() > 0) {
    if (residual_steps_.size() == depth_) residual_steps_.clear(), image_steps_.clear();
    Eigen::VectorXd residual_step = residual - last_residual_, image_step = image - last_image_;
    const double before = residual_step.norm();
    for (std::size_t k = 0; k < residual_steps_.size(); ++k) {
      const double along = residual_steps_[k].dot(residual_step);
      residual_step -= along * residual_steps_[k];
      image_step -= along * image_steps_[k];
    }
    const double after = residual_step.norm();
    if (after > 1e-8 * before) {
      residual_steps_.emplace_back(residual_step / after);
      image_steps_.emplace_back(image_step / after);
    } else {  // What is left of the new direction is rounding error.
      residual_steps_.clear(), image_steps_.clear();
    }
  }
  last_residual_ = residual;
  last_image_ = image;
  for (std::size_t k = 0; k < residual_steps_.size(); ++k)
    image -= residual_steps_[k].dot(residual) * image_steps_[k];
}

}  // namespace backfit
