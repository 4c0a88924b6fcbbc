#include "backfit/numeric/cpu.hpp"

#include <cstdlib>
#include <cstring>

namespace backfit {

bool use_avx2() {
#ifdef BACKFIT_HAS_AVX2
  static const bool chosen = [] {
    const char* forced = std::getenv("BACKFIT_CPU");
    if (forced && std::strcmp(forced, "baseline") == 0) return false;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  }();
  return chosen;
#else
  return false;
#endif
}

}  // namespace backfit
