// The place of a value among ascending edges, in about one comparison.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "backfit/numeric/buffer.hpp"

namespace backfit {

// Equal cells narrow the search; it is binary only within a cell that holds several edges.
class Locator {
 public:
  explicit Locator(Values edges) : edges_(edges.begin(), edges.end()) {
    const Index cells = std::max<Index>(2 * edges.size(), 512);
    first_.assign(cells + 2, 0);
    last_cell_ = static_cast<double>(cells);
    if (edges.size() > 1) low_ = edges[0], per_cell_ = last_cell_ / (edges.back() - edges[0]);
    if (!std::isfinite(per_cell_)) per_cell_ = 0;
    for (double edge : edges) ++first_[cell(edge) + 1];
    for (std::size_t c = 1; c < first_.size(); ++c) first_[c] += first_[c - 1];
    edges_.push_back(std::numeric_limits<double>::quiet_NaN());
  }

  // The number of edges that are at most x.
  Index operator()(double x) const {
    const Index c = cell(x), first = first_[c], last = first_[c + 1];
    if (last - first <= 1) return first + (x >= edges_[first]);
    return std::upper_bound(&edges_[first], &edges_[last], x) - edges_.data();
  }

 private:
  Index cell(double x) const {
    return static_cast<Index>(std::min(std::max(0.0, (x - low_) * per_cell_), last_cell_));
  }
  std::vector<double> edges_;
  std::vector<Row> first_;
  double low_ = 0, per_cell_ = 0, last_cell_;
};

}  // namespace backfit
