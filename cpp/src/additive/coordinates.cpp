#include "backfit/additive/coordinates.hpp"

#include <cmath>
#include <stdexcept>

#include "backfit/additive/design.hpp"

namespace backfit {
namespace {

// Eigenvalues below this share of the largest have few digits left, and are found again.
constexpr double kAccurateShare = 1e-6;

// A banded matrix R such that |R c|^2 integrates the square of a spline or of its curvature.
class IntegralRoot {
 public:
  IntegralRoot(Values knots, bool of_curvature) : columns_(knots.size() + 2) {
    // The Gauss-Legendre rules of two and four nodes, as a half of each on [-1, 1].
    const std::vector<std::pair<double, double>> rule =
        of_curvature ? decltype(rule){{0.57735026918962576, 1.0}}
                     : decltype(rule){{0.33998104358485626, 0.65214515486254614},
                                      {0.86113631159405258, 0.34785484513745386}};
    const CubicBasis basis(knots);
    nodes_ = 2 * static_cast<Index>(rule.size());
    entries_.resize(4, nodes_ * (knots.size() - 1));
    for (Index interval = 0, row = 0; interval + 1 < knots.size(); ++interval)
      for (const auto& [node, weight] : rule)
        for (double share : {(1 - node) / 2, (1 + node) / 2})
          entries_.col(row++) = std::sqrt((knots[interval + 1] - knots[interval]) * weight / 2) *
                                basis.evaluate_within(interval, share, 2 * of_curvature);
  }

  Matrix times(const Matrix& columns) const {
    Matrix out(entries_.cols(), columns.cols());
    for (Index j = 0; j < out.cols(); ++j)
      for (Index row = 0; row < out.rows(); ++row)
        out(row, j) = entries_.col(row).dot(columns.col(j).segment<4>(row / nodes_));
    return out;
  }

  Matrix square() const {
    Matrix out = Matrix::Zero(columns_, columns_);
    for (Index row = 0; row < entries_.cols(); ++row)
      out.block<4, 4>(row / nodes_, row / nodes_) +=
          entries_.col(row) * entries_.col(row).transpose();
    return out;
  }

