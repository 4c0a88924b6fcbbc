#include "backfit/numeric/kd_tree.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "backfit/numeric/sort.hpp"

namespace backfit {
namespace {

constexpr Index kLeaf = 48;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace

KdTree::KdTree(Points points, Context& context) : dims_(points.dims), order_(points.size) {
  const Index n = points.size;
  if (dims_ == 1) {
    order_ = sort_rows({points.data, n}, context).order;
  } else {
    std::iota(order_.begin(), order_.end(), 0);
    build(points, 0, n);
  }
  columns_.assign(dims_ * (n + kPadding), 0.0);
  for (int a = 0; a < dims_; ++a)
    for (Index k = 0; k < n; ++k) columns_[a * (n + kPadding) + k] = points[order_[k]][a];
}

void KdTree::build(Points points, Index begin, Index end) {
  const Index node = static_cast<Index>(nodes_.size());
  nodes_.push_back({begin, end, 0});
  boxes_.insert(boxes_.end(), dims_, kInfinity);
  boxes_.insert(boxes_.end(), dims_, -kInfinity);
  double *low = &boxes_[2 * node * dims_], *high = low + dims_;
  int axis = 0;
  for (int a = 0; a < dims_; ++a) {
    for (Index k = begin; k < end; ++k) {
      low[a] = std::min(low[a], points[order_[k]][a]);
      high[a] = std::max(high[a], points[order_[k]][a]);
    }
    if (high[a] - low[a] > high[axis] - low[axis]) axis = a;
  }
  if (end - begin <= kLeaf) return;
  const Index middle = (begin + end) / 2;
  std::nth_element(order_.begin() + begin, order_.begin() + middle, order_.begin() + end,
                   [&](Row i, Row j) { return points[i][axis] < points[j][axis]; });
  build(points, begin, middle);
  nodes_[node].right = static_cast<Index>(nodes_.size());
  build(points, middle, end);
}

Buffer<double> KdTree::arrange(const double* per_point) const {
  Buffer<double> out(size() + kPadding, 0.0);
  for (Index k = 0; k < size(); ++k) out[k] = per_point[order_[k]];
  return out;
}

// The least and the greatest squared distance to a node's box.
double KdTree::least(Index node, const double* at) const {
  const double *low = &boxes_[2 * node * dims_], *high = low + dims_;
  double sum = 0;
  for (int a = 0; a < dims_; ++a) {
    const double gap = std::max({low[a] - at[a], at[a] - high[a], 0.0});
    sum += gap * gap;
  }
  return sum;
}

double KdTree::most(Index node, const double* at) const {
  const double *low = &boxes_[2 * node * dims_], *high = low + dims_;
  double sum = 0;
  for (int a = 0; a < dims_; ++a) {
    const double gap = std::max(at[a] - low[a], high[a] - at[a]);
    sum += gap * gap;
  }
  return sum;
}

// The bounds are squared radii.
void KdTree::collect(Index node, const double* at, double outer, double inner,
                     std::vector<Run>& runs, std::vector<Run>* inside) const {
  const double nearest = least(node, at);
  if (nearest > outer) return;
  const Node& own = nodes_[node];
  const double farthest = most(node, at);
  if (farthest < inner) {
    inside->push_back({own.begin, own.end});
  } else if (own.right && (farthest > outer || nearest < inner)) {
    collect(node + 1, at, outer, inner, runs, inside);
    collect(own.right, at, outer, inner, runs, inside);
  } else if (!runs.empty() && runs.back().end == own.begin) {
    runs.back().end = own.end;
  } else {
    runs.push_back({own.begin, own.end});
  }
}

void KdTree::within(const double* at, double radius, std::vector<Run>& runs, double hole,
                    std::vector<Run>* inside) const {
  runs.clear();
  if (inside) inside->clear();
  radius *= 1 + 1e-9;
  if (dims_ > 1) return collect(0, at, radius * radius, inside ? hole * hole : 0, runs, inside);
  const double *x = column(0), *end = x + size();
  const double* first = std::partition_point(x, end, [&](double v) { return *at - v > radius; });
  const double* last =
      std::partition_point(first, end, [&](double v) { return v - *at <= radius; });
  if (first < last) runs.push_back({first - x, last - x});
}

void KdTree::try_point(Index position, const double* at, Index skip, Nearest& best) const {
  double sum = 0;
  for (int a = 0; a < dims_; ++a)
    sum += (column(a)[position] - at[a]) * (column(a)[position] - at[a]);
  if (position != skip && (sum < best.squared || best.position < 0)) best = {position, sum};
}

void KdTree::approach(Index node, const double* at, Index skip, Nearest& best) const {
  const Node& own = nodes_[node];
  if (!own.right) {
    for (Index k = own.begin; k < own.end; ++k) try_point(k, at, skip, best);
    return;
  }
  std::pair<double, Index> first{least(node + 1, at), node + 1};
  std::pair<double, Index> second{least(own.right, at), own.right};
  if (second < first) std::swap(first, second);
  for (const auto& [squared, child] : {first, second})
    if (squared < best.squared || best.position < 0) approach(child, at, skip, best);
}

KdTree::Nearest KdTree::nearest(const double* at, Index skip) const {
  Nearest best{-1, kInfinity};
  if (dims_ > 1) {
    approach(0, at, skip, best);
    return best;
  }
  const Index place = std::lower_bound(column(0), column(0) + size(), *at) - column(0);
  for (Index k = std::max<Index>(place - 2, 0); k < std::min(place + 2, size()); ++k)
    try_point(k, at, skip, best);
  return best;
}

double KdTree::bound(const double* at, const double* before, double mass) const {
  if (dims_ == 1) {
    // The best interval that starts at a point is near the first whose middle is past `at`.
    const double* x = column(0);
    const auto last_of = [&](Index first) {
      return std::lower_bound(before + first + 1, before + size() + 1, before[first] + mass) -
             before - 1;
    };
    Index low = 0, high = size() - 1;
    while (low < high) {
      const Index middle = (low + high) / 2, last = last_of(middle);
      (last < size() && x[last] - *at < *at - x[middle]) ? low = middle + 1 : high = middle;
    }
    double best = std::max(*at - x[0], x[size() - 1] - *at);
    for (Index first = std::max<Index>(low - 1, 0); first <= low; ++first)
      if (const Index last = last_of(first); last < size())
        best = std::min(best, std::max(*at - x[first], x[last] - *at));
    return best;
  }
  Index node = 0;
  while (const Index right = nodes_[node].right) {
    const Index child = most(node + 1, at) <= most(right, at) ? node + 1 : right;
    if (before[nodes_[child].end] - before[nodes_[child].begin] < mass) break;
    node = child;
  }
  return std::sqrt(most(node, at));
}

}  // namespace backfit
