#include "smooth/radius_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

// Two sums, so that one addition need not wait for the last.
template <class Term>
BACKFIT_INLINE double sum_of(Size n, Term term) {
  Lanes even = 0.0, odd = 0.0;
  Size i = 0;
  for (; i + 8 <= n; i += 8) even = even + term(i), odd = odd + term(i + 4);
  return total((i < n ? even + term(i) : even) + odd);
}

double mass_below(const double* squared, const double* mass, Size n, double limit) {
  return sum_of(n, [=](Size i) {
    return where_below(Lanes::load(squared + i), limit, Lanes::load(mass + i));
  });
}

double stretch(double* squared, double* spread, Size n, double radius, double share) {
  Lanes longest = 0.0;
  for (Size i = 0; i < n; i += 4) {
    const Lanes distance = root(Lanes::load(squared + i));
    const Lanes gap = greater(distance - radius, radius - distance);
    const Lanes half = where_below(gap, share * radius, Lanes::load(spread + i));
    longest = greater(longest, where_below(gap, half, half + half));
    (distance + half).store(squared + i), (1.0 / (half + half + 1e-300)).store(spread + i);
  }
  double found[4];
  longest.store(found);
  for (int k = 1; k < 4; ++k) found[0] = found[k] > found[0] ? found[k] : found[0];
  return found[0];
}

double mass_within(const double* end, const double* per_length, const double* mass, Size n,
                   double radius) {
  return sum_of(n, [=](Size i) {
    const Lanes share = 1.0 + (radius - Lanes::load(end + i)) * Lanes::load(per_length + i);
    return Lanes::load(mass + i) * lesser(greater(share, 0.0), 1.0);
  });
}

}  // namespace

const RadiusKernels radius_kernels = {mass_below, stretch, mass_within};

}  // namespace backfit::BACKFIT_ISA
