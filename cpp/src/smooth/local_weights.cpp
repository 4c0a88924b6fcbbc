// The weight that each rule gives the sources around a target.
#include <cmath>

#include "smooth/local_window.hpp"

namespace backfit {
namespace {

constexpr double kPi = 3.14159265358979323846;
constexpr double kFar = 1e70;  // Targets are held within this, so that no power of x overflows.
// Each kernel's density at 0.
constexpr double kPeak[] = {0.3989422804014327, 0.75, 9.0 / 8, 70.0 / 81, 0.5, 1 / kPi};

// The kernel's mass beyond u >= 0.
double tail(KernelShape shape, double u) {
  if (shape == KernelShape::kGaussian) return std::erfc(u / std::sqrt(2.0)) / 2;
  if (shape == KernelShape::kButler) return std::atan2(1.0, u) / kPi;
  if (u >= 1) return 0;
  const double u3 = u * u * u, rest = 1 - u;
  switch (shape) {
    case KernelShape::kEpanechnikov:
      return rest * rest * (2 + u) / 4;
    case KernelShape::kMinimumVariance:
      return 0.5 - (9 * u - 5 * u3) / 8;
    case KernelShape::kTricube:
      return 0.5 - 70.0 / 81 * u * (1 - u3 * (0.75 - u3 * (3.0 / 7 - u3 / 10)));
    default:
      return rest / 2;
  }
}

double support(KernelShape shape, double radius, double nearest_squared) {
  if (shape == KernelShape::kButler) return HUGE_VAL;
  if (shape != KernelShape::kGaussian) return radius;
  return std::sqrt(nearest_squared + kGaussianReach * radius * radius);
}

}  // namespace

void LocalWindow::weigh_by_kernel(double radius) {
  const LocalRule& rule = sources_.rule;
  const bool is_density = rule.weighting == Weighting::kPriestleyChao;
  // Gaussian weights are relative to the nearest source's, so that they cannot all underflow.
  const double shift = rule.shape == KernelShape::kGaussian && !is_density ? nearest_.squared : 0;
  gather(at_.data(), support(rule.shape, radius, shift));
  double* weights = room(weights_);
  const int shape = static_cast<int>(rule.shape);
  for_runs([&](Index begin, Index first, Index length) {
    kernels_.weigh[shape](&squared_[first], &sources_.w[begin], length, shift,
                          1 / (radius * radius), weights + first);
  });
  if (is_density)
    for (Index k = 0; k < size_; ++k) weights[k] *= kPeak[shape] / radius;
}

void LocalWindow::weigh_by_integral(double radius) {
  const KernelShape shape = sources_.rule.shape;
  const double *edges = sources_.extra.data(), at = at_[0], far = support(shape, radius, 0);
  const Index m = tree_.size();
  const Index begin = std::lower_bound(edges + 1, edges + m + 1, at - far) - edges - 1;
  const Index end = std::max(begin, std::upper_bound(edges, edges + m, at + far) - edges);
  runs_.assign(1, {begin, end}), size_ = end - begin;
  double* weights = room(weights_);
  // Each side counts from its own tail, which keeps small weights accurate.
  const auto mass_below = [&](Index k) {
    const double mass = tail(shape, std::abs(edges[k] - at) / radius);
    return edges[k] < at ? mass : -mass;
  };
  double below = mass_below(begin);
  for (Index k = begin; k < end; ++k) {
    const double next = mass_below(k + 1);
    weights[k - begin] = next - below + (edges[k] < at && edges[k + 1] >= at);
    below = next;
  }
}

void LocalWindow::weigh_by_rank(double radius) {
  gather(at_.data(), radius);
  double *weights = room(weights_), *counts = room(row_);
  const double mass = sources_.rule.mass, edge = radius * radius;
  const bool is_uniform = sources_.rule.weighting == Weighting::kUniformRanks;
  double passed = 0;
  ranked_.clear();
  for_points([&](Index position, Index k) {
    counts[k] = sources_.extra[position];
    weights[k] = squared_[k] <= edge * (1 + 2 * kEdge) ? sources_.w[position] : 0;
    if (is_uniform && squared_[k] < edge * (1 - 2 * kEdge)) {
      passed += counts[k];
    } else if (weights[k] != 0) {
      ranked_.emplace_back(squared_[k], static_cast<Row>(k));
    }
  });
  std::stable_sort(ranked_.begin(),
                   ranked_.end());  // Merging suits the two sorted sides of a line.
  // The summed weight of the first r ranks.
  const auto up_to = [&](double r) {
    r = std::min(r, mass);
    return is_uniform ? r : r * (2 * mass + 1 - r);
  };
  for (std::size_t first = 0, last = 0; first < ranked_.size(); first = last) {
    double group = 0;
    for (; last < ranked_.size() && ranked_[last].first <= ranked_[first].first * (1 + 4 * kEdge);)
      group += counts[ranked_[last++].second];
    const double share = (up_to(passed + group) - up_to(passed)) / group;
    for (std::size_t k = first; k < last; ++k) weights[ranked_[k].second] *= share;
    passed += group;
  }
}

// Drops the source to skip, and tells whether the weights then vanish or cancel.
bool LocalWindow::is_empty(Index skip) {
  if (skip >= 0) for_points([&](Index position, Index k) { weights_[k] *= position != skip; });
  double scale = 0;
  if (sources_.rule.shape == KernelShape::kMinimumVariance)
    for (Index k = 0; k < size_; ++k) scale += std::abs(weights_[k]);
  return !(std::abs(kernels_.sum(weights(), size_)) > 1e-9 * scale + 1e-300);
}

void LocalWindow::open(const double* at, double radius, Index skip) {
  for (std::size_t a = 0; a < at_.size(); ++a) at_[a] = std::clamp(at[a], -kFar, kFar);
  nearest_ = tree_.nearest(at_.data(), skip);
  degree_ = sources_.rule.degree;
  const Weighting weighting = sources_.rule.weighting;
  if (radius > 0) {
    if (weighting == Weighting::kGasserMuller) {
      weigh_by_integral(radius);
    } else if (weighting == Weighting::kPolynomial || weighting == Weighting::kPriestleyChao) {
      weigh_by_kernel(radius);
    } else {
      weigh_by_rank(radius);
    }
    if (weighting == Weighting::kPriestleyChao || !is_empty(skip)) return;
  }
  degree_ = 0;
  gather(at_.data(), std::sqrt(nearest_.squared));
  double* weights = room(weights_);
  for_points([&](Index position, Index k) {
    const bool is_nearest = squared_[k] <= nearest_.squared * (1 + 2 * kEdge) && position != skip;
    weights[k] = is_nearest ? sources_.w[position] : 0;
  });
}

}  // namespace backfit
