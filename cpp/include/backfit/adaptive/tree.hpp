// Regression trees: best-first growth, weakest-link costs, and the way of a row to its leaf.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

// One predictor after another, with NaN where missing. A factor holds codes from 0.
struct TreeColumns {
  const double* values;
  Index rows, count;
  double at(Index column, Index row) const { return values[column * rows + row]; }
};

struct TreeData {
  TreeColumns x;
  View<Row> is_factor;
  Values y, w;     // `w` is positive, or empty
  View<Row> fold;  // of each row, or empty
};

struct TreeSettings {
  Index leaves, min_leaf, min_split, max_depth;
  bool is_binomial, cuts_midway;
  Index surrogates;
};

// A number goes left if it is below `edge`, unless the rule is flipped. A factor's rule is
// codes[begin:end], ascending, each 2 * level + (1 if it goes right).
struct TreeRule {
  Row column, is_flipped, begin, end;
};

// Split k makes the nodes 2k + 1 and 2k + 2. Its rules are tried in order.
struct TreeLink {
  Row left;  // -1 in a leaf
  Row first_rule, last_rule;
  Row major;  // the side, 0 or 1, of a row that no rule can place
};

struct TreeNode {
  double start, rows, depth;  // `start` counts the rows to its left
  double weight, mean, deviance;
  double gain;               // the fall in deviance by its split
  double cost;               // the least cost of a leaf at which that split is pruned
  double loss, square_loss;  // sums of w e^2 and w e^4 over the held-out rows that reach it
};

struct TreePaths {
  View<TreeLink> links;
  View<TreeRule> rules;
  Values edges;
  View<Row> codes;

  // 0 for left, 1 for right, or -1 if the rule cannot tell.
  int side_by(Index rule, const TreeColumns& x, Index row) const;
  int side_at(const TreeLink& link, const TreeColumns& x, Index row) const;
};

struct Tree {
  Buffer<TreeLink> links;
  Buffer<TreeNode> nodes;
  Buffer<TreeRule> rules;
  // For each rule. An edge is a hair below a midpoint, so that rounding moves no value across.
  Buffer<double> cuts, edges, agreements;
  Buffer<Row> codes;

  TreePaths paths() const { return {links, rules, edges, codes}; }
};

// One tree for each entry of `held`: grown without the rows of that fold, and scored on them.
std::vector<Tree> grow_trees(const TreeData& data, View<Row> held, const TreeSettings& settings,
                             Context& context);

// Fills in the costs from the gains.
void find_costs(Tree& tree);

// The node at which each row ends.
Buffer<Row> descend(const TreePaths& paths, const TreeColumns& x, Context& context);

}  // namespace backfit
