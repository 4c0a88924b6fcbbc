#include "adaptive/tree_splits.hpp"

#include <cmath>

namespace backfit::trees {
namespace {

constexpr Index kEnumeratedLevels = 12;

View<Entry> observed(View<Entry> rows) {
  Index size = rows.size();
  while (size > 0 && rows[size - 1].rank < 0) --size;
  return {rows.data(), size};
}

}  // namespace

double divergence(double mean, double centre) {
  const auto part = [](double a, double b) { return a > 0 && b > 0 ? a * std::log(a / b) : 0.0; };
  return 2 * (part(mean, centre) + part(1 - mean, 1 - centre));
}

Splitter::Splitter(const TreeData& data, const TreeSettings& settings)
    : data_(data), settings_(settings), wr_(data.x.rows) {}

TreeNode Splitter::describe(View<Entry> rows) {
  TreeNode node{};
  node.rows = static_cast<double>(rows.size());
  const Values y = data_.y;
  double sum = 0;
  bool is_pure = true;
  node.mean = y[rows[0].row];
  for (const Entry& e : rows) {
    node.weight += weight(e.row);
    sum += weight(e.row) * y[e.row];
    is_pure &= y[e.row] == node.mean;
  }
  if (is_pure) return node;
  // The mean is kept in two parts, so that an offset in y costs the residuals no digits.
  const double rough = sum / node.weight;
  double rest = 0;
  for (const Entry& e : rows) rest += weight(e.row) * (y[e.row] - rough);
  rest /= node.weight;
  node.mean = settings_.is_binomial ? std::clamp(rough + rest, 0.0, 1.0) : rough + rest;
  for (const Entry& e : rows) {
    const double w = weight(e.row), r = (y[e.row] - rough) - rest;
    wr_[e.row] = w * r;
    node.deviance += w * (settings_.is_binomial ? divergence(y[e.row], node.mean) : r * r);
  }
  return node;
}

// A gain that cannot pass `bar` may be given as 0.
double Splitter::gain(const Sums& left, const Sums& right, double mean, double bar) const {
  const double a = left.wr / left.w, b = right.wr / right.w, w = left.w + right.w;
  const double squares = left.w * (right.w / w) * (a - b) * (a - b);
  if (!settings_.is_binomial) return squares;
  // The deviance is at most twice Pearson's statistic, which saves most logarithms.
  const double p = mean + (left.wr + right.wr) / w;
  if (2 * squares <= bar * p * (1 - p)) return 0;
  return left.w * divergence(mean + a, p) + right.w * divergence(mean + b, p);
}

void Splitter::improve(Split& best, Row column, View<Entry> rows, const TreeNode& node) {
  const View<Entry> seen = observed(rows);
  if (seen.size() < 2 * settings_.min_leaf || seen[0].rank == seen.back().rank) return;
  if (data_.is_factor[column]) return group(best, column, seen, node);
  if (data_.w.empty() && !settings_.is_binomial && seen.size() == rows.size())
    return cut_evenly(best, column, seen, kTie * node.deviance);
  cut(best, column, seen, node);
}

// A cut after k of n rows gains c^2 n / (k (n - k)), where c sums the first k residuals.
void Splitter::cut_evenly(Split& best, Row column, View<Entry> rows, double tie) const {
  const Index least = settings_.min_leaf, last = rows.size() - least;
  const double n = static_cast<double>(rows.size());
  double c = 0, bar = (best.gain + tie) / n, found = 0;
  Index at = 0;
  for (Index k = 1; k < least; ++k) c += wr_[rows[k - 1].row];
  for (Index k = least; k <= last; ++k) {
    c += wr_[rows[k - 1].row];
    const double pairs = k * (n - k);
    if (c * c > bar * pairs && rows[k - 1].rank != rows[k].rank) {
      found = c * c * n / pairs;
      bar = (found + tie) / n;
      at = k;
    }
  }
  if (at) best = {found, column, rows[at - 1].row, rows[at].row, false, {}};
}

// Each side has its own sums, since a difference would lose the rows of tiny weight.
void Splitter::cut(Split& best, Row column, View<Entry> rows, const TreeNode& node) {
  const Index n = rows.size(), least = settings_.min_leaf;
  const auto own = [&](Index k) { return Sums{weight(rows[k].row), wr_[rows[k].row]}; };
  if (static_cast<Index>(tail_.size()) < n) tail_.resize(n);
  Sums left, right;
  for (Index k = n - 1; k > 0; --k) tail_[k] = right = right + own(k);
  for (Index k = 1; k <= n - least; ++k) {
    left = left + own(k - 1);
    if (k < least || rows[k - 1].rank == rows[k].rank) continue;
    const double bar = best.gain + kTie * node.deviance;
    if (const double found = gain(left, tail_[k], node.mean, bar); found > bar)
      best = {found, column, rows[k - 1].row, rows[k].row, false, {}};
  }
}

// The best subset is a cut of the levels in the order of their means, unless that cut leaves too
// few rows. Then all subsets of a few levels are tried.
void Splitter::group(Split& best, Row column, View<Entry> rows, const TreeNode& node) {
  std::vector<Level> levels;
  for (Index k = 0; k < rows.size(); ++k) {
    const Row row = rows[k].row;
    if (k == 0 || rows[k].rank != rows[k - 1].rank)
      levels.push_back({static_cast<Row>(data_.x.at(column, row)), 0, {}});
    ++levels.back().rows;
    levels.back().sums = levels.back().sums + Sums{weight(row), wr_[row]};
  }
  const double tie = kTie * node.deviance, grain = kTie * std::sqrt(node.deviance / node.weight);
  const auto key = [&](const Level& v) { return std::round(v.sums.wr / v.sums.w / grain); };
  std::stable_sort(levels.begin(), levels.end(),
                   [&](const Level& a, const Level& b) { return key(a) < key(b); });
  const Index count = static_cast<Index>(levels.size());
  const auto is_allowed = [&](Index size) {
    return std::min(size, rows.size() - size) >= settings_.min_leaf;
  };
  double top = best.gain, barred = 0;
  Index at = 0, subset = 0, size = 0;
  std::vector<Sums> tail(count + 1);
  for (Index k = count - 1; k > 0; --k) tail[k] = tail[k + 1] + levels[k].sums;
  Sums left;
  for (Index k = 1; k < count; ++k) {
    left = left + levels[k - 1].sums;
    size += levels[k - 1].rows;
    const double found = gain(left, tail[k], node.mean, top + tie);
    if (!is_allowed(size)) {
      barred = std::max(barred, found);
    } else if (found > top + tie) {
      top = found;
      at = k;
    }
  }
  if (barred > top + tie && count <= kEnumeratedLevels) {
    for (Index mask = 2; mask < Index{1} << count; mask += 2) {
      Sums sides[2];
      size = 0;
      for (Index k = 0; k < count; ++k) {
        const Index side = mask >> k & 1;
        sides[side] = sides[side] + levels[k].sums;
        size += side * levels[k].rows;
      }
      if (!is_allowed(size)) continue;
      if (const double found = gain(sides[0], sides[1], node.mean, top + tie); found > top + tie) {
        top = found;
        subset = mask;
      }
    }
  }
  if (!at && !subset) return;
  best = {top, column, 0, 0, false, {}};
  for (Index k = 0; k < count; ++k)
    best.codes.push_back(2 * levels[k].code + (subset ? (subset >> k & 1) != 0 : k >= at));
  std::sort(best.codes.begin(), best.codes.end());
}

Split Splitter::mimic(Row column, View<Entry> rows, const signed char* side, double tie) const {
  const View<Entry> seen = observed(rows);
  Split best;
  best.column = column;
  double total[2] = {0, 0}, below[2] = {0, 0};
  if (data_.is_factor[column]) {
    for (Index k = 0; k < seen.size(); ++k) {
      const Row row = seen[k].row;
      if (side[row] >= 0) below[side[row]] += weight(row);
      if (k + 1 < seen.size() && seen[k + 1].rank == seen[k].rank) continue;
      best.gain += std::max(below[0], below[1]);
      if (std::abs(below[0] - below[1]) > tie)
        best.codes.push_back(2 * static_cast<Row>(data_.x.at(column, row)) + (below[1] > below[0]));
      below[0] = below[1] = 0;
    }
    if (best.codes.empty()) best.gain = 0;
    return best;
  }
  for (const Entry& e : seen)
    if (side[e.row] >= 0) total[side[e.row]] += weight(e.row);
  const Entry* before = nullptr;
  for (const Entry& e : seen) {
    if (side[e.row] < 0) continue;
    if (before && before->rank != e.rank) {
      for (const int flip : {0, 1}) {
        const double agreed = below[flip] + (total[1 - flip] - below[1 - flip]);
        if (agreed <= best.gain + tie) continue;
        best.gain = agreed;
        best.below = before->row;
        best.above = e.row;
        best.is_flipped = flip;
      }
    }
    below[side[e.row]] += weight(e.row);
    before = &e;
  }
  return best;
}

}  // namespace backfit::trees
