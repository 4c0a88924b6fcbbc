#include "additive/design_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

BACKFIT_INLINE void add_to(double* to, Lanes x) { (Lanes::load(to) + x).store(to); }

BACKFIT_INLINE Size piece_of(const CubicTable& table, double low, double at) {
  double cell = (at - low) * table.per_cell;
  cell = cell > 0 ? cell : 0;
  cell = cell < table.last_cell ? cell : table.last_cell;
  Size p = table.cells[static_cast<Size>(cell)];
  p += at >= table.limits[p];  // A cell seldom holds more than one knot, so this spares a branch.
  while (at >= table.limits[p]) ++p;
  return p;
}

void add_curve(const CubicTable& given, const double* powers, const double* x, Size n,
               double* out) {
  const CubicTable table = given;
  const double low = table.limits[0];
  for (Size i = 0; i < n; ++i) {
    const double at = x[i];
    if (!(at - at == 0)) continue;
    const Size p = piece_of(table, low, at);
    const double t = (at - table.pieces[p].origin) * table.pieces[p].scale, *c = powers + 4 * p;
    out[i] += (c[0] + t * c[1]) + (t * t) * (c[2] + t * c[3]);
  }
}

void cubic(const CubicTable& given, const double* x, Size n, Strip out) {
  const CubicTable table = given;
  const double low = table.limits[0];
  for (Size i = 0; i < n; ++i) {
    const double at = x[i];
    if (!(at - at == 0)) {
      out.first[i] = 0;
      Lanes(0.0).store(out.values + 4 * i);
      continue;
    }
    const Size p = piece_of(table, low, at);
    const CubicPiece& piece = table.pieces[p];
    const Lanes t = (at - piece.origin) * piece.scale;
    Lanes sum = Lanes::load(piece.power[3]);
    for (int power = 2; power >= 0; --power) sum = sum * t + Lanes::load(piece.power[power]);
    sum.store(out.values + 4 * i);
    out.first[i] = piece.first;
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
