// Householder's reduction to a tridiagonal matrix, then QL sweeps with implicit shifts (Golub and
// Van Loan 2013, section 8.3).
#include <cmath>
#include <limits>
#include <numeric>

#include "backfit/numeric/dense.hpp"
#include "numeric/dense_kernels.hpp"
#include "numeric/dispatch.hpp"

namespace backfit {
namespace {

constexpr int kMostSweeps = 60;         // for one eigenvalue, which takes about two
constexpr double kNegligible = 1e-140;  // beside the largest entry; its square must not underflow
constexpr std::size_t kHeldTurns = 1 << 17;  // Rotations are applied once they fill the cache.

struct Tridiagonal {
  Vector diagonal, beside;  // beside[k] joins k and k + 1
};

// Leaves below the diagonal of each column the v of its reflection I - v v'.
Tridiagonal reduce(Matrix& a, Context& context) {
  const DenseKernels& kernels = BACKFIT_KERNELS(dense_kernels);
  const Index n = a.rows();
  Tridiagonal out{Vector::Zero(n), Vector::Zero(n)};
  Vector pushed(n);
  for (Index j = 0; j + 1 < n; ++j) {
    if (j % 64 == 63) context.poll();
    const Index m = n - j - 1;
    auto v = a.col(j).tail(m);
    const double length = v.norm();
    if (length < kNegligible) {
      v.setZero();
      continue;
    }
    out.beside[j] = -std::copysign(length, v[0]);
    v[0] -= out.beside[j];
    v /= std::sqrt(length * std::abs(v[0]));
    auto w = pushed.head(m);
    w.setZero();
    for (Index c = 0; c < m; ++c) {
      const double* column = &a(j + 1 + c, j + 1 + c);
      w[c] += column[0] * v[c] +
              kernels.add_and_dot(column + 1, v.data() + c + 1, v[c], m - c - 1, w.data() + c + 1);
    }
    w -= (w.dot(v) / 2) * v;
    for (Index c = 0; c < m; ++c)
      kernels.subtract_two(&v[c], w[c], &w[c], v[c], m - c, &a(j + 1 + c, j + 1 + c));
  }
  out.diagonal = a.diagonal();
  return out;
}

// The eigenvectors in the making, as strips of kRotatedRows rows that each fit the cache.
class Strips {
 public:
  // Starts from the product of the reflections.
  Strips(const Matrix& reflections, Context& context)
      : n_(reflections.rows()),
        count_((n_ + kRotatedRows - 1) / kRotatedRows),
        values_(count_ * n_ * kRotatedRows, 0.0),
        context_(context) {
    const auto reflect = BACKFIT_KERNELS(dense_kernels).reflect;
    context.for_each(count_, n_ * n_ * n_ / 50, [&](Index task) {
      const Index first = task * kRotatedRows, width = std::min(kRotatedRows, n_ - first);
      Matrix columns = Matrix::Zero(n_, width);
      for (Index c = 0; c < width; ++c) columns(first + c, c) = 1;
      for (Index j = first + width - 2; j >= 0; --j)
        for (Index c = std::max<Index>(j + 1 - first, 0); c < width; ++c)
          reflect(&reflections(j + 1, j), n_ - j - 1, &columns(j + 1, c));
      for (Index c = 0; c < width; ++c)
        for (Index i = 0; i < n_; ++i) at(i, first + c) = columns(i, c);
    });
  }

  double& at(Index row, Index column) {
    return values_[(row / kRotatedRows * n_ + column) * kRotatedRows + row % kRotatedRows];
  }

  void begin_sweep(Index column) {
    if (turns_.size() > kHeldTurns) apply();
    sweeps_.push_back({column, 0});
  }
  void turn(double cosine, double sine) {
    turns_.push_back(cosine), turns_.push_back(sine), ++sweeps_.back().turns;
  }

  void apply() {
    const auto rotate = BACKFIT_KERNELS(dense_kernels).rotate;
    context_.for_each(count_, count_ * static_cast<Index>(turns_.size()) / 4, [&](Index strip) {
      const double* turns = turns_.data();
      for (const Sweep& sweep : sweeps_) {
        rotate(turns, sweep.turns, &at(strip * kRotatedRows, sweep.column));
        turns += 2 * sweep.turns;
      }
    });
    turns_.clear(), sweeps_.clear();
  }

 private:
  struct Sweep {
    Index column, turns;
  };
  Index n_, count_;
  Buffer<double> values_;
  Context& context_;
  std::vector<double> turns_;
  std::vector<Sweep> sweeps_;
};

// Chases the bulge of Wilkinson's shift from `last` up to `first`.
void sweep(Tridiagonal& t, Index first, Index last, Strips& vectors) {
  Vector &d = t.diagonal, &e = t.beside;
  const double half_gap = (d[first + 1] - d[first]) / (2 * e[first]);
  double lead = d[last] - d[first] +
                e[first] / (half_gap + std::copysign(std::hypot(half_gap, 1.0), half_gap));
  double cosine = 1, sine = 1, moved = 0;
  vectors.begin_sweep(last);
  for (Index i = last - 1; i >= first; --i) {
    const double bulge = sine * e[i], kept = cosine * e[i];
    const double length = e[i + 1] = std::sqrt(bulge * bulge + lead * lead);
    if (length < kNegligible) {  // The matrix splits here.
      d[i + 1] -= moved, e[i + 1] = e[last] = 0;
      return;
    }
    sine = bulge / length, cosine = lead / length;
    const double below = d[i + 1] - moved, mixed = (d[i] - below) * sine + 2 * cosine * kept;
    moved = sine * mixed;
    d[i + 1] = below + moved;
    lead = cosine * mixed - kept;
    vectors.turn(cosine, sine);
  }
  d[first] -= moved, e[first] = lead, e[last] = 0;
}

}  // namespace

Spectrum symmetric_eigen(Matrix matrix, Context& context) {
  const Index n = matrix.rows();
  double scale = 0, sum = 0;
  for (Index j = 0; j < n; ++j) {
    scale = std::max(scale, matrix.col(j).tail(n - j).cwiseAbs().maxCoeff());
    sum += matrix.col(j).tail(n - j).sum();
  }
  if (!std::isfinite(sum))
    return {Vector::Constant(n, std::nan("")), Matrix::Constant(n, n, std::nan(""))};
  if (scale > 0) matrix /= scale;
  Tridiagonal t = reduce(matrix, context);
  Strips vectors(matrix, context);

  const auto is_split = [&](Index k) {
    const double around = std::abs(t.diagonal[k]) + std::abs(t.diagonal[k + 1]);
    return std::abs(t.beside[k]) <= std::numeric_limits<double>::epsilon() * (around + 1e-3);
  };
  for (Index first = 0; first < n; ++first) {
    for (int count = 0; count < kMostSweeps; ++count) {
      Index last = first;
      while (last + 1 < n && !is_split(last)) ++last;
      if (last == first) break;
      sweep(t, first, last, vectors);
    }
  }
  vectors.apply();

  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return t.diagonal[a] < t.diagonal[b]; });
  for (Index j = 0; j < n; ++j)
    for (Index i = 0; i < n; ++i) matrix(i, j) = vectors.at(i, order[j]);
  return {scale * t.diagonal(order), std::move(matrix)};
}

}  // namespace backfit
