#include "numeric/dense_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

void add_tile(const double* a, const double* b, Size depth, double* out, Size pitch) {
  Lanes sums[kTileColumns][3];
  for (int j = 0; j < kTileColumns; ++j)
    for (int i = 0; i < 3; ++i) sums[j][i] = Lanes::load(out + j * pitch + 4 * i);
  for (Size k = 0; k < depth; ++k, a += kTileRows, b += kTileColumns) {
    const Lanes top = Lanes::load(a), middle = Lanes::load(a + 4), bottom = Lanes::load(a + 8);
    for (int j = 0; j < kTileColumns; ++j) {
      const Lanes factor = b[j];
      sums[j][0] = sums[j][0] + top * factor;
      sums[j][1] = sums[j][1] + middle * factor;
      sums[j][2] = sums[j][2] + bottom * factor;
    }
  }
  for (int j = 0; j < kTileColumns; ++j)
    for (int i = 0; i < 3; ++i) sums[j][i].store(out + j * pitch + 4 * i);
}

double add_and_dot(const double* column, const double* v, double factor, Size n, double* out) {
  Lanes sums[2] = {0.0, 0.0};
  Size i = 0;
  for (; i + 8 <= n; i += 8) {
    for (int k = 0; k < 2; ++k) {
      const Lanes own = Lanes::load(column + i + 4 * k);
      sums[k] = sums[k] + own * Lanes::load(v + i + 4 * k);
      (Lanes::load(out + i + 4 * k) + own * factor).store(out + i + 4 * k);
    }
  }
  double sum = total(sums[0] + sums[1]);
  for (; i < n; ++i) sum += column[i] * v[i], out[i] += column[i] * factor;
  return sum;
}

void subtract_two(const double* v, double v_factor, const double* w, double w_factor, Size n,
                  double* column) {
  Size i = 0;
  for (; i + 4 <= n; i += 4)
    (Lanes::load(column + i) - Lanes::load(v + i) * v_factor - Lanes::load(w + i) * w_factor)
        .store(column + i);
  for (; i < n; ++i) column[i] -= v[i] * v_factor + w[i] * w_factor;
}

void reflect(const double* v, Size n, double* column) {
  Lanes sums[4] = {0.0, 0.0, 0.0, 0.0};
  Size i = 0;
  for (; i + 16 <= n; i += 16)
    for (int k = 0; k < 4; ++k)
      sums[k] = sums[k] + Lanes::load(v + i + 4 * k) * Lanes::load(column + i + 4 * k);
  double along = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; i < n; ++i) along += v[i] * column[i];
  for (i = 0; i + 4 <= n; i += 4)
    (Lanes::load(column + i) - Lanes::load(v + i) * along).store(column + i);
  for (; i < n; ++i) column[i] -= v[i] * along;
}

// Each rotation shares a column with the next, which therefore stays in the registers.
void rotate(const double* turns, Size count, double* column) {
  Lanes upper[4];
  for (int k = 0; k < 4; ++k) upper[k] = Lanes::load(column + 4 * k);
  for (Size t = 0; t < count; ++t, column -= kRotatedRows) {
    const Lanes cosine = turns[2 * t], sine = turns[2 * t + 1];
    for (int k = 0; k < 4; ++k) {
      const Lanes lower = Lanes::load(column - kRotatedRows + 4 * k);
      (sine * lower + cosine * upper[k]).store(column + 4 * k);
      upper[k] = cosine * lower - sine * upper[k];
    }
  }
  for (int k = 0; k < 4; ++k) upper[k].store(column + 4 * k);
}

}  // namespace

const DenseKernels dense_kernels = {add_tile, add_and_dot, subtract_two, reflect, rotate};

}  // namespace backfit::BACKFIT_ISA
