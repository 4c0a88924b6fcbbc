#include "numeric/cholesky_kernels.hpp"

#include "numeric/lanes.hpp"

namespace backfit::BACKFIT_ISA {
namespace {

using Size = std::ptrdiff_t;

// Two rows of a at a time, so that the eight sums and their operands fit the registers.
void tile(const double* a, const double* b, Size pitch, Size count, double* out) {
  for (int half = 0; half < 2; ++half, a += 2 * pitch, out += 8) {
    Lanes upper[4] = {0.0, 0.0, 0.0, 0.0}, lower[4] = {0.0, 0.0, 0.0, 0.0};
    for (Size k = 0; k < count; k += 4) {
      const Lanes first = Lanes::load(a + k), second = Lanes::load(a + pitch + k);
      for (int j = 0; j < 4; ++j) {
        const Lanes other = Lanes::load(b + j * pitch + k);
        upper[j] = upper[j] + first * other;
        lower[j] = lower[j] + second * other;
      }
    }
    totals(upper[0], upper[1], upper[2], upper[3]).store(out);
    totals(lower[0], lower[1], lower[2], lower[3]).store(out + 4);
  }
}

}  // namespace

const CholeskyKernels cholesky_kernels = {tile};

}  // namespace backfit::BACKFIT_ISA
