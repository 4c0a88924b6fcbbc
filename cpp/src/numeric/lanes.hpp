// Four doubles that move together, for the *_kernels.cpp files only.
//
// Those files are compiled once for each instruction set. The linker keeps one copy of any inline
// function that two objects share, and could hand an AVX2 copy to the baseline path. So a kernel
// file keeps all its code in namespace BACKFIT_ISA and uses no template of std or Eigen.
#pragma once

#ifdef BACKFIT_BUILDING_AVX2
#include <immintrin.h>
#define BACKFIT_ISA avx2
#else
#include <math.h>
#include <string.h>
#define BACKFIT_ISA baseline
#endif

#ifdef _MSC_VER
#define BACKFIT_INLINE __forceinline
#else
#define BACKFIT_INLINE inline __attribute__((always_inline))
#endif

namespace backfit::BACKFIT_ISA {

#ifdef BACKFIT_BUILDING_AVX2

struct Lanes {
  __m256d v;
  Lanes() = default;
  BACKFIT_INLINE Lanes(__m256d all) : v(all) {}
  BACKFIT_INLINE Lanes(double a, double b, double c, double d) : v(_mm256_setr_pd(a, b, c, d)) {}
  BACKFIT_INLINE Lanes(double x) : v(_mm256_set1_pd(x)) {}
  BACKFIT_INLINE static Lanes load(const double* p) { return _mm256_loadu_pd(p); }
  BACKFIT_INLINE void store(double* p) const { _mm256_storeu_pd(p, v); }
};

BACKFIT_INLINE Lanes operator+(Lanes a, Lanes b) { return _mm256_add_pd(a.v, b.v); }
BACKFIT_INLINE Lanes operator-(Lanes a, Lanes b) { return _mm256_sub_pd(a.v, b.v); }
BACKFIT_INLINE Lanes operator*(Lanes a, Lanes b) { return _mm256_mul_pd(a.v, b.v); }
BACKFIT_INLINE Lanes operator/(Lanes a, Lanes b) { return _mm256_div_pd(a.v, b.v); }
BACKFIT_INLINE bool any_above(Lanes a, Lanes b) {
  return _mm256_movemask_pd(_mm256_cmp_pd(a.v, b.v, _CMP_GT_OQ)) != 0;
}
BACKFIT_INLINE Lanes lesser(Lanes a, Lanes b) { return _mm256_min_pd(a.v, b.v); }
BACKFIT_INLINE Lanes greater(Lanes a, Lanes b) { return _mm256_max_pd(a.v, b.v); }
BACKFIT_INLINE Lanes root(Lanes a) { return _mm256_sqrt_pd(a.v); }
// `value` where a < b, and 0 elsewhere.
BACKFIT_INLINE Lanes where_below(Lanes a, Lanes b, Lanes value) {
  return _mm256_and_pd(_mm256_cmp_pd(a.v, b.v, _CMP_LT_OQ), value.v);
}
// Moves the lowest bits of the mantissa into the exponent.
BACKFIT_INLINE Lanes as_exponent(Lanes a) {
  return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a.v), 52));
}
// The sum of each argument's lanes.
BACKFIT_INLINE Lanes totals(Lanes a, Lanes b, Lanes c, Lanes d) {
  const __m256d ab = _mm256_hadd_pd(a.v, b.v), cd = _mm256_hadd_pd(c.v, d.v);
  return _mm256_add_pd(_mm256_permute2f128_pd(ab, cd, 0x21), _mm256_blend_pd(ab, cd, 0xC));
}
// The whole parts, kept within 0 and `most`. NaN gives 0.
BACKFIT_INLINE void store_cells(Lanes a, Lanes most, int* out) {
  const __m256d kept = _mm256_min_pd(_mm256_max_pd(a.v, _mm256_setzero_pd()), most.v);
  _mm_storeu_si128(reinterpret_cast<__m128i*>(out), _mm256_cvttpd_epi32(kept));
}
// Lane k of out[j] is rows[k][j].
BACKFIT_INLINE void load_columns(const double* const (&rows)[4], Lanes (&out)[6]) {
  for (int j = 0; j < 6; j += 2) {
    const auto pair = [&](int k) {
      return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(rows[k] + j)),
                                  _mm_loadu_pd(rows[k + 2] + j), 1);
    };
    const __m256d even = pair(0), odd = pair(1);
    out[j] = _mm256_unpacklo_pd(even, odd), out[j + 1] = _mm256_unpackhi_pd(even, odd);
  }
}

#else

