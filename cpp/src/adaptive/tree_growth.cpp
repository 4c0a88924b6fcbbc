#include <cmath>
#include <limits>
#include <map>

#include "adaptive/tree_splits.hpp"
#include "backfit/numeric/sort.hpp"

namespace backfit {
namespace {

using namespace trees;

Buffer<Entry> presort(const TreeColumns& x, Context& context) {
  Buffer<Entry> entries(x.rows * x.count);
  for (Index j = 0; j < x.count; ++j) {
    const Sorted sorted = sort_rows({x.values + j * x.rows, x.rows}, context);
    Entry* out = entries.data() + j * x.rows;
    Row rank = 0;
    for (std::size_t k = 0; k < sorted.x.size(); ++k) {
      rank += k > 0 && sorted.x[k] != sorted.x[k - 1];
      *out++ = {sorted.order[k], rank};
    }
    if (static_cast<Index>(sorted.x.size()) == x.rows) continue;
    for (Row row = 0; row < x.rows; ++row)
      if (std::isnan(x.at(j, row))) *out++ = {row, -1};
  }
  return entries;
}

class Grower {
 public:
  // `entries` holds the rows to fit, once for each predictor.
  Grower(const TreeData& data, const TreeSettings& settings, Buffer<Entry> entries)
      : data_(data),
        settings_(settings),
        splitter_(data, settings),
        entries_(std::move(entries)),
        size_(static_cast<Index>(entries_.size()) / data.x.count),
        spare_(size_),
        side_(data.x.rows) {}

  Tree grow(Context& context) {
    add_node(0, size_, 0);
    for (Index work = 0; !waiting_.empty() && leaves_ < settings_.leaves;) {
      const auto next = earliest_best();
      const Row node = next->first.second;
      const Split split = std::move(next->second);
      waiting_.erase(next);
      divide(node, split);
      work += rows_of(node, 0).size() * data_.x.count;
      if (work < 100000) continue;
      context.poll();
      work = 0;
    }
    find_costs(tree_);
    return std::move(tree_);
  }

 private:
  using Waiting = std::map<std::pair<double, Row>, Split>;  // by minus the gain, then by node

  Waiting::iterator earliest_best() {
    auto best = waiting_.begin();
    const double bar = best->first.first * (1 - kTie);
    for (auto it = best; it != waiting_.end() && it->first.first <= bar;
         it = waiting_.upper_bound({it->first.first, std::numeric_limits<Row>::max()}))
      if (it->first.second < best->first.second) best = it;
    return best;
  }

  View<Entry> rows_of(Row node, Index column) const {
    const TreeNode& own = tree_.nodes[node];
    return {entries_.data() + column * size_ + static_cast<Index>(own.start),
            static_cast<Index>(own.rows)};
  }

  bool may_split(Index rows, double depth) const {
    return rows >= settings_.min_split && rows >= 2 * settings_.min_leaf &&
           depth < settings_.max_depth && leaves_ < settings_.leaves;
  }

  void add_node(Index start, Index rows, double depth) {
    const Row index = static_cast<Row>(tree_.nodes.size());
    TreeNode node = splitter_.describe({entries_.data() + start, rows});
    node.start = static_cast<double>(start);
    node.depth = depth;
    tree_.nodes.push_back(node);
    tree_.links.push_back({-1, 0, 0, 0});
    if (!(node.deviance > 0 && may_split(rows, depth))) return;
    Split best;
    for (Row j = 0; j < data_.x.count; ++j) splitter_.improve(best, j, rows_of(index, j), node);
    if (best.column >= 0) waiting_.emplace(std::pair(-best.gain, index), std::move(best));
  }

  void add_rule(const Split& split, double agreement) {
    const Row begin = static_cast<Row>(tree_.codes.size());
    for (const Row code : split.codes) tree_.codes.push_back(code);
    tree_.rules.push_back(
        {split.column, split.is_flipped, begin, static_cast<Row>(tree_.codes.size())});
    const double low = data_.x.at(split.column, split.below);
    const double high = data_.x.at(split.column, split.above);
    double cut = settings_.cuts_midway ? low / 2 + high / 2 : high;
    if (!(cut > low)) cut = high;
    const double edge = settings_.cuts_midway ? cut - (1e-9 * high - 1e-9 * low) : cut;
    tree_.cuts.push_back(split.codes.empty() ? cut : std::nan(""));
    tree_.edges.push_back(edge > low ? edge : cut);
    tree_.agreements.push_back(agreement);
  }

  // A surrogate must beat the rule that sends every row to the heavier side.
  void add_surrogates(Row node, Row primary, double heavier, double total) {
    const double tie = kTie * total;
    std::vector<Split> found;
    for (Row j = 0; j < data_.x.count; ++j)
      if (j != primary) found.push_back(splitter_.mimic(j, rows_of(node, j), side_.data(), tie));
    for (Index k = 0; k < settings_.surrogates; ++k) {
      Split* best = nullptr;
      for (Split& one : found)
        if (one.gain > (best ? best->gain : heavier) + tie) best = &one;
      if (!best) return;
      add_rule(*best, best->gain / total);
      best->gain = 0;
    }
  }

