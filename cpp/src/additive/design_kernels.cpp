#include "additive/design_kernels.hpp"

#include "numeric/lanes.hpp"
#include "numeric/prefetch.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

BACKFIT_INLINE void add_to(double* to, Lanes x) { (Lanes::load(to) + x).store(to); }

constexpr Size kRows = 64;

// `value` where x is finite, and 0 elsewhere.
BACKFIT_INLINE Lanes where_finite(Lanes x, Lanes value) { return where_below(x - x, 1.0, value); }

// The pieces of up to kRows values. Finding them all first keeps that latency out of the sums.
struct Pieces {
  const double* x;  // padded with zeros to whole lanes
  double spare[kRows];
  int index[kRows];

  BACKFIT_INLINE Pieces(const CubicTable& table, const double* given, Size count) : x(given) {
    const Size padded = (count + 3) / 4 * 4;
    const double *limits = table.limits, low = limits[0];
    double finite[kRows];
    if (padded > count) {
      for (Size i = 0; i < padded; ++i) spare[i] = i < count ? given[i] : 0;
      x = spare;
    }
    for (Size i = 0; i < padded; i += 4) {
      const Lanes at = where_finite(Lanes::load(x + i), Lanes::load(x + i));
      at.store(finite + i);
      store_cells((at - low) * table.per_cell, table.last_cell, index + i);
    }
    for (Size i = 0; i < padded; i += 4) {
      for (Size k = i; k < i + 4; ++k) {
        const int p = table.cells[index[k]];
        index[k] = p + (finite[k] >= limits[p]);
      }
    }
    for (Size i = 0; i < (table.is_sparse ? 0 : padded); ++i)
      while (finite[i] >= limits[index[i]]) ++index[i];
  }
};

void add_curve(const CubicTable& given, const double* powers, const double* x, Size n,
               double* out) {
  const CubicTable table = given;
  for (Size first = 0; first < n; first += kRows) {
    const Size count = n - first < kRows ? n - first : kRows;
    const Size ahead = first + 4 * kRows <= n ? first + 3 * kRows : first;
    const Pieces found(table, x + first, count);
    for (Size i = 0; i < count; i += 4) {
      BACKFIT_PREFETCH(x + ahead + i);
      const int* p = found.index + i;
      const double* const own[4] = {powers + 6 * p[0], powers + 6 * p[1], powers + 6 * p[2],
                                    powers + 6 * p[3]};
      Lanes of[6];
      load_columns(own, of);
      const Lanes at = Lanes::load(found.x + i), t = (at - of[4]) * of[5];
      const Lanes value = where_finite(at, (of[0] + t * of[1]) + (t * t) * (of[2] + t * of[3]));
      if (i + 4 <= count) {
        add_to(out + first + i, value);
        continue;
      }
      double last[4];
      value.store(last);
      for (Size k = 0; i + k < count; ++k) out[first + i + k] += last[k];
    }
  }
}

void cubic(const CubicTable& given, const double* x, Size n, Strip out) {
  const CubicTable table = given;
  for (Size first = 0; first < n; first += kRows) {
    const Size count = n - first < kRows ? n - first : kRows;
    const Pieces found(table, x + first, count);
    for (Size i = 0; i < count; ++i) {
      const CubicPiece& piece = table.pieces[found.index[i]];
      const Lanes at = found.x[i], t = (at - piece.origin) * piece.scale;
      Lanes sum = Lanes::load(piece.power[3]);
      for (int power = 2; power >= 0; --power) sum = sum * t + Lanes::load(piece.power[power]);
      where_finite(at, sum).store(out.values + 4 * (first + i));
      out.first[first + i] = piece.first;
    }
  }
}

void scale(const double* values, const double* by, Size stride, Size n, double* out) {
  for (Size i = 0; i < n; ++i) (Lanes::load(values + 4 * i) * by[i * stride]).store(out + 4 * i);
}

double dot(const double* a, const double* b, Size n) {
  Lanes sums[4] = {0.0, 0.0, 0.0, 0.0};
  Size i = 0;
  for (; i + 16 <= n; i += 16)
    for (int k = 0; k < 4; ++k)
      sums[k] = sums[k] + Lanes::load(a + i + 4 * k) * Lanes::load(b + i + 4 * k);
  double sum = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

void add_scaled(double factor, const double* a, Size n, double* out) {
  for (Size i = 0; i < n; ++i) out[i] += factor * a[i];
}

void add_outer(Strip a, Strip b, Size n, Size height, double* table) {
  for (Size i = 0; i < n; ++i) {
    double* cell = table + 4 * (b.first[i] * height + a.first[i]);
    const Lanes right = Lanes::load(b.values + 4 * i);
    for (int k = 0; k < 4; ++k) add_to(cell + 4 * k, right * a.values[4 * i + k]);
  }
}

void add_strip(Strip s, const double* by, const std::int32_t* offset, Size pitch, Size step, Size n,
               double* table) {
  for (Size i = 0; i < n; ++i)
    add_to(table + (offset ? offset[i] * pitch : 0) + s.first[i] * step,
           Lanes::load(s.values + 4 * i) * by[i]);
}

void read_strip(Strip s, const double* by, Size stride, const std::int32_t* offset, Size pitch,
                Size n, const double* table, double* sums) {
  for (Size i = 0; i < n; ++i) {
    const double* from = table + (offset ? offset[i] * pitch : 0) + s.first[i];
    add_to(sums + 4 * i, Lanes::load(s.values + 4 * i) * by[i * stride] * Lanes::load(from));
  }
}

}  // namespace

const DesignKernels design_kernels = {cubic,      add_curve, scale,     dot,
                                      add_scaled, add_outer, add_strip, read_strip};

}  // namespace backfit::BACKFIT_ISA
