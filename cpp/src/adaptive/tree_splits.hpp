// The search for a node's split, and for its surrogates, along one predictor.
#pragma once

#include "backfit/adaptive/tree.hpp"

namespace backfit::trees {

constexpr double kTie = 1e-10;  // Gains that differ by this share of the deviance are equal.

// A node's rows ascend in each predictor. Missing values come last, with a rank of -1.
struct Entry {
  Row row, rank;
};

struct Split {
  double gain = 0;  // for a surrogate, the weight that it sends the right way
  Row column = -1;
  Row below = 0, above = 0;  // rows on each side of a numeric cut
  bool is_flipped = false;
  std::vector<Row> codes;  // as in TreeRule
};

// The binomial deviance of a share `mean` about the probability `centre`, at weight 1.
double divergence(double mean, double centre);

class Splitter {
 public:
  Splitter(const TreeData& data, const TreeSettings& settings);

  // The weight, mean and deviance of these rows. It readies them for `improve`.
  TreeNode describe(View<Entry> rows);
  // Replaces `best` if this predictor beats it by more than a tie.
  void improve(Split& best, Row column, View<Entry> rows, const TreeNode& node);
  // The split that best predicts `side`, which is -1 for rows that do not count.
  Split mimic(Row column, View<Entry> rows, const signed char* side, double tie) const;

  double weight(Row row) const { return data_.w.empty() ? 1 : data_.w[row]; }

 private:
  struct Sums {
    double w = 0, wr = 0;
    Sums operator+(const Sums& other) const { return {w + other.w, wr + other.wr}; }
  };
  struct Level {
    Row code;
    Index rows;
    Sums sums;
  };

  double gain(const Sums& left, const Sums& right, double mean, double bar) const;
  void cut_evenly(Split& best, Row column, View<Entry> rows, double tie) const;
  void cut(Split& best, Row column, View<Entry> rows, const TreeNode& node);
  void group(Split& best, Row column, View<Entry> rows, const TreeNode& node);

  const TreeData& data_;
  const TreeSettings& settings_;
  Buffer<double> wr_;  // each row's weight times its residual in its node
  std::vector<Sums> tail_;
};

}  // namespace backfit::trees
