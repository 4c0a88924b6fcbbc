// The inner loop of the knot search, compiled once for each instruction set.
#pragma once

#include <cstddef>
#include <cstdint>

namespace backfit {

// Entry i of `packs` holds four values for row rows[i]. They are added to the first four sums of
// the row's bin, and times the row's offset to the other four.
using AddToBins = void(const std::int32_t* rows, const double* packs, std::ptrdiff_t size,
                       const std::int32_t* bin, const double* offset, double* sums);

namespace baseline {
AddToBins add_to_hinge_bins;
}
namespace avx2 {
AddToBins add_to_hinge_bins;
}

}  // namespace backfit
