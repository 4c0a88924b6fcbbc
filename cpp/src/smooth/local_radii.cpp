// Nearest-neighbour bandwidths.
#include <cmath>
#include <numeric>

#include "numeric/dispatch.hpp"
#include "smooth/local_window.hpp"
#include "smooth/radius_kernels.hpp"

namespace backfit {
namespace {

constexpr int kHalvings = 8;
constexpr double kRing = 0.1;  // the most by which spread may change a radius, as a share of it

class RadiusFinder : Neighbourhood {
 public:
  RadiusFinder(const KdTree& tree, const double* masses, const double* before, double mass)
      : Neighbourhood(tree), masses_(masses), before_(before), mass_(mass) {}

  // With each source's mass at its point. The radius moves no faster than the target does.
  double at_points(const double* at) {
    double low = 0, high = tree_.bound(at, before_, mass_);
    if (tree_.dims() == 1) return high;
    if (last_) {
      double moved = 0;
      for (int a = 0; a < tree_.dims(); ++a) moved += (at[a] - last_[a]) * (at[a] - last_[a]);
      moved = std::sqrt(moved) * (1 + 1e-9) + 1e-9 * last_radius_;
      low = std::max(last_radius_ - moved, 0.0), high = std::min(high, last_radius_ + moved);
    }
    last_ = at;
    return last_radius_ = select(at, low, high * (1 + 1e-9));
  }

  // Bisection narrows the selection to a thin shell.
  double select(const double* at, double least, double bound) {
    double low = least * least, high = bound * bound;
    if (!(high > low && high < HUGE_VAL)) return bound;
    const double inside = gather_shell(at, least, bound), *squared = squared_.data();
    const auto below = [&](double limit) {
      return inside + sums_.mass_below(squared, held_.data(), padded(), limit);
    };
    double from = 0, to = HUGE_VAL, passed = inside;
    for (Index left = size_; left > 8; left /= 2) {
      const double middle = low + (high - low) / 2, mass = below(middle);
      mass < mass_ ? (from = low = middle, passed = mass) : (to = high = middle);
    }
    shell_.clear();
    for (Index k = 0; k < size_; ++k)
      if ((squared[k] >= from) & (squared[k] < to)) shell_.emplace_back(squared[k], held_[k]);
    std::sort(shell_.begin(), shell_.end());
    for (const auto& [distance, mass] : shell_)
      if ((passed += mass) >= mass_) return std::sqrt(distance);
    // Sums in another order can fall short by rounding.
    return to < HUGE_VAL && !shell_.empty() ? std::sqrt(shell_.back().first) : bound;
  }

  // Corrects that radius for sources that are spread out, by bisection on the mass within.
  double with_spread(const double* at, double radius, const double* spread) {
    const double least = (1 - kRing) * radius, most = (1 + kRing) * radius;
    const double wanted = mass_ - gather_shell(at, least, most);
    double* const lengths = take(spread, lengths_);
    const double reach = sums_.stretch(squared_.data(), lengths, padded(), radius, kRing);
    if (reach == 0) return radius;
    const auto excess = [&](double r) {
      return sums_.mass_within(squared_.data(), lengths, held_.data(), padded(), r) - wanted;
    };
    double low = std::max(radius - reach, least), high = std::min(radius + reach, most);
    for (int step = 0; step < kHalvings; ++step) {
      const double middle = (low + high) / 2;
      (excess(middle) < 0 ? low : high) = middle;
    }
    const double under = excess(low), over = excess(high);
    return under < 0 && over >= 0 ? low + (high - low) * under / (under - over) : high;
  }

 private:
  Index padded() const { return (size_ + 3) / 4 * 4; }

  // The values of the gathered points, then zeros.
  double* take(const double* per_point, std::vector<double>& scratch) const {
    double* out = room(scratch);
    for_runs([=](Index begin, Index first, Index length) {
      std::copy_n(per_point + begin, length, out + first);
    });
    std::fill(out + size_, out + padded(), 0.0);
    return out;
  }

  // Returns the mass inside that the shell leaves out.
  double gather_shell(const double* at, double inner, double outer) {
    gather(at, outer, inner, &inside_);
    std::fill(squared_.data() + size_, squared_.data() + padded(), 0.0);
    take(masses_, held_);
    double mass = 0;
    for (const Run& run : inside_) mass += before_[run.end] - before_[run.begin];
    return mass;
  }

  const RadiusKernels& sums_ = BACKFIT_KERNELS(radius_kernels);
  const double *masses_, *before_;
  double mass_;
  std::vector<double> held_, lengths_;            // held_ has the masses of the gathered points
  std::vector<std::pair<double, double>> shell_;  // squared distances and masses
  std::vector<Run> inside_;
  const double* last_ = nullptr;
  double last_radius_ = 0;
};

}  // namespace

Buffer<double> neighbour_radii(Points x, Values masses, Values spread, double mass, Points at,
                               Context& context) {
  if (at.size == 0) return {};
  const KdTree tree(x, context);
  const Buffer<double> arranged = tree.arrange(masses.data());
  const Buffer<double> spreads = spread.empty() ? Buffer<double>() : tree.arrange(spread.data());
  Buffer<double> before(x.size + 1, 0.0), radii(at.size);
  std::partial_sum(arranged.begin(), arranged.begin() + x.size, before.begin() + 1);
  mass = std::min(mass, before.back()) - 1e-6;  // Masses that are sums of weights carry rounding.
  for_targets(at.size, x.dims == 1 && spread.empty() ? 0 : x.size, context,
              [&](Index begin, Index end) {
                RadiusFinder finder(tree, arranged.data(), before.data(), mass);
                for (Index i = begin; i < end; ++i) {
                  radii[i] = finder.at_points(at[i]);
                  if (!spread.empty())
                    radii[i] = finder.with_spread(at[i], radii[i], spreads.data());
                }
              });
  return radii;
}

}  // namespace backfit
