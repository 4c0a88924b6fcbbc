// The Cholesky factor and the inverse of a symmetric positive definite matrix.
//
// Choosing smoothing parameters inverts a few hundred columns many times. At that size this is
// several times faster than LAPACK, whose thread pool also competes with the passes over the rows.
#pragma once

#include "backfit/numeric/context.hpp"

namespace backfit {

class Cholesky {
 public:
  // Factors `matrix` (size x size) with its diagonal replaced by `diagonal`.
  Cholesky(const double* matrix, const double* diagonal, Index size, Context& context);

  // False if some pivot was not above 1e-14 of its diagonal entry; nothing else is then valid.
  bool is_definite() const { return is_definite_; }
  Index size() const { return size_; }
  double lower(Index row, Index column) const { return lower_[row * pitch_ + column]; }

  // Overwrites x with the inverse times x.
  void solve(double* x) const;
  // Writes the size x size inverse.
  void invert(double* out, Context& context) const;
  // Writes, by columns, the upper triangular U whose product U U' is the inverse.
  void invert_root(double* out, Context& context) const;
  double log_determinant() const;

 private:
  Buffer<double> inverse_root(Context& context) const;  // U, by rows of length pitch_

  Index size_, pitch_;  // rows are padded to whole tiles, with an identity block
  Buffer<double> lower_;
  bool is_definite_ = true;
};

}  // namespace backfit
