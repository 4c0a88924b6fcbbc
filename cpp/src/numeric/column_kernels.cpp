#include "numeric/column_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

void copy_with_bounds(const double* x, Size n, double* out, double* bounds) {
  Lanes low = x[0], high = x[0], zero = 0.0;
  Size i = 0;
  for (; i + 8 <= n; i += 8) {
    const Lanes a = Lanes::load(x + i), b = Lanes::load(x + i + 4);
    a.store(out + i), b.store(out + i + 4);
    low = lesser(low, lesser(a, b)), high = greater(high, greater(a, b));
    zero = zero + ((a - a) + (b - b));
  }
  for (; i < n; ++i) {
    const Lanes a = out[i] = x[i];
    low = lesser(low, a), high = greater(high, a), zero = zero + (a - a);
  }
  double lows[4], highs[4];
  low.store(lows), high.store(highs);
  for (int k = 0; k < 4; ++k) low = lesser(low, lows[k]), high = greater(high, highs[k]);
  (low + total(zero)).store(lows), (high + total(zero)).store(highs);
  bounds[0] = lows[0], bounds[1] = highs[0];
}

bool whole_parts(const double* x, Size n, double origin, double scale, double shift, double most,
                 int* out) {
  constexpr double kRounder = 0x1.8p52, kMargin = 1e-6;
  Lanes nearest = 1.0, zero = 0.0;
  for (Size i = 0; i < n; i += 4) {
    const Lanes at = (Lanes::load(x + i) - origin) * scale + shift;
    const Lanes gap = at - ((at + kRounder) - kRounder);
    nearest = lesser(nearest, gap * gap), zero = zero + (at - at);
    store_cells(at, most, out + i);
  }
  return total(zero) == 0 && !any_above(kMargin * kMargin, nearest);
}

}  // namespace

const ColumnKernels column_kernels = {copy_with_bounds, whole_parts};

}  // namespace backfit::BACKFIT_ISA
