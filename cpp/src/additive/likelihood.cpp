#include "backfit/additive/likelihood.hpp"

#include <cmath>
#include <limits>
#include <numeric>

namespace backfit {
namespace {

constexpr Index kBatch = 512, kScratchArrays = 5;

}  // namespace

double ExponentialFamily::evaluate_rows(Index first, Index count, const double* eta, double* w,
                                        double* residual, double* scratch) const {
  const Means m{scratch, scratch + count, scratch + 2 * count};
  double *variance = scratch + 3 * count, *deviance = scratch + 4 * count;
  const double* y = y_.data() + first;
  w += first, residual += first;
  link_.inverse(eta + first, count, m);
  variance_.evaluate(y, m.mean, m.complement, count, variance, deviance);
  for (Index i = 0; i < count; ++i) {
    w[i] = m.slope[i] / variance[i] * m.slope[i];
    residual[i] = (y[i] == 1 ? m.complement[i] : y[i] - m.mean[i]) / m.slope[i];
  }
  if (!prior_.empty())
    for (Index i = 0; i < count; ++i) w[i] *= prior_[first + i], deviance[i] *= prior_[first + i];
  for (Index i = 0; i < count && !std::isinf(cut_); ++i) {
    if (!(deviance[i] > cut_ * cut_)) continue;
    const double size = std::sqrt(deviance[i]);
    w[i] *= cut_ / size, deviance[i] = cut_ * (2 * size - cut_);
  }
  double sum = 0;
  bool is_valid = true;
  for (Index i = 0; i < count; ++i) {
    sum += deviance[i];
    is_valid &= w[i] > 0 && std::isfinite(w[i] * residual[i]);
  }
  return is_valid ? sum : std::numeric_limits<double>::quiet_NaN();
}

double ExponentialFamily::evaluate(const double* eta, double* w, double* residual,
                                   Context& context) {
  const Index n = y_.size();
  if (!link_.is_thread_safe() || !variance_.is_thread_safe()) {
    Buffer<double> scratch(kScratchArrays * n);
    return evaluate_rows(0, n, eta, w, residual, scratch.data());
  }
  return context.sum_chunks<1>(n, [&](Index begin, Index end) {
    double scratch[kScratchArrays * kBatch], sum = 0;
    for (Index first = begin; first < end; first += kBatch)
      sum += evaluate_rows(first, std::min(kBatch, end - first), eta, w, residual, scratch);
    return std::array<double, 1>{sum};
  })[0];
}

double CoupledLikelihood::evaluate(const double* eta, double* w, double* residual,
                                   Context& context) {
  const Index n = rows();
  const double deviance = score(eta, w, residual, context);
  mass_ = std::isfinite(deviance) ? std::accumulate(w, w + n, 0.0) : 0;
  if (!is_evaluated()) return std::numeric_limits<double>::quiet_NaN();
  const double least = 1e-30 * mass_;  // for rows that the likelihood does not see
  for (Index i = 0; i < n; ++i) w[i] = std::max(w[i], least), residual[i] /= w[i];
  w_.assign(w, w + n);
  return deviance;
}

void CoupledLikelihood::times(const double* v, double* out, Context& context) const {
  const Index n = rows();
  const double mean = ignores_level() ? std::inner_product(v, v + n, w_.data(), 0.0) / mass_ : 0;
  couple(v, out, context);
  for (Index i = 0; i < n; ++i) out[i] = w_[i] * (v[i] + mean) - out[i];
}

}  // namespace backfit
