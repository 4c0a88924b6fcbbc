#include "adaptive/hinge_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {

void add_to_hinge_bins(const std::int32_t* rows, const double* packs, std::ptrdiff_t size,
                       const std::int32_t* bin, const double* offset, double* sums) {
  for (std::ptrdiff_t i = 0; i < size; ++i) {
    const std::int32_t row = rows[i];
    double* to = sums + 8 * static_cast<std::ptrdiff_t>(bin[row]);
    const Lanes v = Lanes::load(packs + 4 * i), d(offset[row]);
    (Lanes::load(to) + v).store(to);
    (Lanes::load(to + 4) + v * d).store(to + 4);
  }
}

}  // namespace backfit::BACKFIT_ISA
