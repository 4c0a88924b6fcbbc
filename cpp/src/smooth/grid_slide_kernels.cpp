// The tricube is 1 - 3|u|^3 + 3u^6 - |u|^9, so loess needs only power sums. The four lanes hold
// those of w, w sign(u), w y and w y sign(u), about a centre that is renewed as the window moves.
#include "smooth/grid_slide_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

double size_of(double x) { return x < 0 ? -x : x; }

double step_of(const SlidingWindow& s, Size k) {
  return static_cast<double>(s.steps ? s.steps[k] : k);
}

// Adds point k, times `plain` to the unsigned sums and times `sided` to the signed ones.
template <int kPowers>
BACKFIT_INLINE void add(SlidingWindow& s, Lanes* sums, Size k, double plain, double sided) {
  const Size row = (s.steps ? s.steps[k] : k) * s.stride;
  const double w = s.w ? s.w[row] : 1, wy = w * s.y[row], offset = step_of(s, k) - s.centre;
  const double of_w[4] = {plain, sided, 0, 0}, of_wy[4] = {0, 0, plain, sided};
  const Lanes v = offset * s.scale, square = v * v;
  Lanes term = Lanes::load(of_w) * w + Lanes::load(of_wy) * wy;
  for (int j = 0; j < kPowers; j += 2, term = term * square) {
    sums[j] = sums[j] + term;
    sums[j + 1] = sums[j + 1] + term * v;
  }
  s.held[0] += plain * w, s.held[1] += plain * size_of(wy);
  if (plain <= 0) return;
  s.seen[0] += w, s.seen[1] += size_of(wy);
  if (size_of(offset) > s.reach) s.reach = size_of(offset);
}

// The triangle of a Taylor shift, unrolled so that the sums stay in registers.
template <int kPowers, int kRow>
BACKFIT_INLINE void move_sums(Lanes* sums, Lanes shift) {
  for (int j = kPowers - 1; j >= kRow; --j) sums[j] = sums[j] + shift * sums[j - 1];
  if constexpr (kRow + 1 < kPowers) move_sums<kPowers, kRow + 1>(sums, shift);
}

template <int kDegree>
bool slide_at(SlidingWindow& s, Size first, Size last, double at, double radius, double* fit) {
  constexpr int kPowers = 10 + 2 * kDegree;
  Lanes sums[kPowers];
  bool is_stale = first >= s.last;
  if (!is_stale) {
    for (int j = 0; j < kPowers; ++j) sums[j] = Lanes::load(s.sums[j]);
    while (s.last < last) add<kPowers>(s, sums, s.last++, 1, 1);
    while (s.middle < last && step_of(s, s.middle) < at) add<kPowers>(s, sums, s.middle++, 0, -2);
    while (s.first < first) add<kPowers>(s, sums, s.first++, -1, 1);
    // Digits go with the distance from the centre, and with large values that have left.
    is_stale = s.reach + size_of(at - s.centre) > 1.8 * radius || s.seen[0] > 100 * s.held[0] ||
               s.seen[1] > 100 * s.held[1];
  }
  if (is_stale) {
    s.centre = at + radius / 4, s.scale = 1 / radius;
    s.reach = s.held[0] = s.held[1] = s.seen[0] = s.seen[1] = 0;
    s.first = s.middle = first, s.last = last;
    for (Lanes& sum : sums) sum = 0.0;
    for (Size k = first; k < last; ++k) {
      const bool is_left = step_of(s, k) < at;
      s.middle += is_left;
      add<kPowers>(s, sums, k, 1, is_left ? -1 : 1);
    }
  }
  for (int j = 0; j < kPowers; ++j) sums[j].store(s.sums[j]);

  // The binomial theorem moves the sums to `at`.
  const Lanes shift = (s.centre - at) * s.scale;
  move_sums<kPowers, 1>(sums, shift);
  const double unit = 1 / (radius * s.scale), cube = unit * unit * unit, sixth = cube * cube;
  double m[5] = {}, t[5] = {}, power = 1;  // the sums of k u^r and k u^r y
  for (int r = 0; r <= 2 * kDegree; ++r, power *= unit) {
    double even[4], odd[4];
    (sums[r] + (3 * sixth) * sums[r + 6]).store(even);
    ((3 * cube) * sums[r + 3] + (cube * sixth) * sums[r + 9]).store(odd);
    m[r] = (even[0] - odd[1]) * power, t[r] = (even[2] - odd[3]) * power;
  }

  // Elimination in the normal equations, whose pivots must stand well above the rounding.
  const double share = 1 / m[0], mean = m[1] * share, square = m[2] * share;
  *fit = t[0] * share;
  if (!(m[0] > 1e-2 * s.seen[0])) return false;
  if (kDegree == 0) return true;
  const double pivot = m[2] - mean * m[1], rise = t[1] - mean * t[0];
  if (!(pivot > 1e-3 * s.seen[0])) return false;
  *fit -= mean * rise / pivot;
  if (kDegree == 1) return true;
  const double cross = m[3] - mean * m[2], skew = cross / pivot;
  const double second = m[4] - square * m[2] - skew * cross;
  *fit += (skew * mean - square) * (t[2] - square * t[0] - skew * rise) / second;
  return second > 1e-4 * s.seen[0];
}

bool slide(SlidingWindow& s, Size first, Size last, double at, double radius, double* fit) {
  const auto chosen = s.degree == 0 ? slide_at<0> : s.degree == 1 ? slide_at<1> : slide_at<2>;
  return chosen(s, first, last, at, radius, fit);
}

}  // namespace

const SlideKernels slide_kernels = {slide};

}  // namespace backfit::BACKFIT_ISA
