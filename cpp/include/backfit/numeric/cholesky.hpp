// The Cholesky factor and the inverse of a symmetric positive definite matrix.
//
// Choosing smoothing parameters inverts a few hundred columns many times. At that size this is
// several times faster than LAPACK, whose thread pool also competes with the passes over the rows.
//
// The curves of a factor's levels, or the levels themselves, share no row of the data, so their
// part of a Gram matrix is block diagonal. Put first, it causes no fill, and its zeros are skipped.
#pragma once

#include <vector>

#include "backfit/numeric/context.hpp"

namespace backfit {

class Cholesky {
 public:
  // kSparse may move some leading rows and columns to the end, if that leaves more zeros to skip.
  enum class Order { kGiven, kSparse };

  // Factors `matrix` (size x size) with its diagonal replaced by `diagonal`.
  Cholesky(const double* matrix, const double* diagonal, Index size, Context& context,
           Order order = Order::kGiven);

  // False if some pivot was not above 1e-14 of its diagonal entry; nothing else is then valid.
  bool is_definite() const { return is_definite_; }
  Index size() const { return size_; }
  // Of an L with L L' the matrix. In the given order it is lower triangular.
  double lower(Index row, Index column) const { return lower_[place(row) * pitch_ + column]; }

  // Overwrites x with the inverse times x.
  void solve(double* x) const;
  // Writes the size x size inverse.
  void invert(double* out, Context& context) const;
  // Writes, by columns, a U with U U' the inverse. In the given order it is upper triangular.
  void invert_root(double* out, Context& context) const;
  double log_determinant() const;

 private:
  // Where a row of the matrix stands in the factor, and the reverse.
  Index place(Index row) const { return row < moved_ ? row + size_ - moved_ : row - moved_; }
  Index source(Index at) const { return at < size_ - moved_ ? at + moved_ : at + moved_ - size_; }
  Index tile_start(Index row) const;                    // the first tile of these four rows
  Buffer<double> inverse_root(Context& context) const;  // U, by rows of length pitch_

  Index size_, pitch_;  // rows are padded to whole tiles, with an identity block
  Index moved_;         // leading rows of the matrix, which come last in the factor
  Buffer<double> lower_;
  std::vector<Index> first_;  // for each row of the factor, its first column that is not zero
  bool is_definite_ = true;
};

}  // namespace backfit
