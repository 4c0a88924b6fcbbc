// Sums over rows whose predictors have been replaced by the codes of their bins.
#pragma once

#include "backfit/numeric/histogram.hpp"

namespace backfit {

constexpr Index kCoarseBins = 64;

struct CodedColumn {
  View<BinCode> codes;
  View<std::uint8_t> coarse;  // the coarse bin of each code, below kCoarseBins
};

// For each column and code: the sums of w, of w r and of (w r)^2. An empty `w` means ones.
std::vector<Buffer<double>> sum_by_code(const std::vector<CodedColumn>& columns, Values w, Values r,
                                        Context& context);

// For each pair of columns j < k in turn, the table of sums of w by their coarse bins. A row costs
// one addition a pair, where the products of two cubic bases cost sixteen.
Buffer<double> sum_by_pairs(const std::vector<CodedColumn>& columns, Values w, Context& context);

}  // namespace backfit