  // Sets each row's side, and returns the number that go right.
  Index place_rows(Row node, const Split& split) {
    const Row first = static_cast<Row>(tree_.rules.size());
    add_rule(split, 1);
    const View<Entry> rows = rows_of(node, split.column);
    double weights[2] = {0, 0};
    int side = 0;
    for (const Entry& e : rows) {
      if (e.rank < 0) {
        side = -1;
      } else if (!split.codes.empty()) {
        side = tree_.paths().side_by(first, data_.x, e.row);
      } else if (e.row == split.above) {
        side = 1;
      }
      side_[e.row] = static_cast<signed char>(side);
      if (side >= 0) weights[side] += splitter_.weight(e.row);
    }
    const Row major = weights[1] > weights[0] * (1 + kTie);
    if (settings_.surrogates)
      add_surrogates(node, split.column, weights[major], weights[0] + weights[1]);
    const TreeLink link = tree_.links[node] = {static_cast<Row>(tree_.nodes.size()), first,
                                               static_cast<Row>(tree_.rules.size()), major};
    Index right = 0;
    for (const Entry& e : rows) {
      if (e.rank < 0)
        side_[e.row] = static_cast<signed char>(tree_.paths().side_at(link, data_.x, e.row));
      right += side_[e.row];
    }
    return right;
  }

  // Stable, and with no branch on the side.
  void partition(Entry* rows, Index size) {
    Entry *left = rows, *right = spare_.data();
    const signed char* sides = side_.data();
    for (Index k = 0; k < size; ++k) {
      const Entry e = rows[k];
      const int side = sides[e.row];
      *left = *right = e;
      left += 1 - side;
      right += side;
    }
    std::copy(spare_.data(), right, left);
  }

  void divide(Row node, const Split& split) {
    const TreeNode parent = tree_.nodes[node];
    const Index start = static_cast<Index>(parent.start), size = static_cast<Index>(parent.rows);
    const Index right = place_rows(node, split), left = size - right;
    const bool is_complete = rows_of(node, split.column).back().rank >= 0;
    ++leaves_;
    const Index columns = may_split(std::max(left, right), parent.depth + 1) ? data_.x.count : 1;
    for (Index j = 0; j < columns; ++j) partition(entries_.data() + j * size_ + start, size);
    add_node(start, left, parent.depth + 1);
    add_node(start + left, right, parent.depth + 1);
    // The search saw only the rows where the predictor is known.
    const double left_over =
        tree_.nodes[tree_.links[node].left].deviance + tree_.nodes.back().deviance;
    tree_.nodes[node].gain = is_complete ? split.gain : std::max(parent.deviance - left_over, 0.0);
  }

  const TreeData& data_;
  const TreeSettings& settings_;
  Splitter splitter_;
  Buffer<Entry> entries_;
  Index size_, leaves_ = 1;
  Buffer<Entry> spare_;
  std::vector<signed char> side_;
  Waiting waiting_;
  Tree tree_;
};

void score(Tree& tree, const TreeData& data, Row held, Context& context) {
  const TreePaths paths = tree.paths();
  for (Index row = 0; row < data.fold.size(); ++row) {
    if (row % Context::kChunk == 0) context.poll();
    if (data.fold[row] != held) continue;
    const double w = data.w.empty() ? 1 : data.w[row];
    for (Row node = 0;;) {
      TreeNode& own = tree.nodes[node];
      const double square = (data.y[row] - own.mean) * (data.y[row] - own.mean);
      own.loss += w * square;
      own.square_loss += w * square * square;
      const TreeLink& link = tree.links[node];
      if (link.left < 0) break;
      node = link.left + paths.side_at(link, data.x, row);
    }
  }
}

}  // namespace

std::vector<Tree> grow_trees(const TreeData& data, View<Row> held, const TreeSettings& settings,
                             Context& context) {
  Buffer<Entry> all = presort(data.x, context);
  std::vector<Tree> found(held.size());
  if (data.fold.empty()) {
    found[0] = Grower(data, settings, std::move(all)).grow(context);
    return found;
  }
  context.for_each(held.size(), 10 * held.size() * static_cast<Index>(all.size()), [&](Index k) {
    Buffer<Entry> kept(all.size());
    Index size = 0;
    for (const Entry& e : all) {
      kept[size] = e;
      size += data.fold[e.row] != held[k];
    }
    kept.resize(size);
    found[k] = Grower(data, settings, std::move(kept)).grow(context);
    score(found[k], data, held[k], context);
  });
  return found;
}

}  // namespace backfit
