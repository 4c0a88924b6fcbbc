// Products and eigenvectors of dense matrices.
//
// Eigen's own are compiled for the baseline instruction set and use one thread, which makes them
// several times slower. LAPACK's idle threads would compete with the passes over the rows.
#pragma once

#include <Eigen/Core>

#include "backfit/numeric/context.hpp"

namespace backfit {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;

// Borrows a matrix, a vector, or a block or transpose of one.
struct MatrixView {
  const double* data;
  Index rows, columns, row_stride, column_stride;

  MatrixView(const double* first, Index height, Index width, Index down, Index across)
      : data(first), rows(height), columns(width), row_stride(down), column_stride(across) {}
  template <class Stored>
  MatrixView(const Stored& m)
      : MatrixView(m.data(), m.rows(), m.cols(), m.rowStride(), m.colStride()) {}

  MatrixView transposed() const { return {data, columns, rows, column_stride, row_stride}; }
};

// A large one is on huge pages, which are far cheaper to fault in.
Matrix uninitialized_matrix(Index rows, Index columns);
Matrix zero_matrix(Index rows, Index columns);

// Copies the lower triangle of a square matrix to the upper one.
void mirror_lower(Matrix&);

// a b.
Matrix product(MatrixView a, MatrixView b, Context&);
// a diag(weights) b, where that is known to be symmetric. Null weights are ones.
Matrix symmetric_product(MatrixView a, const double* weights, MatrixView b, Context&);

struct Spectrum {
  Vector values;   // ascending
  Matrix vectors;  // orthonormal columns
};

// Reads the lower triangle. A matrix that is not finite gives NaN.
Spectrum symmetric_eigen(Matrix matrix, Context&);

// Columns Y with Y' form Y = I that span all directions c with constraints' c = 0. Directions on
// which the non-negative definite form vanishes are left out.
Matrix whiten(const Matrix& form, const Matrix& constraints, Context&);

}  // namespace backfit
