#pragma once

#include "backfit/numeric/cpu.hpp"

// The table of kernels called `name` that suits this CPU.
#ifdef BACKFIT_HAS_AVX2
#define BACKFIT_KERNELS(name) (::backfit::use_avx2() ? avx2::name : baseline::name)
#else
#define BACKFIT_KERNELS(name) (baseline::name)
#endif