 private:
  Index columns_, nodes_;
  Eigen::Matrix4Xd entries_;
};

// The Gram matrix of B-splines has three diagonals on each side.
Vector banded_times(const Matrix& gram, const Vector& v) {
  Vector out(v.size());
  for (Index i = 0; i < v.size(); ++i) {
    const Index first = std::max<Index>(i - 3, 0), count = std::min(i + 4, v.size()) - first;
    out[i] = gram.col(i).segment(first, count).dot(v.segment(first, count));
  }
  return out;
}

// Turns the columns so that their curvatures are orthogonal, and returns the penalty of each.
Vector rotate_to_penalties(Matrix& columns, const IntegralRoot& root, Context& context) {
  Vector penalty(columns.cols());
  for (Index open = columns.cols(); open > 0;) {
    const Matrix bends = root.times(columns.leftCols(open));
    const Spectrum spectrum =
        symmetric_eigen(symmetric_product(bends.transpose(), nullptr, bends, context), context);
    columns.leftCols(open) = product(columns.leftCols(open), spectrum.vectors, context);
    penalty.head(open) = spectrum.values.cwiseMax(0);
    const Index settled = (spectrum.values.array() >= kAccurateShare * penalty[open - 1]).count();
    if (!(penalty[open - 1] > 0) || (open -= settled) == 0) break;
    // What rounding left of the rough columns would swamp the penalties of the smooth ones.
    const auto rough = columns.middleCols(open, settled);
    const Matrix shares =
        penalty.segment(open, settled).cwiseInverse().asDiagonal() *
        product(root.times(rough).transpose(), root.times(columns.leftCols(open)), context);
    columns.leftCols(open) -= product(rough, shares, context);
  }
  return penalty;
}

// `free` are the unpenalized columns, and the rough ones are orthogonal to the `constraints`.
SplineCoordinates with_rough_columns(Values knots, const Matrix& gram, const Matrix& free,
                                     const Matrix& constraints, Context& context) {
  const IntegralRoot root(knots, true);
  const Matrix roughness = root.square();
  std::vector<double> ratios;
  for (Index i = 0; i < gram.rows(); ++i)
    if (gram(i, i) > 0 && roughness(i, i) > 0) ratios.push_back(gram(i, i) / roughness(i, i));
  if (ratios.empty()) throw std::invalid_argument("a spline needs rows of positive weight");
  const auto middle = ratios.begin() + static_cast<Index>(ratios.size() / 2);
  std::nth_element(ratios.begin(), middle, ratios.end());
  // The sum is regular even where there are more B-splines than distinct x.
  Matrix rough = whiten(gram + *middle * roughness, constraints, context);
  const Vector penalty = rotate_to_penalties(rough, root, context);

  const Index size = free.cols() + rough.cols();
  SplineCoordinates out{Matrix(gram.rows(), size), Vector::Zero(size), Vector(size)};
  out.transform.leftCols(free.cols()) = free;
  out.transform.rightCols(rough.cols()) = rough;
  out.penalty.tail(rough.cols()) = penalty;
  for (Index j = 0; j < size; ++j)
    out.squares[j] = out.transform.col(j).dot(banded_times(gram, out.transform.col(j)));
  return out;
}

// The constant, and the line that is orthogonal to it.
Matrix constant_and_line(Values knots, const Matrix& gram) {
  Matrix out = Matrix::Ones(gram.rows(), 2);
  out.col(1) = line_coefficients(knots, knots[knots.size() / 2]);
  const double mass = gram.sum();
  if (mass > 0) out.col(1).array() -= banded_times(gram, out.col(1)).sum() / mass;
  return out;
}

}  // namespace

Vector line_coefficients(Values knots, double origin) {
  const auto knot = [&](Index k) {
    return knots[std::clamp<Index>(k, 0, knots.size() - 1)] - origin;
  };
  Vector out(knots.size() + 2);
  for (Index k = 0; k < out.size(); ++k) out[k] = (knot(k - 2) + knot(k - 1) + knot(k)) / 3;
  return out;
}

SplineCoordinates curve_coordinates(Values knots, Values x, Values w, bool has_constant,
                                    bool is_periodic, Context& context) {
  const CubicBasis basis(knots);
  Design design(x.size());
  design.add({{}, {}, 0, {{basis, x}}});
  const Matrix gram = design.gather(w, {}, context).gram;
  const Index lines = x.size() > 1 && !is_periodic;
  Matrix straight = constant_and_line(knots, gram);
  if (lines)
    straight.col(1) /=
        std::sqrt(straight.col(1).dot(banded_times(gram, straight.col(1))) / gram.sum());
  const Matrix free = straight.middleCols(!has_constant, has_constant + lines);
  if (x.size() <= 1 + lines)
    return {free, Vector::Zero(free.cols()), Vector::Constant(free.cols(), gram.sum())};

  Matrix constraints = Matrix::Zero(basis.size(), is_periodic ? 4 : 2);
  for (Index c = 0; c <= lines; ++c) constraints.col(c) = banded_times(gram, straight.col(c));
  for (int order = 0; is_periodic && order < 3; ++order) {
    constraints.col(1 + order).head<4>() += basis.evaluate_within(0, 0, order);
    constraints.col(1 + order).tail<4>() -= basis.evaluate_within(knots.size() - 2, 1, order);
  }
  return with_rough_columns(knots, gram, free, constraints, context);
}

SplineCoordinates margin_coordinates(Values knots, Context& context) {
  const Matrix mass = IntegralRoot(knots, false).square();
  const Matrix straight = constant_and_line(knots, mass);
  return with_rough_columns(knots, mass, straight, product(mass, straight, context), context);
}

}  // namespace backfit
