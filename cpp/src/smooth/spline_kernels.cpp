#include "smooth/spline_kernels.hpp"

#include <math.h>
#include <string.h>

#include "smooth/spline_recurrence.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

BACKFIT_INLINE double gap(const SplineSites& s, Size i, Size direction) {
  return fabs(s.x[i + direction] - s.x[i]) * s.per_x;
}

// tr S is the rate of the log determinant, which is the sum over the pivots and the last d.
void df(const SplineSites& s, const double* q4, double* out) {
  const Lanes q = Lanes::load(q4);
  Information<Dual<Lanes>> side;
  Lanes trace = 0.0;
  side.observe(s.w[0] * s.per_w);
  for (Size i = 1; i < s.size; ++i) {
    const double h = gap(s, i, -1);
    const auto pivot = side.cross(h, q * h);
    trace = trace + pivot.value.rate * pivot.inverse.value;
    side.observe(s.w[i] * s.per_w);
  }
  (trace + side.d.rate / side.d.value).store(out);
}

void add_logs(Lanes x, double* sums) {
  double v[4];
  x.store(v);
  for (int k = 0; k < 4; ++k) sums[k] += log(v[k]);
}

// The penalized sum of squares adds up squared one-step prediction errors; its rate is the RSS.
void scores(const SplineSites& s, const double* q4, SplineLanes* out) {
  const Lanes q = Lanes::load(q4);
  Side<Dual<Lanes>> side;
  Dual<Lanes> criterion(0.0);
  Lanes trace = 0.0, product = 1.0;
  for (double& sum : out->log_det) sum = 0;
  side.observe(s.w[0] * s.per_w, s.y[0]);
  for (Size i = 1; i < s.size; ++i) {
    const double h = gap(s, i, -1), w = s.w[i] * s.per_w, y = s.y[i];
    const auto pivot = side.cross(h, q * h);
    trace = trace + pivot.value.rate * pivot.inverse.value;
    product = product * pivot.value.value;
    if (any_above(product, 1e100)) add_logs(product, out->log_det), product = 1.0;
    const auto before = side.d, miss = y * side.d - side.g;
    side.observe(w, y);
    if (i > 1) criterion = criterion + weigh(w, (miss * miss) * reciprocal(before * side.d));
  }
  add_logs(product * side.d.value, out->log_det);
  (trace + side.d.rate / side.d.value).store(out->df);
  (criterion.value / s.per_w).store(out->penalized_rss);
  (criterion.rate / s.per_w).store(out->rss);
}

// Takes a side from just before site i to just before the next site, if there is one.
template <class T>
BACKFIT_INLINE void pass_site(const SplineSites& s, double q, Size i, Size direction, T& t) {
  observe_site(s, i, t);
  if (i + direction < 0 || i + direction == s.size) return;
  const double h = gap(s, i, direction);
  t.cross(h, q * h);
}

template <class T>
T restore(const SplineCheckpoint& from) {
  T side;
  memcpy(static_cast<void*>(&side), &from, sizeof side);
  return side;
}

BACKFIT_INLINE Size block_end(const SplineSites& s, Size block) {
  return (block + 1) * kSplineBlock < s.size ? (block + 1) * kSplineBlock : s.size;
}

// Left: just before the block's first site. Right: just before the next block's first site.
template <class T>
void checkpoints_of(const SplineSites& s, double q, Size direction, SplineCheckpoint* out) {
  T side;
  const Size blocks = (s.size + kSplineBlock - 1) / kSplineBlock;
  Size i = direction > 0 ? 0 : s.size - 1;
  for (Size k = 0; k < blocks; ++k) {
    const Size block = direction > 0 ? k : blocks - 1 - k;
    const Size stop = direction > 0 ? block * kSplineBlock : block_end(s, block);
    for (; stop < s.size && i != stop; i += direction) pass_site(s, q, i, direction, side);
    const T copy = side;  // Keeps the running state in registers.
    memcpy(out + block, &copy, sizeof copy);
  }
}

void checkpoints(const SplineSites& s, double q, Size direction, bool noisy,
                 SplineCheckpoint* out) {
  (noisy ? checkpoints_of<NoisySide> : checkpoints_of<Side<double>>)(s, q, direction, out);
}

// The states just before each site of a block, from both sides; right[count] is the checkpoint.
template <class T>
struct Block {
  T left[kSplineBlock], right[kSplineBlock + 1];
  Size begin, count;

  Block(const SplineSites& s, double q, Size block, T l, T r)
      : begin(block * kSplineBlock), count(block_end(s, block) - begin) {
    right[count] = r;
    if (begin + count < s.size) pass_site(s, q, begin + count, -1, r);
    for (Size k = 0; k < count; ++k) {  // Two chains in one loop hide each other's latency.
      left[k] = l, right[count - 1 - k] = r;
      pass_site(s, q, begin + k, 1, l);
      pass_site(s, q, begin + count - 1 - k, -1, r);
    }
  }
};

