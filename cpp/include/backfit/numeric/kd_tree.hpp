// Neighbour searches among points in any number of dimensions.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

// A borrowed matrix with one point in each row.
struct Points {
  const double* data;
  Index size;
  int dims;
  const double* operator[](Index i) const { return data + i * dims; }
};

// The positions [begin, end) in a tree's order.
struct Run {
  Index begin, end;
};

// Keeps the points in an order in which neighbours form few runs; on a line, in ascending order.
class KdTree {
 public:
  static constexpr Index kPadding = 4;  // Vector loops may read this far past a column's end.

  // The points must be finite, and there must be at least one.
  KdTree(Points points, Context& context);

  Index size() const { return static_cast<Index>(order_.size()); }
  int dims() const { return dims_; }
  View<Row> order() const { return order_; }
  const double* column(int axis) const { return &columns_[axis * (size() + kPadding)]; }

  // One value for each point, rearranged to the tree's order and padded.
  Buffer<double> arrange(const double* per_point) const;

  // Runs that hold every point within `radius` of `at`, and perhaps some others.
  // Off the line, runs that lie wholly within `hole` go to `inside` instead, if that is given.
  void within(const double* at, double radius, std::vector<Run>& runs, double hole = 0,
              std::vector<Run>* inside = nullptr) const;

  struct Nearest {
    Index position;  // -1 if there is no point but the one to skip
    double squared;
  };
  Nearest nearest(const double* at, Index skip = -1) const;

  // A radius within which the points have at least this mass. `before` is the running sum of their
  // masses, from 0.
  double bound(const double* at, const double* before, double mass) const;

 private:
  struct Node {
    Index begin, end, right;  // The left child is the next node. A leaf has right = 0.
  };
  void build(Points points, Index begin, Index end);
  double least(Index node, const double* at) const;
  double most(Index node, const double* at) const;
  void collect(Index node, const double* at, double outer, double inner, std::vector<Run>& runs,
               std::vector<Run>* inside) const;
  void approach(Index node, const double* at, Index skip, Nearest& best) const;
  void try_point(Index position, const double* at, Index skip, Nearest& best) const;

  int dims_;
  Buffer<Row> order_;
  Buffer<double> columns_;
  std::vector<Node> nodes_;
  std::vector<double> boxes_;  // the lows and then the highs of each node
};

}  // namespace backfit
