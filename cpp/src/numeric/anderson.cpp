#include "backfit/numeric/anderson.hpp"

#include <cmath>
#include <limits>

namespace backfit {
namespace {

constexpr Index kHistoryValues = 30'000'000;
constexpr Index kRuns = 2000;  // in the sketch of a part, at most

Index run_length(Index size) { return (size + kRuns - 1) / kRuns; }

}  // namespace

Anderson::Anderson(std::vector<Part> parts, Context& context)
    : parts_(std::move(parts)), starts_{0}, sketch_starts_{0}, context_(context) {
  for (const Part& part : parts_) {
    const Index size = part.weights.size(), run = run_length(size);
    starts_.push_back(starts_.back() + size);
    sketch_starts_.push_back(sketch_starts_.back() + (size + run - 1) / run);
  }
  depth_ = std::clamp<Index>(kHistoryValues / starts_.back(), 10, 150);
  r_.setZero(depth_, depth_);
  iterate_ = sketch();
}

Eigen::VectorXd Anderson::sketch() {
  Eigen::VectorXd out(sketch_starts_.back());
  context_.for_each(static_cast<Index>(parts_.size()), starts_.back(), [&](Index j) {
    const auto [values, w] = parts_[j];
    const Index run = run_length(w.size());
    for (Index first = 0, k = sketch_starts_[j]; first < w.size(); first += run, ++k) {
      const Index count = std::min(run, w.size() - first);
      const auto weights = Eigen::VectorXd::Map(w.data() + first, count);
      out[k] = weights.dot(Eigen::VectorXd::Map(values + first, count)) / std::sqrt(weights.sum());
    }
  });
  return out;
}

void Anderson::restart() {
  used_ = 0;
  q_.clear(), steps_.clear();
}

double Anderson::propose() {
  const Eigen::VectorXd image = sketch(), residual = image - iterate_;
  if (used_ < 0 || used_ == depth_) {
    restart();
  } else {
    Eigen::VectorXd direction = residual - last_residual_;
    const double before = direction.norm();
    for (Index k = 0; k < used_; ++k) {
      r_(k, used_) = q_[k].dot(direction);
      direction -= r_(k, used_) * q_[k];
    }
    const double after = r_(used_, used_) = direction.norm();
    if (after > 1e-8 * before) {
      q_.emplace_back(direction / after);
      steps_.emplace_back(image - last_image_);
      ++used_;
    } else {  // What is left of the new direction is rounding error.
      restart();
    }
  }
  last_residual_ = residual, last_image_ = image;
  if (used_ == static_cast<Index>(images_.size())) images_.emplace_back(starts_.back());

  mixing_.resize(used_);
  for (Index k = 0; k < used_; ++k) mixing_[k] = q_[k].dot(residual);
  r_.topLeftCorner(used_, used_).triangularView<Eigen::Upper>().solveInPlace(mixing_);
  Eigen::VectorXd next = image;
  for (Index k = 0; k < used_; ++k) next -= mixing_[k] * steps_[k];
  const double distance = (next - image).norm();
  iterate_ = std::move(next);
  return used_ > 0 ? distance : std::numeric_limits<double>::infinity();
}

void Anderson::apply(std::size_t j, double* change) {
  context_.for_chunks(parts_[j].weights.size(), [&](Index begin, Index end) {
    const auto span = [&](double* data) { return Eigen::VectorXd::Map(data + begin, end - begin); };
    const auto image = [&](Index k) { return span(images_[k].data() + starts_[j]); };
    image(used_) = span(parts_[j].values);
    span(change).setZero();
    for (Index k = 0; k < used_; ++k) span(change) -= mixing_[k] * (image(k + 1) - image(k));
    span(parts_[j].values) += span(change);
  });
}

}  // namespace backfit
