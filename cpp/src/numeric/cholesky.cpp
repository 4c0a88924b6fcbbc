#include "backfit/numeric/cholesky.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "numeric/cholesky_kernels.hpp"
#include "numeric/dispatch.hpp"

namespace backfit {
namespace {

constexpr Index kPanel = 32;  // rows that stay in the cache while the others stream past
constexpr Index kLeastReordered = 64;

// Finishes the 4 x 4 tile at `tile`, less `taken`, against the factored diagonal tile `pivot`.
void substitute(double* tile, const double* taken, const double* pivot, Index pitch) {
  const double *p1 = pivot + pitch, *p2 = p1 + pitch, *p3 = p2 + pitch;
  const double r0 = 1 / pivot[0], r1 = 1 / p1[1], r2 = 1 / p2[2], r3 = 1 / p3[3];
  const double l10 = p1[0], l20 = p2[0], l21 = p2[1], l30 = p3[0], l31 = p3[1], l32 = p3[2];
  for (Index i = 0; i < 4; ++i, tile += pitch, taken += 4) {
    const double a = (tile[0] - taken[0]) * r0, b = (tile[1] - taken[1] - a * l10) * r1;
    const double c = (tile[2] - taken[2] - a * l20 - b * l21) * r2;
    tile[3] = (tile[3] - taken[3] - a * l30 - b * l31 - c * l32) * r3;
    tile[0] = a, tile[1] = b, tile[2] = c;
  }
}

// How many leading rows to move to the end, so that the most zeros lead the other rows.
Index rows_to_move(const double* matrix, Index size) {
  if (size < kLeastReordered) return 0;
  std::vector<Index> zeros(size);
  for (Index i = 0; i < size; ++i)
    for (Index j = i - 1, run = 0; j >= 0; --j)
      zeros[j] += run = matrix[i * size + j] == 0 ? run + 1 : 0;
  const auto best = std::max_element(zeros.begin(), zeros.end());
  return *best - zeros[0] > size * size / 20 ? best - zeros.begin() : 0;
}

// Whole tiles of columns, in which some rows are zero.
struct Gap {
  Index begin = 0, end = 0;

