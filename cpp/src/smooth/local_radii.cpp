// Nearest-neighbour bandwidths.
#include <cmath>
#include <numeric>

#include "smooth/local_window.hpp"

namespace backfit {
namespace {

constexpr int kBuckets = 256;

class RadiusFinder {
 public:
  RadiusFinder(const KdTree& tree, const double* masses, const double* before, double mass)
      : tree_(tree), masses_(masses), before_(before), mass_(mass), near_(tree) {}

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

  // A histogram narrows the selection to a thin shell.
  double select(const double* at, double low, double bound) {
    const double scale = kBuckets / (bound * bound - low * low), floor = low * low;
    if (!(scale > 0 && scale < HUGE_VAL)) return bound;
    double sums[kBuckets + 1] = {}, passed = gather(at, low, bound);
    const double* squared = near_.squared();
    const auto bucket = [=](Index k) {
      return int(std::clamp<double>((squared[k] - floor) * scale, 0, kBuckets));
    };
    buckets_.clear();
    near_.for_points([&](Index position, Index k) {
      buckets_.push_back(bucket(k));
      sums[buckets_.back()] += masses_[position];
    });
    int last = 0;
    while (last < kBuckets && passed + sums[last] < mass_) passed += sums[last++];
    shell_.clear();
    const int* found = buckets_.data();
    near_.for_points([&](Index position, Index k) {
      if (*found++ == last) shell_.push_back({squared[k], masses_[position], 0});
    });
    std::sort(shell_.begin(), shell_.end(),
              [](const Source& a, const Source& b) { return a.distance < b.distance; });
    for (const Source& source : shell_)
      if ((passed += source.mass) >= mass_) return std::sqrt(source.distance);
    return bound;
  }

  // Corrects that radius for sources that are spread out, by bisection on the mass within.
  double with_spread(const double* at, double radius, const double* spread) {
    double passed = gather(at, 0.9 * radius, 1.1 * radius), reach = 0;
    const double* squared = near_.squared();
    const double inner = 0.81 * radius * radius, outer = 1.21 * radius * radius;
    // Each test below is a coin toss, so none of these loops branches.
    std::size_t count = 0;
    near_.for_points([&](Index, Index) { ++count; });
    if (ring_.size() < count) ring_.resize(count);
    Source* const ring = ring_.data();
    count = 0;
    near_.for_points([&](Index position, Index k) {
      const Source source{std::sqrt(squared[k]), masses_[position], spread[position]};
      const bool is_inside = squared[k] < inner, is_kept = !is_inside & (squared[k] <= outer);
      const bool is_on_edge = is_kept & (std::abs(source.distance - radius) <= source.spread);
      passed += is_inside * source.mass, reach = std::max(reach, is_on_edge * 2 * source.spread);
      ring[count] = source, count += is_kept;
    });
    if (reach == 0) return radius;
    double low = std::max(radius - reach, 0.9 * radius),
           high = std::min(radius + reach, 1.1 * radius);
    const auto narrow = [&] {
      std::size_t kept = 0;
      for (std::size_t k = 0; k < count; ++k) {
        const Source source = ring[k];
        const bool is_passed = source.distance + source.spread <= low;
        passed += is_passed * source.mass;
        ring[kept] = source, kept += !is_passed & (source.distance - source.spread <= high);
      }
      count = kept;
    };
    const auto excess = [&](double r) {
      double sum = passed - mass_;
      for (std::size_t k = 0; k < count; ++k) {
        const Source& s = ring[k];
        const double past = r - s.distance, share = 0.5 + past / (2 * s.spread + 1e-300);
        sum += s.mass * std::max(std::min(share, 1.0), 1.0 * (past >= s.spread));
      }
      return sum;
    };
    for (int step = 0; step < 8; ++step) {
      narrow();
      const double middle = (low + high) / 2;
      (excess(middle) < 0 ? low : high) = middle;
    }
    const double under = excess(low), over = excess(high);
    return under < 0 && over >= 0 ? low + (high - low) * under / (under - over) : high;
  }

 private:
  // Gathers a shell, and returns the mass inside that it leaves out.
  double gather(const double* at, double inner, double outer) {
    near_.gather(at, outer, inner, &inside_);
    double mass = 0;
    for (const Run& run : inside_) mass += before_[run.end] - before_[run.begin];
    return mass;
  }

  struct Source {
    double distance, mass, spread;
  };
  const KdTree& tree_;
  const double *masses_, *before_;
  double mass_;
  Neighbourhood near_;
  std::vector<Source> shell_, ring_;
  std::vector<int> buckets_;
  std::vector<Run> inside_;
  const double* last_ = nullptr;
  double last_radius_ = 0;
};

}  // namespace

Buffer<double> neighbour_radii(Points x, Values masses, Values spread, double mass, Points at,
                               Context& context) {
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
