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
    const auto copy = [&](auto entry) {
      for (Index k = 0; k < depth; ++k, out += kWidth) {
        double values[kWidth];  // Known not to overlap the source, so the copy is vectorized.
        for (Index i = 0; i < kWidth; ++i) values[i] = entry(from + k * step_stride, i);
        if (weights)
          for (double& value : values) value *= weights[k];
        std::copy_n(values, kWidth, out);
      }
    };
    if (width < kWidth) {
      copy([&](const double* own, Index i) { return i < width ? own[i * line_stride] : 0; });
    } else if (line_stride == 1) {
      copy([](const double* own, Index i) { return own[i]; });
    } else {
      copy([line_stride](const double* own, Index i) { return own[i * line_stride]; });
    }
  }
}

struct Task {
  Index row, column, first_step, last_step;
  Matrix* out;
};

void run(const Task& task, MatrixView a, const double* weights, MatrixView b, bool is_lower) {
  const auto add_tile = BACKFIT_KERNELS(dense_kernels).add_tile;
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
        const Index height = std::min(kTileRows, rows - i);
        const Index width = std::min(kTileColumns, columns - j);
        auto to = task.out->block(task.row + i, task.column + j, height, width);
        if (height == kTileRows && width == kTileColumns) {
          add_tile(&left[i * depth], &right[j * depth], depth, to.data(), task.out->rows());
          continue;
        }
        Eigen::Matrix<double, kTileRows, kTileColumns> edge;
        add_tile(&left[i * depth], &right[j * depth], depth, edge.setZero().data(), kTileRows);
        to += edge.topLeftCorner(height, width);
      }
    }
  }
}

// Each entry of `a` is used once, so packing it would only add a pass.
Matrix times_vector(MatrixView a, const double* v) {
  Matrix out = Matrix::Zero(a.rows, 1);
  if (a.row_stride == 1) {
    for (Index k = 0; k < a.columns; ++k)
      out.col(0) += v[k] * Vector::Map(a.data + k * a.column_stride, a.rows);
  } else {
    for (Index i = 0; i < a.rows; ++i)
      out(i, 0) = Vector::Map(a.data + i * a.row_stride, a.columns).dot(Vector::Map(v, a.columns));
  }
  return out;
}

Matrix multiply(MatrixView a, const double* weights, MatrixView b, bool is_lower,
                Context& context) {
  const Index depth = a.columns;
  const bool is_small = a.rows <= kSide && b.columns <= kSide;
  const Index count = is_small ? std::clamp<Index>(depth / kDepthOfPart, 1, 16) : 1;
  std::vector<Matrix> parts(count);
  std::vector<Task> tasks;
  for (Index part = 0; part < count; ++part) {
    parts[part] = zero_matrix(a.rows, b.columns);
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

Matrix uninitialized_matrix(Index rows, Index columns) {
  Matrix out(rows, columns);
  prefer_huge_pages(out.data(), sizeof(double) * static_cast<std::size_t>(out.size()));
  return out;
}

Matrix zero_matrix(Index rows, Index columns) {
  Matrix out = uninitialized_matrix(rows, columns);
  out.setZero();
  return out;
}

// By tiles, since a whole row would evict itself from the cache.
void mirror_lower(Matrix& m) {
  constexpr Index kTile = 32;
  for (Index left = 0; left < m.cols(); left += kTile)
    for (Index top = 0; top <= left; top += kTile)
      for (Index j = left; j < std::min(left + kTile, m.cols()); ++j)
        for (Index i = top; i < std::min(top + kTile, j); ++i) m(i, j) = m(j, i);
}

Matrix product(MatrixView a, MatrixView b, Context& context) {
  if (b.columns == 1 && b.row_stride == 1 && (a.row_stride == 1 || a.column_stride == 1))
    return times_vector(a, b.data);
  return multiply(a, nullptr, b, false, context);
}

Matrix symmetric_product(MatrixView a, const double* weights, MatrixView b, Context& context) {
  Matrix out = multiply(a, weights, b, true, context);
  mirror_lower(out);
  return out;
}

}  // namespace backfit