  Index size() const { return end - begin; }
  bool holds(Index column) const { return begin <= column && column < end; }
};

// For each tile of rows of the inverse root, its widest gap. A row is zero in all later columns
// that the factor does not link to it or to any row before it.
std::vector<Gap> gaps_of_inverse(const std::vector<Index>& first) {
  const auto n = static_cast<Index>(first.size());
  std::vector<Gap> gaps(n / 4);
  std::vector<Index> links;  // the rows after e that reach left of it, with the nearest last
  Gap widest;
  for (Index e = n - 1; e >= 4; --e) {
    while (!links.empty() && first[links.back()] >= e) links.pop_back();
    const Gap own{(e + 3) / 4 * 4, (links.empty() ? n : links.back()) / 4 * 4};
    if (first[e] == e && own.size() > widest.size()) widest = own;
    links.push_back(e);
    if (e % 4 == 0) gaps[e / 4 - 1] = widest;
  }
  return gaps;
}

// The products of four rows with four others over the columns in `range`, less two gaps.
void dots_around(const double* a, const double* b, Index pitch, Gap range, Gap left, Gap right,
                 double* out) {
  static const auto dots = BACKFIT_KERNELS(cholesky_kernels).tile;
  if (right.begin < left.begin) std::swap(left, right);
  Index from = range.begin;
  bool is_empty = true;
  for (const Gap& gap : {left, right, Gap{range.end, range.end}}) {
    if (const Index count = std::min(gap.begin, range.end) - from; count > 0) {
      double more[16];
      dots(a + from, b + from, pitch, count, is_empty ? out : more);
      for (Index k = 0; !is_empty && k < 16; ++k) out[k] += more[k];
      is_empty = false;
    }
    from = std::max(from, gap.end);
  }
  if (is_empty) std::fill_n(out, 16, 0.0);
}

}  // namespace

Cholesky::Cholesky(const double* matrix, const double* diagonal, Index size, Context& context,
                   Order order)
    : size_(size),
      pitch_((size + 3) / 4 * 4 | 4),
      moved_(order == Order::kSparse ? rows_to_move(matrix, size) : 0),
      lower_(pitch_ * pitch_),
      first_(pitch_) {
  const auto dots = BACKFIT_KERNELS(cholesky_kernels).tile;
  const Index n = pitch_, kept = size - moved_;
  double* l = lower_.data();
  context.for_each(n / 4, n * n / 8, [&](Index tile) {
    for (Index i = 4 * tile; i < 4 * tile + 4; ++i) {
      double* row = l + i * n;
      if (i < kept) {
        std::copy_n(matrix + source(i) * size + moved_, i, row);
      } else if (i < size) {
        for (Index j = 0; j < kept; ++j) row[j] = matrix[source(j) * size + source(i)];
        std::copy_n(matrix + source(i) * size, i - kept, row + kept);
      }
      std::fill(row + (i < size ? i : 0), row + n, 0.0);
      row[i] = i < size ? diagonal[source(i)] : 1;
      first_[i] = std::find_if(row, row + i, [](double value) { return value != 0; }) - row;
    }
  });
  std::vector<Index> starts(n / 4);
  for (Index i = 0; i < n; i += 4) starts[i / 4] = tile_start(i);
  const auto take = [&](Index i, Index j, double* taken) {
    const Index from = std::max(starts[i / 4], starts[j / 4]);
    dots(l + i * n + from, l + j * n + from, n, j - from, taken);
  };
  const auto finish = [&](Index i, Index begin, Index end) {
    for (Index j = std::max(begin, starts[i / 4]); j < end; j += 4) {
      double taken[16];
      take(i, j, taken);
      substitute(l + i * n + j, taken, l + j * n + j, n);
    }
  };
  for (Index panel = 0; panel < n; panel += kPanel) {
    const Index end = std::min(panel + kPanel, n);
    for (Index i = panel; i < end; i += 4) {
      finish(i, panel, i);
      double taken[16], *own = l + i * n + i;
      take(i, i, taken);
      for (Index r = 0; r < 4; ++r) {
        for (Index c = 0; c <= r; ++c) {
          double value = own[r * n + c] - taken[4 * r + c];
          for (Index k = 0; k < c; ++k) value -= own[r * n + k] * own[c * n + k];
          if (c == r && !(value > 1e-14 * own[r * n + r] && std::isfinite(value))) {
            is_definite_ = false;
            return;
          }
          own[r * n + c] = c < r ? value / own[c * n + c] : std::sqrt(value);
        }
      }
    }
    context.for_each((n - end) / 4, (n - end) * (panel - starts[panel / 4]) / 2,
                     [&](Index task) { finish(end + 4 * task, panel, end); });
  }
}

Index Cholesky::tile_start(Index row) const {
  return *std::min_element(&first_[row], &first_[row] + 4) / 4 * 4;
}

void Cholesky::solve(double* x) const {
  const auto part = [&](auto* values, Index i) {
    return Eigen::VectorXd::Map(values + first_[i], i - first_[i]);
  };
  const double* l = lower_.data();
  std::rotate(x, x + moved_, x + size_);
  for (Index i = 0; i < size_; ++i)
    x[i] = (x[i] - part(l + i * pitch_, i).dot(part(x, i))) / l[i * pitch_ + i];
  for (Index i = size_ - 1; i >= 0; --i)
    part(x, i) -= (x[i] /= l[i * pitch_ + i]) * part(l + i * pitch_, i);
  std::rotate(x, x + size_ - moved_, x + size_);
}

double Cholesky::log_determinant() const {
  double sum = 0;
  for (Index i = 0; i < size_; ++i) sum += 2 * std::log(lower_[i * pitch_ + i]);
  return sum;
}

// U L' = I gives each row of U on its own.
Buffer<double> Cholesky::inverse_root(Context& context) const {
  const Index n = pitch_, panels = (n + kPanel - 1) / kPanel, work = n * n * n / 500;
  const std::vector<Gap> gaps = gaps_of_inverse(first_);
  const double* l = lower_.data();
  Buffer<double> upper(n * n);
  double* u = upper.data();
  context.for_each(panels, work, [&](Index task) {
    const Index panel = task * kPanel, end = std::min(panel + kPanel, n);
    std::fill(u + panel * n, u + end * n, 0.0);
    for (Index i = panel; i < end; ++i) u[i * n + i] = 1;
    for (Index j = panel; j < n; j += 4) {
      const Index start = tile_start(j);
      for (Index i = panel; i < end && i <= j; i += 4) {
        if (gaps[i / 4].holds(j)) continue;
        double taken[16];
        dots_around(u + i * n, l + j * n, n, {std::max(i, start), j}, gaps[i / 4], {}, taken);
        substitute(u + i * n + j, taken, l + j * n + j, n);
      }
    }
  });
  return upper;
}

void Cholesky::invert_root(double* out, Context& context) const {
  const Buffer<double> upper = inverse_root(context);
  for (Index j = 0; j < size_; ++j)
    for (Index i = 0; i < size_; ++i) out[j * size_ + source(i)] = upper[i * pitch_ + j];
}

void Cholesky::invert(double* out, Context& context) const {
  const Index n = pitch_, panels = (n + kPanel - 1) / kPanel;
  const std::vector<Gap> gaps = gaps_of_inverse(first_);
  const Buffer<double> upper = inverse_root(context);
  const double* u = upper.data();
  context.for_each(panels, n * n * n / 500, [&](Index task) {
    const Index panel = task * kPanel, end = std::min(panel + kPanel, n);
    for (Index j = panel; j < size_; j += 4) {
      for (Index i = panel; i < end && i <= j; i += 4) {
        double sums[16];
        dots_around(u + i * n, u + j * n, n, {j, n}, gaps[i / 4], gaps[j / 4], sums);
        for (Index r = i; r < std::min(i + 4, size_); ++r)
          for (Index c = j, row = source(r); c < std::min(j + 4, size_); ++c)
            out[row * size_ + source(c)] = out[source(c) * size_ + row] = sums[4 * (r - i) + c - j];
      }
    }
  });
}

}  // namespace backfit
