#include "backfit/linear/least_median.hpp"

#include <cmath>
#include <random>

namespace backfit {
namespace {

// Builds the fit through some rows one row at a time, passing over rows that add nothing.
class ElementalFit {
 public:
  explicit ElementalFit(Regression data)
      : data_(data), basis_(data.width, data.width), coef_(data.width), row_(data.width) {}

  void clear() { count_ = 0, coef_.setZero(); }
  bool is_complete() const { return count_ == data_.width; }
  const Eigen::VectorXd& coef() const { return coef_; }

  void add(Index i) {
    for (Index j = 0; j < data_.width; ++j) row_[j] = data_.columns[j * data_.y.size() + i];
    const double size = row_.squaredNorm(), miss = data_.y[i] - row_.dot(coef_);
    for (int pass = 0; pass < 2; ++pass)
      for (Index k = 0; k < count_; ++k) row_ -= basis_.col(k).dot(row_) * basis_.col(k);
    const double rest = row_.squaredNorm();
    if (!(rest > 1e-20 * size)) return;
    coef_ += miss / rest * row_;  // which leaves the earlier rows fitted
    basis_.col(count_++) = row_ / std::sqrt(rest);
  }

 private:
  Regression data_;
  Eigen::MatrixXd basis_;
  Eigen::VectorXd coef_, row_;
  Index count_ = 0;
};

// Of near ties the first wins, so that rounding does not decide.
bool beats(double criterion, const MedianFit& best) {
  return criterion < best.criterion * (1 - 1e-9);
}

// False if no stretch of this width holds `rank` of the values. They are counted in bins round a
// circle, which can only overcount, and spares most fits the sort.
bool may_gather(const Eigen::VectorXd& values, Index rank, double width) {
  constexpr int kBins = 256, kSpan = 24;
  if (!(width > 1e-280 && width < HUGE_VAL)) return true;
  Index counts[kBins] = {};
  const double per_bin = (kSpan - 1) / width;
  for (Index i = 0; i < values.size(); ++i) {
    const double place = std::max(-1e9, std::min(values[i] * per_bin, 1e9));
    ++counts[static_cast<std::int64_t>(place + 2e9) & (kBins - 1)];
  }
  Index held = 0;
  for (int k = 0; k < kBins + kSpan; ++k) {
    held += counts[k % kBins] - (k > kSpan ? counts[k - kSpan - 1] : 0);
    if (held >= rank) return true;
  }
  return false;
}

void consider(Regression data, Index rank, bool has_constant, const Eigen::VectorXd& coef,
              Eigen::VectorXd& errors, MedianFit& best) {
  const Index n = data.y.size();
  errors = Eigen::Map<const Eigen::VectorXd>(data.y.data(), n);
  for (Index j = 0; j < data.width; ++j)
    errors -= coef[j] * Eigen::Map<const Eigen::VectorXd>(data.columns + j * n, n);
  if (!may_gather(errors, rank, 2 * best.criterion)) return;
  double *e = errors.data(), shift = 0, criterion = HUGE_VAL;
  if (has_constant) {
    Index kept = n;
    if (2 * rank > n) {  // A better window holds the median, so only the rows near that matter.
      std::nth_element(e, e + n / 2, e + n);
      const double middle = e[n / 2], reach = 2 * best.criterion;
      kept = std::partition(e, e + n, [=](double v) { return std::abs(v - middle) <= reach; }) - e;
    }
    if (kept < rank) return;
    std::sort(e, e + kept);
    for (Index k = 0; k + rank <= kept; ++k) {
      const double half = (e[k + rank - 1] - e[k]) / 2;
      if (half < criterion * (1 - 1e-9)) criterion = half, shift = e[k] + half;
    }
  } else {
    errors = errors.cwiseAbs();
    std::nth_element(e, e + rank - 1, e + n);
    criterion = e[rank - 1];
  }
  if (!beats(criterion, best)) return;
  best = {{coef.data(), coef.data() + coef.size()}, criterion};
  if (has_constant) best.coef[0] += shift / data.columns[0];
}

}  // namespace

MedianFit least_median(Regression data, Index rank, bool has_constant, View<Row> sets, Index random,
                       std::uint64_t seed, Context& context) {
  const Index n = data.y.size(), p = data.width, given = sets.size() / p, count = given + random;
  // Each part has to find a bound of its own before it can pass over fits.
  const Index parts = std::clamp<Index>(count / 400, 1, 8);
  std::vector<MedianFit> found(parts, {{}, HUGE_VAL});
  context.for_each(parts, 8 * count * n, [&](Index part) {
    ElementalFit fit(data);
    Eigen::VectorXd errors(n);
    std::mt19937_64 draw(seed + part);
    for (Index s = count * part / parts; s < count * (part + 1) / parts; ++s) {
      if (s % 16 == 0) context.poll();
      fit.clear();
      for (Index k = 0; k < p && s < given; ++k) fit.add(sets[s * p + k]);
      // Rare levels of a factor may take many draws to find.
      for (Index k = 0; k < 20 * n && s >= given && !fit.is_complete(); ++k)
        fit.add(static_cast<Index>(draw() % static_cast<std::uint64_t>(n)));
      if (fit.is_complete() && fit.coef().allFinite())
        consider(data, rank, has_constant, fit.coef(), errors, found[part]);
    }
  });
  for (const MedianFit& other : found)
    if (beats(other.criterion, found[0])) found[0] = other;
  return found[0];
}

}  // namespace backfit
