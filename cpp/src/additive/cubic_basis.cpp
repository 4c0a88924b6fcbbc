#include "backfit/additive/cubic_basis.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

#include "additive/design_kernels.hpp"

namespace backfit {
namespace {

constexpr Index kCells = 1024;

// The Cox-de Boor recurrence on polynomials, for the interval from knot i to knot i + 1.
CubicPiece interior_piece(Values knots, Index i) {
  const auto knot = [&](Index k) { return knots[std::clamp<Index>(k, 0, knots.size() - 1)]; };
  const double width = knots[i + 1] - knots[i];
  Eigen::Matrix4d functions = Eigen::Matrix4d::Zero();  // row: power; column: function
  functions(0, 0) = 1;
  for (Index degree = 1; degree <= 3; ++degree) {
    Eigen::Matrix4d raised = Eigen::Matrix4d::Zero();
    for (Index f = 0; f < degree; ++f) {
      const double left = knot(i + f + 1 - degree), right = knot(i + f + 1);
      const Eigen::Vector4d part = functions.col(f) / (right - left);
      const Eigen::Vector4d times_t = width * Eigen::Vector4d(0, part[0], part[1], part[2]);
      raised.col(f) += (right - knots[i]) * part - times_t;
      raised.col(f + 1) += (knots[i] - left) * part + times_t;
    }
    functions = raised;
  }
  CubicPiece piece{{}, knots[i], 1 / width, static_cast<Row>(i)};
  for (int p = 0; p < 4; ++p)
    for (int f = 0; f < 4; ++f) piece.power[p][f] = functions(p, f);
  return piece;
}

// Of function f, at the piece's own argument t.
double derivative_within(const CubicPiece& piece, int f, double t, int derivative) {
  double sum = 0;
  for (int p = 3; p >= derivative; --p) {
    double factor = piece.power[p][f];
    for (int k = 0; k < derivative; ++k) factor *= (p - k) * piece.scale;
    sum = sum * t + factor;
  }
  return sum;
}

double derivative_at(const CubicPiece& piece, int f, double x, int derivative) {
  return derivative_within(piece, f, (x - piece.origin) * piece.scale, derivative);
}

CubicPiece tangent(const CubicPiece& piece, double at) {
  CubicPiece line{{}, at, 1, piece.first};
  for (int p = 0; p < 2; ++p)
    for (int f = 0; f < 4; ++f) line.power[p][f] = derivative_at(piece, f, at, p);
  return line;
}

}  // namespace

CubicBasis::CubicBasis(Values knots) : limits_(knots.begin(), knots.end()), cells_(kCells, 0) {
  const auto out_of_order = [](double a, double b) { return !(a < b && std::isfinite(b - a)); };
  if (knots.size() < 2 ||
      std::adjacent_find(knots.begin(), knots.end(), out_of_order) != knots.end())
    throw std::invalid_argument("a cubic basis needs at least two finite, ascending knots");
  limits_.push_back(std::numeric_limits<double>::infinity());
  pieces_.push_back(tangent(interior_piece(knots, 0), knots[0]));
  for (Index i = 0; i + 1 < knots.size(); ++i) pieces_.push_back(interior_piece(knots, i));
  pieces_.push_back(tangent(pieces_.back(), knots.back()));
  // A cell starts past the knots of earlier cells only, so rounding cannot skip a piece.
  per_cell_ = kCells / (knots.back() - knots[0]);
  for (Index cell = 0, passed = 0; cell < kCells; ++cell) {
    while (passed < knots.size() && (knots[passed] - knots[0]) * per_cell_ < cell) ++passed;
    cells_[cell] = static_cast<Row>(passed);
    is_sparse_ &= cell == 0 || passed - cells_[cell - 1] <= 1;
  }
  is_sparse_ &= knots.size() - cells_.back() <= 1;
}

CubicBasis::CubicBasis(const CubicBasis&) = default;
CubicBasis::~CubicBasis() = default;

CubicTable CubicBasis::table() const {
  return {pieces_.data(), limits_.data(), cells_.data(), per_cell_, kCells - 1.0, is_sparse_};
}

std::vector<double> CubicBasis::powers(const double* coef) const {
  std::vector<double> out;
  for (const CubicPiece& piece : pieces_) {
    for (const auto& power : piece.power)
      out.push_back(Eigen::Vector4d::Map(power).dot(Eigen::Vector4d::Map(coef + piece.first)));
    out.insert(out.end(), {piece.origin, piece.scale});
  }
  return out;
}

Eigen::Vector4d CubicBasis::evaluate_within(Index interval, double share, int derivative) const {
  Eigen::Vector4d out;
  for (int f = 0; f < 4; ++f)
    out[f] = derivative_within(pieces_[interval + 1], f, share, derivative);
  return out;
}

Eigen::MatrixXd CubicBasis::evaluate(Values x, int derivative) const {
  if (derivative < 0) throw std::invalid_argument("derivative must not be negative");
  Eigen::MatrixXd out = Eigen::MatrixXd::Zero(x.size(), size());
  const auto end = limits_.end() - 1;
  for (Index i = 0; i < x.size(); ++i) {
    if (std::isnan(x[i])) continue;
    const Index p = std::upper_bound(limits_.begin(), end, x[i]) - limits_.begin();
    const CubicPiece& piece = pieces_[x[i] == end[-1] ? p - 1 : p];
    for (int f = 0; f < 4; ++f) out(i, piece.first + f) = derivative_at(piece, f, x[i], derivative);
  }
  return out;
}

}  // namespace backfit
