#include "backfit/linear/subsets.hpp"

#include <cmath>
#include <numeric>

namespace backfit {
namespace {

// A model, with the inverse and the coefficients of only those groups that may still be dropped.
struct Node {
  std::vector<double> inverse, coef;  // the inverse in rows of `pitch`
  struct Group {
    int id;
    Index first, width;
    double cost;  // the rise in RSS from dropping it
  };
  std::vector<Group> groups;
  std::vector<Index> picked;
  Index pitch = 0;
};

// Drops the first `count` of `size` coefficients from a fit, and returns the rise in RSS.
double eliminate(double* inverse, double* coef, Index size, Index count) {
  double rise = 0;
  for (Index k = 0; k < count; ++k) {
    const double *row = inverse + k * size, per_pivot = 1 / row[k];
    rise += coef[k] * coef[k] * per_pivot;
    for (Index i = k + 1; i < size; ++i) {
      const double factor = row[i] * per_pivot;
      coef[i] -= factor * coef[k];
      double* __restrict other = inverse + i * size;
      for (Index j = k + 1; j < size; ++j) other[j] -= factor * row[j];
    }
  }
  return rise;
}

class BranchAndBound {
 public:
  BranchAndBound(FullFit full, Index count, Index most, Context& context)
      : count_(count),
        context_(context),
        nodes_(full.widths.size() + 2),
        best_(full.coef.size() + 1),
        bounds_(best_.size(), HUGE_VAL) {
    const Index p = full.coef.size();
    for (Index size = std::max<Index>(most + 1, 0); size <= p; ++size) bounds_[size] = -HUGE_VAL;
    for (Node& node : nodes_) node.inverse.resize(p * p), node.coef.resize(p);
    Node& root = nodes_[0];
    std::copy(full.inverse.begin(), full.inverse.end(), root.inverse.begin());
    std::copy(full.coef.begin(), full.coef.end(), root.coef.begin());
    std::uint64_t members = 0;
    for (int g = 0; g < full.widths.size(); ++g) {
      root.groups.push_back({g, root.pitch, full.widths[g], 0});
      root.pitch += full.widths[g], members |= std::uint64_t{1} << g;
    }
    record({members, full.rss}, p);
    branch(0, {members, full.rss}, p);
  }

  std::vector<Subset> result() const {
    std::vector<Subset> all;
    for (const auto& kept : best_) all.insert(all.end(), kept.begin(), kept.end());
    return all;
  }

 private:
  void record(Subset subset, Index size) {
    if (!(subset.rss < bounds_[size])) return;
    auto& kept = best_[size];
    const auto is_better = [](Subset a, Subset b) { return a.rss < b.rss; };
    kept.insert(std::upper_bound(kept.begin(), kept.end(), subset, is_better), subset);
    if (static_cast<Index>(kept.size()) > count_) kept.pop_back();
    if (static_cast<Index>(kept.size()) == count_) bounds_[size] = kept.back().rss;
  }

  // Copies the groups [first, last) of a node to the next one.
  void extract(const Node& node, std::size_t first, std::size_t last, Node& next) const {
    next.picked.clear(), next.groups.clear();
    for (std::size_t g = first; g < last; ++g) {
      const Node::Group& group = node.groups[g];
      if (g > first) next.groups.push_back({group.id, Index(next.picked.size()), group.width, 0});
      for (Index k = 0; k < group.width; ++k) next.picked.push_back(group.first + k);
    }
    const Index size = next.pitch = static_cast<Index>(next.picked.size());
    for (Index i = 0; i < size; ++i) {
      next.coef[i] = node.coef[next.picked[i]];
      const double* row = &node.inverse[next.picked[i] * node.pitch];
      for (Index j = 0; j < size; ++j) next.inverse[i * size + j] = row[next.picked[j]];
    }
  }

  // Child g drops the g-th costliest group, keeps those before it, and may drop those after it.
  void branch(std::size_t depth, Subset own, Index size) {
    if (++visited_ % 4096 == 0) context_.poll();
    Node &node = nodes_[depth], &next = nodes_[depth + 1];
    auto& groups = node.groups;
    for (std::size_t g = 0; g < groups.size(); ++g) {
      const Index k = groups[g].first, width = groups[g].width;
      if (width > 1) extract(node, g, g + 1, next);
      const double cost = width > 1
                              ? eliminate(next.inverse.data(), next.coef.data(), width, width)
                              : node.coef[k] * node.coef[k] / node.inverse[k * (node.pitch + 1)];
      groups[g].cost = cost >= 0 ? cost : HUGE_VAL;
    }
    std::sort(groups.begin(), groups.end(), [](const Node::Group& a, const Node::Group& b) {
      return a.cost != b.cost ? a.cost > b.cost : a.id < b.id;
    });
    Index after = 0;  // the columns that the child may drop
    for (std::size_t g = groups.size(); g-- > 0; after += groups[g].width) {
      const Subset child{own.members & ~(std::uint64_t{1} << groups[g].id),
                         own.rss + groups[g].cost};
      const Index left = size - groups[g].width;
      record(child, left);
      // Dropping more never lowers the RSS.
      if (std::none_of(&bounds_[left - after], &bounds_[left],
                       [&](double b) { return child.rss < b; }))
        continue;
      extract(node, g, groups.size(), next);
      eliminate(next.inverse.data(), next.coef.data(), next.pitch, groups[g].width);
      branch(depth + 1, child, left);
    }
  }

  Index count_, visited_ = 0;
  Context& context_;
  std::vector<Node> nodes_;                // one for each depth
  std::vector<std::vector<Subset>> best_;  // by size
  std::vector<double> bounds_;             // what a subset of each size has to beat
};

}  // namespace

std::vector<Subset> best_subsets(FullFit full, Index count, Index most_columns, Context& context) {
  return BranchAndBound(full, count, most_columns, context).result();
}

}  // namespace backfit
