#include "smooth/local_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

void add_squares(const double* x, double at, Size n, bool is_first, double* out) {
  for (Size k = 0; k < n; k += 4) {
    const Lanes gap = Lanes::load(x + k) - at;
    (gap * gap + (is_first ? Lanes(0.0) : Lanes::load(out + k))).store(out + k);
  }
}

void shift(const double* x, double by, Size n, double* out) {
  for (Size k = 0; k < n; k += 4) (Lanes::load(x + k) + by).store(out + k);
}

void add_multiple(double factor, const double* x, Size n, double* out) {
  for (Size k = 0; k < n; k += 4)
    (Lanes::load(out + k) + factor * Lanes::load(x + k)).store(out + k);
}

void multiply(const double* a, const double* b, Size n, double* out) {
  for (Size k = 0; k < n; k += 4) (Lanes::load(a + k) * Lanes::load(b + k)).store(out + k);
}

// Four running sums hide the latency of an addition.
template <class... Pointers>
BACKFIT_INLINE double sum_of_products(Size n, Pointers... factors) {
  Lanes sums[4] = {0.0, 0.0, 0.0, 0.0};
  Size k = 0;
  for (; k + 16 <= n; k += 16)
    for (int s = 0; s < 4; ++s) sums[s] = sums[s] + (... * Lanes::load(factors + k + 4 * s));
  for (; k + 4 <= n; k += 4) sums[0] = sums[0] + (... * Lanes::load(factors + k));
  double sum = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; k < n; ++k) sum += (... * factors[k]);
  return sum;
}

double sum(const double* a, Size n) { return sum_of_products(n, a); }
double dot(const double* a, const double* b, Size n) { return sum_of_products(n, a, b); }
double weighted_dot(const double* w, const double* a, const double* b, Size n) {
  return sum_of_products(n, w, a, b);
}

constexpr double kInside = 1 - 2 * kEdge, kOnEdge = 1 + 2 * kEdge;

BACKFIT_INLINE Lanes gaussian(Lanes u2) {
  // Far away, rounding can make u^2 negative.
  const Lanes safe = where_below(0.0, u2, where_below(u2, kGaussianReach, u2));
  return where_below(u2, kGaussianReach, exponential(safe * -0.5));
}
BACKFIT_INLINE Lanes epanechnikov(Lanes u2) { return where_below(u2, kInside, 1.0 - u2); }
BACKFIT_INLINE Lanes minimum_variance(Lanes u2) {
  return where_below(u2, kOnEdge, 1.0 - u2 * (5.0 / 3));
}
BACKFIT_INLINE Lanes tricube(Lanes u2) {
  const Lanes rest = 1.0 - u2 * root(u2);
  return where_below(u2, kInside, rest * rest * rest);
}
BACKFIT_INLINE Lanes box(Lanes u2) { return where_below(u2, kOnEdge, 1.0); }
BACKFIT_INLINE Lanes butler(Lanes u2) { return 1.0 / (1.0 + u2); }

template <Lanes (*kernel)(Lanes)>
void weigh(const double* squared, const double* w, Size n, double shift, double scale,
           double* out) {
  for (Size k = 0; k < n; k += 4)
    (Lanes::load(w + k) * kernel((Lanes::load(squared + k) - shift) * scale)).store(out + k);
}

// Short loops in turn keep many exponentials in flight.
void add_pairs(const PairSums& pairs, Size i, Size begin, Size end) {
  constexpr Size kStep = 256;
  constexpr double kPlaces[4] = {0, 1, 2, 3};
  const PairSums p = pairs;
  const Lanes w = p.w[i], wy = p.wy[i], scale = p.scale;
  Lanes own_w = 0.0, own_wy = 0.0;
  double weights[kStep];
  for (Size first = begin; first < end; first += kStep) {
    const Size n = end - first < kStep ? end - first : kStep, last = (n - 1) / 4 * 4;
    for (int a = 0; a < p.dims; ++a) {
      const double* x = p.columns + a * p.stride;
      add_squares(x + first, x[i], n, a == 0, weights);
    }
    for (Size k = 0; k < n; k += 4) gaussian(Lanes::load(weights + k) * scale).store(weights + k);
    where_below(Lanes::load(kPlaces), static_cast<double>(n - last), Lanes::load(weights + last))
        .store(weights + last);
    for (Size k = 0, j = first; k < n; k += 4, j += 4) {
      const Lanes weight = Lanes::load(weights + k);
      own_w = own_w + weight * Lanes::load(p.w + j);
      own_wy = own_wy + weight * Lanes::load(p.wy + j);
      (Lanes::load(p.sum_w + j) + weight * w).store(p.sum_w + j);
      (Lanes::load(p.sum_wy + j) + weight * wy).store(p.sum_wy + j);
    }
  }
  p.sum_w[i] += total(own_w), p.sum_wy[i] += total(own_wy);
}

}  // namespace

const LocalKernels local_kernels = {add_squares,
                                    shift,
                                    add_multiple,
                                    multiply,
                                    sum,
                                    dot,
                                    weighted_dot,
                                    add_pairs,
                                    {weigh<gaussian>, weigh<epanechnikov>, weigh<minimum_variance>,
                                     weigh<tricube>, weigh<box>, weigh<butler>}};

}  // namespace backfit::BACKFIT_ISA