void fit_block(const SplineSites& s, double q, Size index, const SplineCheckpoint& left,
               const SplineCheckpoint& right, double* fit, double* slope, double* reach,
               double* deleted) {
  using T = Side<double>;
  const Block<T> block(s, q, index, restore<T>(left), restore<T>(right));
  for (Size k = 0; k < block.count; ++k) {
    const Size i = block.begin + k;
    Side<double> l = block.left[k];
    observe_site(s, i, l);
    const Joined<double> joined(l, block.right[k]);
    fit[i] = joined.value;
    if (slope) slope[i] = joined.slope * s.per_x;
    if (deleted) deleted[i] = Joined<double>(block.left[k], block.right[k]).value;
    if (reach) reach[i] = joined.var_value * s.per_w;
  }
}

void probe_block(const SplineSites& s, double q, Size index, const SplineCheckpoint& left,
                 const SplineCheckpoint& right, const double* at, Size count, SplinePoint* out) {
  using T = NoisySide;
  const Block<T> block(s, q, index, restore<T>(left), restore<T>(right));
  for (Size p = 0, k = 0; p < count; ++p) {
    while (k + 1 < block.count && s.x[block.begin + k + 1] <= at[p]) ++k;
    const Size i = block.begin + k;
    T l = block.left[k], r = block.right[k];
    observe_site(s, i, l);
    if (at[p] > s.x[i]) {
      const double before = (at[p] - s.x[i]) * s.per_x, after = (s.x[i + 1] - at[p]) * s.per_x;
      l.cross(before, q * before);
      r = block.right[k + 1];
      observe_site(s, i + 1, r);
      r.cross(after, q * after);
    }
    const Joined<double> j(l, r);
    // lambda f'' is the derivative of the left side's criterion in the slope.
    const double curvature = q * (l.c * j.slope - l.b * j.value + l.v);
    const double n00 = l.n00 + r.n00, n01 = l.n01 - r.n01, n11 = l.n11 + r.n11;
    const auto sandwich = [&](double a0, double a1, double b0, double b1) {
      return a0 * (n00 * b0 + n01 * b1) + a1 * (n01 * b0 + n11 * b1);
    };
    const double vv = j.var_value, vs = j.covariance, ss = j.var_slope;
    out[p] = {j.value,
              j.slope,
              curvature,
              {vv, vs, ss},
              {sandwich(vv, vs, vv, vs), sandwich(vv, vs, vs, ss), sandwich(vs, ss, vs, ss)}};
  }
}

void factor(const SplineSites& s, double q, SplineHalf half, SplineStep* steps, double* end) {
  Information<double> side;
  for (Size k = 0, i = half.first; k < half.steps; ++k, i += half.direction) {
    side.observe(s.w[i] * s.per_w);
    const Information<double> before = side;
    const double h = gap(s, i, half.direction);
    steps[k] = transition(before, h, q * h, side.cross(h, q * h).inverse);
  }
  end[0] = side.a, end[1] = side.b, end[2] = side.c, end[3] = side.d;
}

void inward(const SplineStep* steps, SplineHalf half, const double* wy, double per_w, double* fit,
            double* slope, double* end) {
  double r0 = 0, r1 = 0;
  for (Size k = 0, i = half.first; k < half.steps; ++k, i += half.direction) {
    const SplineStep t = steps[k];
    const double y = wy[i] * per_w, next = (t.f00 * y + t.f01 * r1) + t.f00 * r0;
    slope[i] = r1 = (t.f10 * y + t.f10 * r0) + t.f11 * r1;
    fit[i] = r0 = next;
  }
  end[0] = r0, end[1] = -r1;
}

void outward(const SplineSites& given, double q, const SplineStep* steps, SplineHalf half,
             double value, double rate, double* fit, double* slope) {
  const SplineSites s = given;
  const double to_units = s.per_x * static_cast<double>(half.direction);
  rate *= static_cast<double>(half.direction);
  for (Size k = half.steps - 1; k >= 0; --k) {
    const SplineStep t = steps[k];
    const Size i = half.first + k * half.direction;
    const double h = gap(s, i, half.direction), qh = q * h, lever = h * fit[i];
    const double own = -0.5 * qh * h * (slope[i] + lever * (1.0 / 3));
    const double next = (own + t.f10 * rate) + t.f00 * value;
    rate = (qh * (slope[i] + 0.5 * lever) + t.f01 * value) + t.f11 * rate;
    fit[i] = value = next;
    slope[i] = rate * to_units;
  }
}

}  // namespace

const SplineKernels spline_kernels = {df,          scores, checkpoints, fit_block,
                                      probe_block, factor, inward,      outward};

}  // namespace backfit::BACKFIT_ISA
