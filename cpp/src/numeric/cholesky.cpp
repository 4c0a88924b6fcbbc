#include "backfit/numeric/cholesky.hpp"

#include <Eigen/Core>
#include <cmath>

#include "numeric/cholesky_kernels.hpp"
#include "numeric/dispatch.hpp"

namespace backfit {
namespace {

constexpr Index kPanel = 32;  // rows that stay in the cache while the others stream past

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

}  // namespace

Cholesky::Cholesky(const double* matrix, const double* diagonal, Index size, Context& context)
    : size_(size), pitch_((size + 3) / 4 * 4 | 4), lower_(pitch_ * pitch_, 0.0) {
  const auto dots = BACKFIT_KERNELS(cholesky_kernels).tile;
  const Index n = pitch_;
  double* l = lower_.data();
  for (Index i = 0; i < n; ++i) {
    if (i < size) std::copy_n(matrix + i * size, i, l + i * n);
    l[i * n + i] = i < size ? diagonal[i] : 1;
  }
  const auto finish = [&](Index i, Index j) {
    double taken[16];
    dots(l + i * n, l + j * n, n, j, taken);
    substitute(l + i * n + j, taken, l + j * n + j, n);
  };
  for (Index panel = 0; panel < n; panel += kPanel) {
    const Index end = std::min(panel + kPanel, n);
    for (Index i = panel; i < end; i += 4) {
      for (Index j = panel; j < i; j += 4) finish(i, j);
      double taken[16], *own = l + i * n + i;
      dots(l + i * n, l + i * n, n, i, taken);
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
    context.for_each((n - end) / 4, (n - end) * panel / 2, [&](Index task) {
      for (Index j = panel; j < end; j += 4) finish(end + 4 * task, j);
    });
  }
}

void Cholesky::solve(double* x) const {
  const auto row = [&](Index i) { return Eigen::VectorXd::Map(lower_.data() + i * pitch_, i); };
  auto all = Eigen::VectorXd::Map(x, size_);
  for (Index i = 0; i < size_; ++i) x[i] = (x[i] - row(i).dot(all.head(i))) / lower(i, i);
  for (Index i = size_ - 1; i >= 0; --i) all.head(i) -= (x[i] /= lower(i, i)) * row(i);
}

double Cholesky::log_determinant() const {
  double sum = 0;
  for (Index i = 0; i < size_; ++i) sum += 2 * std::log(lower(i, i));
  return sum;
}

// U L' = I gives each row of U on its own.
Buffer<double> Cholesky::inverse_root(Context& context) const {
  const auto dots = BACKFIT_KERNELS(cholesky_kernels).tile;
  const Index n = pitch_, panels = (n + kPanel - 1) / kPanel, work = n * n * n / 500;
  const double* l = lower_.data();
  Buffer<double> upper(n * n, 0.0);
  double* u = upper.data();
  context.for_each(panels, work, [&](Index task) {
    const Index panel = task * kPanel, end = std::min(panel + kPanel, n);
    for (Index i = panel; i < end; ++i) u[i * n + i] = 1;
    for (Index j = panel; j < n; j += 4) {
      for (Index i = panel; i < end && i <= j; i += 4) {
        double taken[16];
        dots(u + i * n + i, l + j * n + i, n, j - i, taken);
        substitute(u + i * n + j, taken, l + j * n + j, n);
      }
    }
  });
  return upper;
}

void Cholesky::invert_root(double* out, Context& context) const {
  const Buffer<double> upper = inverse_root(context);
  for (Index j = 0; j < size_; ++j)
    for (Index i = 0; i < size_; ++i) out[j * size_ + i] = i <= j ? upper[i * pitch_ + j] : 0;
}

void Cholesky::invert(double* out, Context& context) const {
  const auto dots = BACKFIT_KERNELS(cholesky_kernels).tile;
  const Index n = pitch_, panels = (n + kPanel - 1) / kPanel;
  const Buffer<double> upper = inverse_root(context);
  const double* u = upper.data();
  context.for_each(panels, n * n * n / 500, [&](Index task) {
    const Index panel = task * kPanel, end = std::min(panel + kPanel, n);
    for (Index j = panel; j < size_; j += 4) {
      for (Index i = panel; i < end && i <= j; i += 4) {
        double sums[16];
        dots(u + i * n + j, u + j * n + j, n, n - j, sums);
        for (Index r = i; r < std::min(i + 4, size_); ++r)
          for (Index c = j; c < std::min(j + 4, size_); ++c)
            out[r * size_ + c] = out[c * size_ + r] = sums[4 * (r - i) + c - j];
      }
    }
  });
}

}  // namespace backfit
