#include "smooth/local_window.hpp"

#include <cmath>

#include "numeric/dispatch.hpp"

namespace backfit {
namespace {

// Shares of a column's squared norm that are left once the earlier columns are taken out.
constexpr double kRepeatBelow = 1e-4, kDropBelow = 1e-16;

}  // namespace

Neighbourhood::Neighbourhood(const KdTree& tree)
    : kernels_(BACKFIT_KERNELS(local_kernels)), tree_(tree) {}

double* Neighbourhood::room(std::vector<double>& scratch) const {
  const auto needed = static_cast<std::size_t>(size_ + KdTree::kPadding);
  if (scratch.size() < needed) scratch.resize(needed + needed / 4);
  return scratch.data();
}

void Neighbourhood::gather(const double* at, double radius, double hole, std::vector<Run>* inside) {
  tree_.within(at, radius, runs_, hole, inside);
  size_ = 0;
  for (const Run& run : runs_) size_ += run.end - run.begin;
  double* squared = room(squared_);
  for_runs([&](Index begin, Index first, Index length) {
    for (int a = 0; a < tree_.dims(); ++a)
      kernels_.add_squares(tree_.column(a) + begin, at[a], length, a == 0, squared + first);
  });
}

LocalWindow::LocalWindow(const LocalSources& sources)
    : Neighbourhood(sources.tree), sources_(sources), at_(sources.tree.dims()) {
  const std::size_t d = at_.size();
  const int degree = sources.rule.degree;
  columns_.resize(degree == 0 ? 0 : degree == 1 ? d : d + d * (d + 1) / 2);
}

void LocalWindow::compact() {
  std::vector<Run> kept;
  Index count = 0;
  for_points([&](Index position, Index k) {
    if (weights_[k] == 0) return;
    weights_[count] = weights_[k], squared_[count++] = squared_[k];
    if (kept.empty() || kept.back().end != position) kept.push_back({position, position});
    ++kept.back().end;
  });
  runs_ = std::move(kept), size_ = count;
}

// Modified Gram-Schmidt, repeated where it cancels. The target's values go along.
void LocalWindow::reduce(Column& column, const double* w) {
  double* values = column.values.data();
  double removed = 0;
  for (int pass = 0; pass < 2; ++pass) {
    const double mean = kernels_.dot(w, values, size_) / total_;
    kernels_.shift(values, -mean, size_, values);
    column.at[0] -= mean;
    removed += std::abs(mean * mean * total_);
    for (Index c = 0; c < rank_; ++c) {
      const Column& other = columns_[c];
      const double share =
          kernels_.weighted_dot(w, values, other.values.data(), size_) / other.norm;
      kernels_.add_multiple(-share, other.values.data(), size_, values);
      for (int k = 0; k < 3; ++k) column.at[k] -= share * other.at[k];
      removed += std::abs(share * share * other.norm);
    }
    column.norm = kernels_.weighted_dot(w, values, values, size_);
    if (std::abs(column.norm) > kRepeatBelow * removed) break;
  }
  rank_ += std::abs(column.norm) > std::max(kDropBelow * removed, 1e-300);
}

void LocalWindow::orthogonalize(const double* w) {
  total_ = kernels_.sum(w, size_);
  rank_ = 0;
  for (int a = 0; a < tree_.dims() && degree_ > 0; ++a) {
    Column& column = columns_[rank_];
    const double *x = tree_.column(a), pivot = x[nearest_.position];
    double* values = room(column.values);
    for_runs([&](Index begin, Index first, Index length) {
      kernels_.shift(x + begin, -pivot, length, values + first);
    });
    column.at[0] = at_[a] - pivot, column.at[1] = a == 0, column.at[2] = 0;
    reduce(column, w);
  }
  const Index lines = degree_ > 1 ? rank_ : 0;
  for (Index a = 0; a < lines; ++a) {
    for (Index b = a; b < lines; ++b) {
      Column& column = columns_[rank_];
      const double *f = columns_[a].at, *g = columns_[b].at;
      kernels_.multiply(columns_[a].values.data(), columns_[b].values.data(), size_,
                        room(column.values));
      column.at[0] = f[0] * g[0], column.at[1] = f[0] * g[1] + f[1] * g[0];
      column.at[2] = 2 * f[1] * g[1];
      reduce(column, w);
    }
  }
}

double LocalWindow::project(const double* w, double* z) const {
  std::vector<double> shares(rank_);
  for (Index c = 0; c < rank_; ++c)
    shares[c] = kernels_.weighted_dot(w, z, columns_[c].values.data(), size_) / columns_[c].norm;
  double at_target = kernels_.dot(w, z, size_) / total_;
  std::fill_n(z, size_, at_target);
  for (Index c = 0; c < rank_; ++c) {
    kernels_.add_multiple(shares[c], columns_[c].values.data(), size_, z);
    at_target += shares[c] * columns_[c].at[0];
  }
  return at_target;
}

const double* LocalWindow::row(int derivative) {
  if (sources_.rule.weighting == Weighting::kPriestleyChao) return weights();
  orthogonalize(weights());
  double* row = room(row_);
  std::fill_n(row, size_ + KdTree::kPadding, derivative ? 0 : 1 / total_);
  for (Index c = 0; c < rank_; ++c) {
    const Column& column = columns_[c];
    kernels_.add_multiple(column.at[derivative] / column.norm, column.values.data(), size_, row);
  }
  kernels_.multiply(row, weights(), size_, row);
  return row;
}

double LocalWindow::dot(const double* values, const double* per_source) const {
  double sum = 0;
  for_runs([&](Index begin, Index first, Index length) {
    sum += kernels_.dot(values + first, per_source + begin, length);
  });
  return sum;
}

double LocalWindow::squared_dot(const double* values, const double* per_source) const {
  double sum = 0;
  for_runs([&](Index begin, Index first, Index length) {
    sum += kernels_.weighted_dot(per_source + begin, values + first, values + first, length);
  });
  return sum;
}

double LocalWindow::entry(const double* values, Index position) const {
  double found = 0;
  for_runs([&](Index begin, Index first, Index length) {
    if (position >= begin && position < begin + length) found = values[first + position - begin];
  });
  return found;
}

}  // namespace backfit
