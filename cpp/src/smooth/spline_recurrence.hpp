// The elimination that solves the cubic smoothing spline; docs/methods.md derives it.
//
// The unknowns are the value and slope at each site. Eliminating all sites on one side of a point
// leaves the matrix [[a, -b], [-b, c]] and the right-hand side (u, -v). The minors d = ac - b^2,
// g = cu - bv and k = bu - av are carried as numbers of their own, because forming them cancels.
#pragma once

#include "numeric/lanes.hpp"
#include "smooth/spline_kernels.hpp"

namespace backfit::BACKFIT_ISA {

// A value and its derivative in e, when every weight is multiplied by 1 + e.
template <class T>
struct Dual {
  T value, rate;
  Dual() = default;
  BACKFIT_INLINE Dual(T value, T rate) : value(value), rate(rate) {}
  BACKFIT_INLINE explicit Dual(double x) : value(x), rate(0.0) {}

  BACKFIT_INLINE friend Dual operator+(Dual a, Dual b) {
    return {a.value + b.value, a.rate + b.rate};
  }
  BACKFIT_INLINE friend Dual operator-(Dual a, Dual b) {
    return {a.value - b.value, a.rate - b.rate};
  }
  BACKFIT_INLINE friend Dual operator*(Dual a, Dual b) {
    return {a.value * b.value, a.rate * b.value + a.value * b.rate};
  }
  BACKFIT_INLINE friend Dual operator+(T a, Dual b) { return {a + b.value, b.rate}; }
  BACKFIT_INLINE friend Dual operator*(T a, Dual b) { return {a * b.value, a * b.rate}; }
};

BACKFIT_INLINE double reciprocal(double x) { return 1 / x; }
template <class T>
BACKFIT_INLINE Dual<T> reciprocal(Dual<T> x) {
  const T r = T(1.0) / x.value;
  return {r, T(0.0) - (x.rate * r) * r};
}

// x times a weight.
BACKFIT_INLINE double weigh(double w, double x) { return w * x; }
template <class T>
BACKFIT_INLINE Dual<T> weigh(double w, Dual<T> x) {
  return {w * x.value, w * (x.value + x.rate)};
}

// sum + w, for a weight w.
BACKFIT_INLINE double add_weight(double sum, double w) { return sum + w; }
template <class T>
BACKFIT_INLINE Dual<T> add_weight(Dual<T> sum, double w) {
  return {sum.value + w, sum.rate + w};
}

template <class T>
struct Pivot {
  T value, inverse;
};

// The part of one side that does not depend on y.
template <class T>
struct Information {
  T a{0.0}, b{0.0}, c{0.0}, d{0.0};

  BACKFIT_INLINE void observe(double w) {
    a = add_weight(a, w);
    d = d + weigh(w, c);
  }

  // Moves across a gap h, with qh = h / lambda. Every term is positive.
  template <class Q>
  BACKFIT_INLINE Pivot<T> cross(double h, Q qh) {
    const double third = h * h * (1.0 / 3);
    const T e = qh * d, moved = b + h * a;
    const T pivot = 1.0 + qh * (c + h * b + third * a + (0.25 * third) * e);
    const T r = reciprocal(pivot);
    c = (c + h * (b + moved) + third * e) * r;
    b = (moved + (0.5 * h) * e) * r;
    a = (a + e) * r;
    d = d * r;
    return {pivot, r};
  }
};

template <class T>
struct Side : Information<T> {
  T u{0.0}, v{0.0}, g{0.0}, k{0.0};

  BACKFIT_INLINE void observe(double w, double y) {
    u = add_weight(u, w * y);
    g = g + weigh(w * y, this->c);
    k = k + weigh(w, y * this->b - v);
    Information<T>::observe(w);
  }

  template <class Q>
  BACKFIT_INLINE Pivot<T> cross(double h, Q qh) {
    const Pivot<T> pivot = Information<T>::cross(h, qh);
    v = (v + h * (u + (0.5 * qh) * (g + (h * (1.0 / 3)) * k))) * pivot.inverse;
    u = (u + qh * (g + (0.5 * h) * k)) * pivot.inverse;
    g = (g + h * k) * pivot.inverse;
    k = k * pivot.inverse;
    return pivot;
  }
};

// The linear map of the right-hand side (u, -v) across a gap, from the state before it.
BACKFIT_INLINE SplineStep transition(const Information<double>& s, double h, double qh, double r) {
  const double q2 = 0.5 * qh * h, q3 = q2 * h * (1.0 / 3);
  return {(1 + qh * s.c + q2 * s.b) * r, (qh * s.b + q2 * s.a) * r, -(h + q2 * s.c + q3 * s.b) * r,
          (1 - q2 * s.b - q3 * s.a) * r};
}

// A side with the sampling covariance of its right-hand side. As a derivative in the weights this
// would be lost to cancellation near interpolation.
struct NoisySide : Side<double> {
  double n00 = 0, n01 = 0, n11 = 0;

  BACKFIT_INLINE void cross(double h, double qh) {
    const Information<double> before = *this;
    const SplineStep f = transition(before, h, qh, Side::cross(h, qh).inverse);
    const double p = f.f00 * n00 + f.f01 * n01, q = f.f00 * n01 + f.f01 * n11;
    n11 = f.f10 * (f.f10 * n00 + 2 * f.f11 * n01) + f.f11 * f.f11 * n11;
    n00 = p * f.f00 + q * f.f01, n01 = p * f.f10 + q * f.f11;
  }
};

BACKFIT_INLINE void observe_site(const SplineSites& s, std::ptrdiff_t i, Side<double>& side) {
  side.observe(s.w[i] * s.per_w, s.y[i]);
}
BACKFIT_INLINE void observe_site(const SplineSites& s, std::ptrdiff_t i, NoisySide& side) {
  side.observe(s.w[i] * s.per_w, s.y[i]);
  side.n00 += s.w[i] * s.per_w * (s.noise ? s.noise[i] : 1);
}

// The solution at a point from its two sides. The right side is built with x mirrored.
template <class T>
struct Joined {
  T value, slope;
  T var_value, covariance, var_slope;  // the inverse of the joined matrix

  BACKFIT_INLINE Joined(const Side<T>& l, const Side<T>& r) {
    const T inverse = reciprocal(l.d + r.d + l.a * r.c + l.c * r.a + 2.0 * (l.b * r.b));
    value = (l.g + r.g + l.c * r.u + r.c * l.u + l.b * r.v + r.b * l.v) * inverse;
    slope = (l.k - r.k + l.b * r.u - r.b * l.u + l.a * r.v - r.a * l.v) * inverse;
    var_value = (l.c + r.c) * inverse;
    covariance = (l.b - r.b) * inverse;
    var_slope = (l.a + r.a) * inverse;
  }
};

}  // namespace backfit::BACKFIT_ISA
