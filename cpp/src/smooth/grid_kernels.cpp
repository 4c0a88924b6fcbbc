#include "smooth/grid_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

// A power whose weighted mean square, in steps, is below this after the lower ones is left out.
constexpr double kLeastSpread = 1e-8;

bool has_nan(Lanes a) {
  const double sum = total(a);
  return sum != sum;
}

bool convolve(const double* y, const double* taps, Size half, Size stride, Size count,
              double* out) {
  Lanes check = 0.0;
  for (Size i = 0; i < count; i += GridKernels::kBlock) {
    Lanes sums[4];
    for (int k = 0; k < 4; ++k) sums[k] = Lanes::load(y + i + 4 * k) * taps[0];
    for (Size j = 1; j <= half; ++j) {
      const double *left = y + i - j * stride, *right = y + i + j * stride;
      const Lanes tap = taps[j];
      for (int k = 0; k < 4; ++k)
        sums[k] = sums[k] + tap * (Lanes::load(left + 4 * k) + Lanes::load(right + 4 * k));
    }
    for (int k = 0; k < 4; ++k) sums[k].store(out + i + 4 * k);
    check = check + ((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  return has_nan(check);
}

bool weighted(const double* y, const double* w, const double* taps, Size half, Size stride,
              int degree, Size count, double* out) {
  const Lanes least = 1e-3 * static_cast<double>(half * half);
  Lanes check = 0.0;
  for (Size i = 0; i < count; i += 4) {
    // The sums of w, w j, w j^2, w y and w j y.
    Lanes m0 = Lanes::load(w + i), m1 = 0.0, m2 = 0.0, t0 = m0 * Lanes::load(y + i), t1 = 0.0;
    Lanes step = 0.0;
    for (Size j = 1; j <= half; ++j) {
      const Size left = i - j * stride, right = i + j * stride;
      const Lanes wl = Lanes::load(w + left), wr = Lanes::load(w + right);
      const Lanes yl = wl * Lanes::load(y + left), yr = Lanes::load(y + right);
      step = step + 1.0;
      const Lanes tap = taps[j], odd = tap * step, both = wl + wr;
      m0 = m0 + tap * both;
      m1 = m1 + odd * (wr - wl);
      m2 = m2 + (odd * step) * both;
      t0 = t0 + tap * (wr * yr + yl);
      t1 = t1 + odd * (wr * yr - yl);
    }
    const Lanes scale = 1.0 / m0, mean = m1 * scale;
    Lanes fit = t0 * scale;
    if (degree == 1) {
      const Lanes spread = m2 * scale - mean * mean;
      const Lanes shift = mean * (t1 * scale - mean * fit);
      fit = fit - where_below(least, spread, shift) / where_below(least, spread, spread);
    }
    fit.store(out + i);
    check = check + fit;
  }
  return has_nan(check);
}

// By orthogonal polynomials, which stay accurate when the weight lies far to one side.
double fit_at(const double* x, const double* y, const double* w, Size count, double at,
              double radius, int degree, double* scratch) {
  const double scale = 1 / radius;
  Lanes s0 = 0.0, s1 = 0.0, sy = 0.0;
  for (Size j = 0; j < count; j += 4) {
    const Lanes d = Lanes::load(x + j) - at, size = d - where_below(d, 0.0, d + d);
    const Lanes u = size * scale, rest = 1.0 - u * u * u;
    const Lanes k = where_below(size, radius, rest * rest * rest * Lanes::load(w + j));
    k.store(scratch + j);
    s0 = s0 + k;
    s1 = s1 + k * d;
    sy = sy + k * Lanes::load(y + j);
  }
  const double share = 1 / total(s0), mean = total(s1) * share, level = total(sy) * share;
  if (degree == 0) return level;

  Lanes s2 = 0.0, s3 = 0.0, sdy = 0.0;
  for (Size j = 0; j < count; j += 4) {
    const Lanes d = (Lanes::load(x + j) - at) - mean, kd = Lanes::load(scratch + j) * d;
    s2 = s2 + kd * d;
    s3 = s3 + kd * d * d;
    sdy = sdy + kd * (Lanes::load(y + j) - level);
  }
  const double spread = total(s2) * share;
  if (!(spread > kLeastSpread)) return level;
  const double slope = total(sdy) / total(s2), line = level - mean * slope;
  if (degree == 1) return line;

  const double skew = total(s3) / total(s2);
  Lanes spp = 0.0, spy = 0.0;
  for (Size j = 0; j < count; j += 4) {
    const Lanes d = (Lanes::load(x + j) - at) - mean, p = d * (d - skew) - spread;
    const Lanes kp = Lanes::load(scratch + j) * p;
    spp = spp + kp * p;
    spy = spy + kp * (Lanes::load(y + j) - level - d * slope);
  }
  if (!(total(spp) * share > kLeastSpread)) return line;
  return line + (mean * (mean + skew) - spread) * (total(spy) / total(spp));
}

}  // namespace

const GridKernels grid_kernels = {convolve, weighted, fit_at};

}  // namespace backfit::BACKFIT_ISA