struct Lanes {
  double v[4];
  Lanes() = default;
  BACKFIT_INLINE Lanes(double a, double b, double c, double d) : v{a, b, c, d} {}
  BACKFIT_INLINE Lanes(double x) : v{x, x, x, x} {}
  BACKFIT_INLINE static Lanes load(const double* p) { return {p[0], p[1], p[2], p[3]}; }
  BACKFIT_INLINE void store(double* p) const {
    for (int i = 0; i < 4; ++i) p[i] = v[i];
  }
};

BACKFIT_INLINE Lanes operator+(Lanes a, Lanes b) {
  return {a.v[0] + b.v[0], a.v[1] + b.v[1], a.v[2] + b.v[2], a.v[3] + b.v[3]};
}
BACKFIT_INLINE Lanes operator-(Lanes a, Lanes b) {
  return {a.v[0] - b.v[0], a.v[1] - b.v[1], a.v[2] - b.v[2], a.v[3] - b.v[3]};
}
BACKFIT_INLINE Lanes operator*(Lanes a, Lanes b) {
  return {a.v[0] * b.v[0], a.v[1] * b.v[1], a.v[2] * b.v[2], a.v[3] * b.v[3]};
}
BACKFIT_INLINE Lanes operator/(Lanes a, Lanes b) {
  return {a.v[0] / b.v[0], a.v[1] / b.v[1], a.v[2] / b.v[2], a.v[3] / b.v[3]};
}
BACKFIT_INLINE bool any_above(Lanes a, Lanes b) {
  return a.v[0] > b.v[0] || a.v[1] > b.v[1] || a.v[2] > b.v[2] || a.v[3] > b.v[3];
}
BACKFIT_INLINE Lanes lesser(Lanes a, Lanes b) {
  for (int i = 0; i < 4; ++i) a.v[i] = a.v[i] < b.v[i] ? a.v[i] : b.v[i];
  return a;
}
BACKFIT_INLINE Lanes greater(Lanes a, Lanes b) {
  for (int i = 0; i < 4; ++i) a.v[i] = a.v[i] > b.v[i] ? a.v[i] : b.v[i];
  return a;
}
BACKFIT_INLINE Lanes root(Lanes a) {
  return {sqrt(a.v[0]), sqrt(a.v[1]), sqrt(a.v[2]), sqrt(a.v[3])};
}
BACKFIT_INLINE Lanes where_below(Lanes a, Lanes b, Lanes value) {
  for (int i = 0; i < 4; ++i) value.v[i] = a.v[i] < b.v[i] ? value.v[i] : 0;
  return value;
}
BACKFIT_INLINE Lanes as_exponent(Lanes a) {
  unsigned long long bits[4];
  memcpy(bits, a.v, sizeof bits);
  for (auto& lane : bits) lane <<= 52;
  memcpy(a.v, bits, sizeof bits);
  return a;
}
BACKFIT_INLINE Lanes totals(Lanes a, Lanes b, Lanes c, Lanes d) {
  const auto lane = [&](int k) { return Lanes(a.v[k], b.v[k], c.v[k], d.v[k]); };
  return (lane(0) + lane(1)) + (lane(2) + lane(3));
}
BACKFIT_INLINE void store_cells(Lanes a, Lanes most, int* out) {
  for (int i = 0; i < 4; ++i) {
    const double above = a.v[i] > 0 ? a.v[i] : 0;
    out[i] = static_cast<int>(above < most.v[i] ? above : most.v[i]);
  }
}
BACKFIT_INLINE void load_columns(const double* const (&rows)[4], Lanes (&out)[6]) {
  for (int j = 0; j < 6; ++j) out[j] = {rows[0][j], rows[1][j], rows[2][j], rows[3][j]};
}

#endif

BACKFIT_INLINE double total(Lanes a) {
  double v[4];
  a.store(v);
  return (v[0] + v[1]) + (v[2] + v[3]);
}

// exp(x) for |x| < 700, as 2^k times a Taylor polynomial on |r| < log(2) / 2.
BACKFIT_INLINE Lanes exponential(Lanes x) {
  constexpr double kRounder = 0x1.8p52 + 1023;  // Adding it leaves k + 1023 in the lowest bits.
  const Lanes biased = x * 1.4426950408889634 + kRounder, k = biased - kRounder;
  const Lanes r = (x - k * 0x1.62e42fee00000p-1) - k * 0x1.a39ef35793c76p-33;
  const Lanes r2 = r * r, r4 = r2 * r2;
  const Lanes low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
  const Lanes middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
  const Lanes high = (1.0 / 40320 + r * (1.0 / 362880)) +
                     r2 * (1.0 / 3628800 + r * (1.0 / 39916800)) + r4 * (1.0 / 479001600);
  return (low + r4 * (middle + r4 * high)) * as_exponent(biased);
}

}  // namespace backfit::BACKFIT_ISA
