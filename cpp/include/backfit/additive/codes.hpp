// Rows of a design as codes into a small table (Li and Wood 2020).
//
// Two coded blocks cost one addition a row, where the products of two cubic bases cost sixteen.
#pragma once

#include <map>
#include <optional>

#include "backfit/numeric/dense.hpp"
#include "backfit/numeric/histogram.hpp"

namespace backfit {

class Design;

constexpr Index kCoarseBins = 64;
constexpr Index kMostCodes = 65000;

struct CodedRows {
  // `table` has one block, with a row for each code. Codes for tied values are exact. Those for
  // bins also need a `coarse` bin each, below kCoarseBins, in which they meet other such blocks.
  // Borrows `codes`, and throws std::invalid_argument if one is out of range.
  CodedRows(View<BinCode> codes, const Design& table, View<std::uint8_t> coarse = {});

  bool is_exact() const { return coarse.empty(); }

  View<BinCode> codes;
  Index count, width;        // of the codes, and of the block
  Index entries;             // that may be other than zero in a row
  std::vector<Row> columns;  // those of each code in turn
  std::vector<double> values;
  std::vector<std::uint8_t> coarse;
};

// For each code below `count`, the sum of w v over its rows. Either may be empty, for ones.
Vector sum_by_code(View<BinCode> codes, Index count, Values w, Values v);

// The weights in the coarse bins of pairs of blocks, by the addresses of their codes. They do not
// depend on the knots, so passes under the same weights can share them while those codes live.
using CoarseTables = std::map<std::pair<const BinCode*, const BinCode*>, Matrix>;

struct Ties {
  Buffer<BinCode> codes;   // for each row, in the order of first appearance
  Buffer<Row> first_rows;  // for each code
};

// Numbers the distinct rows of some columns of one length, unless there are more than `most`.
std::optional<Ties> find_ties(const std::vector<Values>& columns, Index most);

}  // namespace backfit
