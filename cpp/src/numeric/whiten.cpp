#include <cmath>

#include "backfit/numeric/cholesky.hpp"
#include "backfit/numeric/dense.hpp"

namespace backfit {
namespace {

constexpr double kLargestEntry = 1e3;  // Beyond this, Cholesky's factor has lost too many digits.
constexpr double kLeastEigenvalue = 1e-13;

// m = (I - v v') m.
void reflect(const Vector& v, Matrix& m) {
  for (Index j = 0; j < m.cols(); ++j) m.col(j) -= v.dot(m.col(j)) * v;
}

}  // namespace

Matrix whiten(const Matrix& form, const Matrix& constraints, Context& context) {
  const Index n = form.rows(), removed = std::min(constraints.cols(), n), kept = n - removed;
  Vector scale = form.diagonal();
  for (double& entry : scale) entry = entry > 0 ? 1 / std::sqrt(entry) : 0;
  Matrix normals = scale.asDiagonal() * constraints;
  Matrix turned = scale.asDiagonal() * form * scale.asDiagonal();

  // Each Householder reflection turns one constraint into a leading coordinate.
  std::vector<Vector> reflections;
  for (Index c = 0; c < removed; ++c) {
    Vector v = normals.col(c);
    v.head(c).setZero();
    const double largest = v.cwiseAbs().maxCoeff();
    if (!(largest > 0)) continue;
    v /= largest;
    v[c] += std::copysign(v.norm(), v[c]);
    v *= std::sqrt(2 / v.squaredNorm());
    reflect(v, normals), reflect(v, turned);
    turned.transposeInPlace();
    reflect(v, turned);
    reflections.push_back(std::move(v));
  }
  const auto turned_back = [&](const Matrix& columns) {
    Matrix out = Matrix::Zero(n, columns.cols());
    out.bottomRows(kept) = columns;
    for (auto v = reflections.rbegin(); v != reflections.rend(); ++v) reflect(*v, out);
    return out;
  };

  const Matrix free = turned.bottomRightCorner(kept, kept);
  if (kept == 0) return Matrix(n, 0);
  const Vector diagonal = free.diagonal();
  if (const Cholesky factor(free.data(), diagonal.data(), kept, context); factor.is_definite()) {
    Matrix root(kept, kept);
    factor.invert_root(root.data(), context);
    root = turned_back(root);
    if (root.cwiseAbs().maxCoeff() < kLargestEntry) return scale.asDiagonal() * root;
  }
  const Spectrum spectrum = symmetric_eigen(free, context);
  const Index rank = (spectrum.values.array() > kLeastEigenvalue).count();
  return scale.asDiagonal() *
         turned_back(spectrum.vectors.rightCols(rank) *
                     spectrum.values.tail(rank).cwiseSqrt().cwiseInverse().asDiagonal());
}

}  // namespace backfit
