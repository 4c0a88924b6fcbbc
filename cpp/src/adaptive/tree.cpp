#include "backfit/adaptive/tree.hpp"

#include <cmath>
#include <queue>

namespace backfit {

int TreePaths::side_by(Index rule, const TreeColumns& x, Index row) const {
  const TreeRule& own = rules[rule];
  const double value = x.at(own.column, row);
  if (std::isnan(value)) return -1;
  if (own.begin == own.end) return (value >= edges[rule]) != (own.is_flipped != 0);
  const Row* end = codes.data() + own.end;
  const Row* found = std::lower_bound(codes.data() + own.begin, end, 2 * value);
  return found != end && *found / 2 == value ? *found & 1 : -1;
}

int TreePaths::side_at(const TreeLink& link, const TreeColumns& x, Index row) const {
  for (Index rule = link.first_rule; rule < link.last_rule; ++rule)
    if (const int side = side_by(rule, x, row); side >= 0) return side;
  return link.major;
}

Buffer<Row> descend(const TreePaths& paths, const TreeColumns& x, Context& context) {
  Buffer<Row> ends(x.rows);
  context.for_chunks(x.rows, [&](Index begin, Index end) {
    // Several rows go down in step, so that their cache misses overlap.
    for (Index first = begin; first < end; first += 16) {
      const Index last = std::min(first + 16, end);
      std::fill(ends.data() + first, ends.data() + last, 0);
      for (bool has_moved = true; std::exchange(has_moved, false);) {
        for (Index row = first; row < last; ++row) {
          const TreeLink& link = paths.links[ends[row]];
          if (link.left < 0) continue;
          ends[row] = link.left + paths.side_at(link, x, row);
          has_moved = true;
        }
      }
    }
  });
  return ends;
}

// Splits are pruned in groups, each at its mean gain. From the leaves up, a split takes into its
// group those below it that would outlast it. This equals cutting the weakest link again and again.
void find_costs(Tree& tree) {
  using Groups = std::priority_queue<std::pair<double, double>>;  // mean gain, number of splits
  const Index size = static_cast<Index>(tree.nodes.size());
  std::vector<Groups> below(size);
  for (Index t = size - 1; t >= 0; --t) {
    const Row left = tree.links[t].left;
    if (left < 0) continue;
    Groups large = std::move(below[left]), small = std::move(below[left + 1]);
    if (large.size() < small.size()) large.swap(small);
    for (; !small.empty(); small.pop()) large.push(small.top());
    double gain = tree.nodes[t].gain, splits = 1;
    for (; !large.empty() && large.top().first >= gain / splits; large.pop()) {
      gain += large.top().first * large.top().second;
      splits += large.top().second;
    }
    tree.nodes[t].cost = gain / splits;
    large.emplace(gain / splits, splits);
    below[t] = std::move(large);
  }
  std::vector<std::pair<double, Index>> order;
  for (Index t = 0; t < size; ++t) {
    const Row left = tree.links[t].left;
    if (left < 0) continue;
    order.emplace_back(tree.nodes[t].cost, t);
    for (const Row child : {left, left + 1})
      tree.nodes[child].cost = std::min(tree.nodes[child].cost, tree.nodes[t].cost);
  }
  // Costs that differ only by rounding become one.
  std::sort(order.begin(), order.end());
  double shared = 0;
  for (const auto& [cost, t] : order) {
    if (cost > shared * (1 + 1e-10)) shared = cost;
    tree.nodes[t].cost = shared;
  }
}

}  // namespace backfit
