// The nonzero entries of a batch of design rows, in the forms that the kernels take.
#pragma once

#include "additive/design_kernels.hpp"
#include "backfit/additive/design.hpp"
#include "numeric/dispatch.hpp"

namespace backfit {

inline const DesignKernels& design_kernels() { return BACKFIT_KERNELS(design_kernels); }

// Of the blocks' own columns, before any table, and without any group.
class DesignRows {
 public:
  // One entry in each row, in column `column + offset[row]`; a null offset is zero.
  struct Single {
    Index block, column;
    const Row* offset;
    const double* values;
  };
  // Four entries in each row, within the `width` columns from `column` on.
  struct Band {
    Index block, column, width;
    Strip strip;
  };

  DesignRows(const Design& design, Index capacity);

  // Calls visit(first, count) after loading each batch of the rows [begin, end).
  template <class Visit>
  void for_batches(Index begin, Index end, Visit&& visit) {
    for (Index first = begin; first < end; first += capacity_) {
      const Index count = std::min(capacity_, end - first);
      load(first, count);
      visit(first, count);
    }
  }

  std::vector<Single> singles;
  std::vector<Band> bands;

 private:
  void load(Index first, Index count);
  Strip scratch(Index k) {
    return {codes_.data() + k * capacity_, reals_.data() + 4 * k * capacity_};
  }

  const Design& design_;
  Index capacity_;
  Buffer<Row> codes_;
  Buffer<double> reals_;
};

}  // namespace backfit
