// Asks for a cache line early. A macro, so that kernel files may use it; see lanes.hpp.
#pragma once

#ifdef __GNUC__
#define BACKFIT_PREFETCH(address) __builtin_prefetch(address)
#else
#define BACKFIT_PREFETCH(address) static_cast<void>(address)
#endif
