// Matrix products on packed panels (Goto and van de Geijn 2008).
#include "backfit/numeric/dense.hpp"
#include "numeric/dense_kernels.hpp"
#include "numeric/dispatch.hpp"

namespace backfit {
namespace {

constexpr Index kSide = 192, kDepth = 192;  // The two panels of a task stay in the second cache.
constexpr Index kDepthOfPart = 8192;        // A product of few tasks is also cut along its depth.
constexpr Index kProductsPerElement = 40;   // that take as long as one element of a plain pass

// Copies `count` lines of `depth` steps each, `kWidth` lines at a time, padded with zeros.
template <Index kWidth>
void pack(const double* from, Index line_stride, Index step_stride, Index count, Index depth,
          const double* weights, double* out) {
  for (Index first = 0; first < count; first += kWidth, from += kWidth * line_stride) {
    const Index width = std::min(kWidth, count - first);
    for (Index k = 0; k < depth; ++k, out += kWidth) {
      const double *own = from + k * step_stride, weight = weights ? weights[k] : 1;
      if (width == kWidth && line_stride == 1) {
        for (Index i = 0; i < kWidth; ++i) out[i] = weight * own[i];
      } else {
        for (Index i = 0; i < kWidth; ++i) out[i] = i < width ? weight * own[i * line_stride] : 0;
      }
    }
  }
}

struct Task {
  Index row, column, first_step, last_step;
  Matrix* out;
};

void run(const Task& task, MatrixView a, const double* weights, MatrixView b, bool is_lower) {
  const auto tile = BACKFIT_KERNELS(dense_kernels).tile;
  const Index rows = std::min(kSide, a.rows - task.row);
  const Index columns = std::min(kSide, b.columns - task.column);
  const Index most_depth = std::min(kDepth, a.columns);
  Buffer<double> left((rows + kTileRows) * most_depth);
  Buffer<double> right((columns + kTileColumns) * most_depth);
  for (Index step = task.first_step; step < task.last_step; step += kDepth) {
    const Index depth = std::min(kDepth, task.last_step - step);
    pack<kTileRows>(a.data + task.row * a.row_stride + step * a.column_stride, a.row_stride,
                    a.column_stride, rows, depth, nullptr, left.data());
    pack<kTileColumns>(b.data + task.column * b.column_stride + step * b.row_stride,
                       b.column_stride, b.row_stride, columns, depth,
                       weights ? weights + step : nullptr, right.data());
    for (Index j = 0; j < columns; j += kTileColumns) {
      for (Index i = 0; i < rows; i += kTileRows) {
        if (is_lower && task.row + i + kTileRows <= task.column + j) continue;
        double sums[kTileRows * kTileColumns];
        tile(&left[i * depth], &right[j * depth], depth, sums);
        const Index height = std::min(kTileRows, rows - i);
        for (Index c = 0; c < std::min(kTileColumns, columns - j); ++c) {
          double* to = &(*task.out)(task.row + i, task.column + j + c);
          for (Index r = 0; r < height; ++r) to[r] += sums[c * kTileRows + r];
        }
      }
    }
  }
}

Matrix multiply(MatrixView a, const double* weights, MatrixView b, bool is_lower,
                Context& context) {
  const Index depth = a.columns;
  const bool is_small = a.rows <= kSide && b.columns <= kSide;
  const Index count = is_small ? std::clamp<Index>(depth / kDepthOfPart, 1, 16) : 1;
  std::vector<Matrix> parts(count);
  std::vector<Task> tasks;
  for (Index part = 0; part < count; ++part) {
    parts[part].setZero(a.rows, b.columns);
    for (Index column = 0; column < b.columns; column += kSide)
      for (Index row = is_lower ? column : 0; row < a.rows; row += kSide)
        tasks.push_back(
            {row, column, depth * part / count, depth * (part + 1) / count, &parts[part]});
  }
  const Index work = a.rows * depth * (b.columns + kProductsPerElement) / kProductsPerElement / 4;
  context.for_each(static_cast<Index>(tasks.size()), work,
                   [&](Index k) { run(tasks[k], a, weights, b, is_lower); });
  for (Index part = 1; part < count; ++part) parts[0] += parts[part];
  return std::move(parts[0]);
}

}  // namespace

Matrix product(MatrixView a, MatrixView b, Context& context) {
  return multiply(a, nullptr, b, false, context);
}

Matrix symmetric_product(MatrixView a, const double* weights, MatrixView b, Context& context) {
  Matrix out = multiply(a, weights, b, true, context);
  for (Index j = 1; j < out.cols(); ++j) out.col(j).head(j) = out.row(j).head(j).transpose();
  return out;
}

}  // namespace backfit
