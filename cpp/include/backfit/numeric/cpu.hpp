// Run-time choice of instruction set.
#pragma once

namespace backfit {

// True when this build has AVX2 kernels, the CPU runs them, and the environment variable
// BACKFIT_CPU is not "baseline". Decided once.
bool use_avx2();

}  // namespace backfit
