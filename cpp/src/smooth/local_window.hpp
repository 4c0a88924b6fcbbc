// The neighbourhood of one target, and the polynomial fit in it.
#pragma once

#include "backfit/smooth/local.hpp"
#include "smooth/local_kernels.hpp"

namespace backfit {

constexpr double kLeastSlack = 1e-5;  // Below this, 1 - leverage has lost too many digits.

// Runs of a tree, and the squared distances of their points from a target.
class Neighbourhood {
 public:
  explicit Neighbourhood(const KdTree& tree);

  // The last two are as in KdTree::within.
  void gather(const double* at, double radius, double hole = 0, std::vector<Run>* inside = nullptr);

  Index size() const { return size_; }
  const double* squared() const { return squared_.data(); }

  // Calls visit(position in the tree, position in the window, length) for each run.
  template <class Visit>
  void for_runs(Visit visit) const {
    Index first = 0;
    for (const Run& run : runs_) {
      visit(run.begin, first, run.end - run.begin);
      first += run.end - run.begin;
    }
  }

  // Calls visit(position in the tree, position in the window) for each point.
  template <class Visit>
  void for_points(Visit visit) const {
    for_runs([&](Index begin, Index first, Index length) {
      for (Index k = 0; k < length; ++k) visit(begin + k, first + k);
    });
  }

 protected:
  // Makes room for one value a point.
  double* room(std::vector<double>& scratch) const;

  const LocalKernels& kernels_;
  const KdTree& tree_;
  std::vector<Run> runs_;
  std::vector<double> squared_;
  Index size_ = 0;
};

class LocalWindow : public Neighbourhood {
 public:
  explicit LocalWindow(const LocalSources& sources);

  // Finds the sources and their weights, leaving out the one at position `skip`, which must not be
  // the only one. An empty window becomes that of the nearest sources.
  void open(const double* at, double radius, Index skip = -1);
  // Forgets the sources of weight zero.
  void compact();

  const double* weights() const { return weights_.data(); }
  Index nearest() const { return nearest_.position; }

  // Makes the local polynomials orthogonal under `w`, leaving out those that it does not determine.
  void orthogonalize(const double* w);
  // After that: the fit to z at the sources, which overwrites z, and at the target.
  double project(const double* w, double* z) const;

  // The weights on the responses in the fit at the target, until the next call.
  const double* row(int derivative);

  // The sum of `values` in the window times `per_source`, which is in the tree's order.
  double dot(const double* values, const double* per_source) const;
  double squared_dot(const double* values, const double* per_source) const;
  // The entry of `values` for a position in the tree, or 0.
  double entry(const double* values, Index position) const;

 private:
  struct Column {
    std::vector<double> values;
    double norm;
    double at[3];  // the value and two derivatives at the target
  };
  void weigh_by_kernel(double radius);
  void weigh_by_integral(double radius);
  void weigh_by_rank(double radius);
  bool is_empty(Index skip);
  void reduce(Column& column, const double* w);

  const LocalSources& sources_;
  std::vector<double> at_, weights_, row_;
  std::vector<std::pair<double, Row>> ranked_;
  std::vector<Column> columns_;
  Index rank_ = 0;  // the columns in use, besides the constant
  int degree_ = 0;
  double total_ = 0;
  KdTree::Nearest nearest_{};
};

// Calls work(begin, end) on parts of the targets. The parts depend on their number alone.
template <class Work>
void for_targets(Index targets, Index sources, Context& context, Work work) {
  const Index step = std::clamp<Index>(targets / 16, 8, 128);
  context.for_each((targets + step - 1) / step, targets * (sources / 4 + 64),
                   [&](Index part) { work(part * step, std::min(targets, (part + 1) * step)); });
}

}  // namespace backfit
