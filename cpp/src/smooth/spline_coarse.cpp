// A smaller scatterplot that scores smooth splines almost as the given one does.
#include <cmath>

#include "backfit/smooth/spline.hpp"
#include "smooth/spline_blocks.hpp"

namespace backfit {
namespace {

// q * weight * width^3 is the fourth power of a bin's width over the spline's local bandwidth.
constexpr double kWidest = 0.1;

// Two points with the bin's first four moments of x, and on its least-squares line.
void add_bin(const SplineSites& s, Index first, Index last, Spline::Coarse& out) {
  const auto add = [&](double x, double w, double y) {
    out.x.push_back(x), out.w.push_back(w), out.y.push_back(y);
  };
  double mass = 0, mean = 0, level = 0, xx = 0, xxx = 0, xy = 0, yy = 0;
  for (Index i = first; i < last; ++i)
    mass += s.w[i], mean += s.w[i] * (s.x[i] - s.x[first]), level += s.w[i] * s.y[i];
  mean /= mass, level /= mass;
  for (Index i = first; i < last; ++i) {
    const double dx = (s.x[i] - s.x[first]) - mean, dy = s.y[i] - level, wx = s.w[i] * dx;
    xx += wx * dx, xxx += wx * dx * dx, xy += wx * dy, yy += s.w[i] * dy * dy;
  }
  const double skew = xxx / (2 * xx), reach = std::sqrt(skew * skew + xx / mass);
  const double low = skew - reach, high = skew + reach;
  const double left = s.x[first] + (mean + low), right = s.x[first] + (mean + high);
  if (last - first < 3 ||
      !(low < 0 && high > 0 && left >= s.x[first] && left < right && right <= s.x[last - 1])) {
    for (Index i = first; i < last; ++i) add(s.x[i], s.w[i], s.y[i]);
    return;
  }
  add(left, mass * high / (high - low), level + xy / xx * low);
  add(right, mass * -low / (high - low), level + xy / xx * high);
  out.within += std::max(yy - xy * xy / xx, 0.0);
}

}  // namespace

Spline::Coarse Spline::coarsen(Values y, double df, Context& context) const {
  const SplineSites s = scaled(y.data());
  const double q = std::exp(guess_log_flexibility(s, df));
  std::vector<Coarse> parts(Context::chunks(s.size));
  context.for_chunks(s.size, [&](Index begin, Index end) {
    const double limit = kWidest / (q * s.per_w);
    for (Index first = begin, last; first < end; first = last) {
      double mass = s.w[first];
      for (last = first + 1; last < end; ++last) {
        const double width = (s.x[last] - s.x[first]) * s.per_x;
        mass += s.w[last];
        if (mass * width * width * width > limit) break;
      }
      add_bin(s, first, last, parts[begin / Context::kChunk]);
    }
  });
  Coarse out;
  out.least_lambda = range_ * range_ * range_ * mean_w_ / q;
  for (const Coarse& part : parts) {
    out.x.insert(out.x.end(), part.x.begin(), part.x.end());
    out.w.insert(out.w.end(), part.w.begin(), part.w.end());
    out.y.insert(out.y.end(), part.y.begin(), part.y.end());
    out.within += part.within;
  }
  return out;
}

}  // namespace backfit
