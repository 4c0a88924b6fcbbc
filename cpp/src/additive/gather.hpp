// The three parts of the pass that gathers X'WX, X'Wr and r'Wr.
#pragma once

#include "backfit/additive/design.hpp"

namespace backfit {

// One pass over some blocks. The response counts as one more block, of one column, after them.
struct Gathering {
  const std::vector<Block>& blocks;
  Index rows;
  Values w, r;
  Detail detail;
  CoarseTables* kept;               // may be null
  std::vector<Index> first_column;  // of each block
  CrossProducts sums;
  Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic> is_open;  // the pairs that are still to do

  Index count() const { return static_cast<Index>(blocks.size()); }
  void close(Index a, Index b) { is_open(a, b) = is_open(b, a) = false; }
};

// Does the pairs that are cheaper through codes.
void gather_by_codes(Gathering&, Context&);
// Does all the pairs that are open, from the entries of each row.
void gather_by_rows(Gathering&, Context&);
// The sums of the blocks within the levels of a group.
GroupSums gather_by_level(const Gathering&, const Block& group, Context&);

}  // namespace backfit
