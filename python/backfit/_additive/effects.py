"""The terms of a fitted model: their values, variances, coefficients and tests."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from backfit._additive.dense import DenseLinearization
from backfit._additive.linearization import Functional, Linearization
from backfit._additive.model import Layout, Solution
from backfit._additive.reduced import MOST_COORDINATES, ReducedLinearization, knots_needed
from backfit._data.matrix import Matrix, Piece
from backfit._data.types import Floats, weighted_mean
from backfit._data.variables import Points
from backfit._inference.quadratic import precision_of, quadratic_test
from backfit._smoothers.sites import Sites

EXACT_ROWS = 500
_DENSE_ROWS = 2000  # up to which the exact operator stands in for too large a reduced one


class Effects:
    """Each term is centred under the final working weights, if the model has an intercept."""

    def __init__(self, layout: Layout, solution: Solution) -> None:
        self.layout, self.solution = layout, solution
        self.points, self.threads = layout.problem.points, layout.problem.threads

    def _columns(self, j: int, points: Points) -> Matrix:
        return Matrix(self.layout.terms[j].product.pieces(points), points.size, self.threads)

    def uncentred(self, j: int, points: Points) -> Floats:
        """The values of term j, up to a constant."""
        values = self._columns(j, points).times(self.solution.coef[self.layout.spans[j]])
        if j in self.solution.curves:
            values += self.layout.curves_at(j, self.solution.curves[j], points)[0]
        return values

    @cached_property
    def means(self) -> list[float]:
        """The constants that centre the terms."""
        if not self.layout.problem.has_intercept:
            return [0.0] * len(self.layout.terms)
        terms = range(len(self.layout.terms))
        return [weighted_mean(self.uncentred(j, self.points), self.solution.w) for j in terms]

    def values(self, j: int, points: Points) -> Floats:
        """The values of term j."""
        return self.uncentred(j, points) - self.means[j]

    def total(self, points: Points) -> Floats:
        """The linear predictor without the offset."""
        total = self.layout.matrix(points).times(self.solution.coef)
        for j, curve in self.solution.curves.items():
            total += self.layout.curves_at(j, curve, points)[0]
        return total

    @cached_property
    def dfs(self) -> list[float]:
        """The df of each term by itself: its rank, or its smoother's trace less 1."""
        return [self._df(j) for j in range(len(self.layout.terms))]

    def _df(self, j: int) -> float:
        if j not in self.solution.curves:
            return float((~self.solution.is_aliased[self.layout.spans[j]]).sum())
        curve, problem = self.solution.curves[j], self.layout.problem
        if curve.smoother._is_penalized:
            sites, prior = Sites(curve.x, np.empty(0, int), np.empty(0, int)), curve.w
        else:
            x = self.points.numbers(self.layout.terms[j].variable)
            sites = Sites.find(x, self.threads, curve.smoother._merges_ties)
            prior = sites.sums(np.ones(len(x)) if problem.prior is None else problem.prior)
        return curve.smoother._bind(sites, curve.w, prior, self.threads).trace() - 1

    @cached_property
    def knot_counts(self) -> dict[int, int] | None:
        """The sizes of the reduced bases, or None where the operator is exact and dense."""
        curves, size = self.solution.curves, self.points.size
        if curves and size <= EXACT_ROWS:
            return None
        counts = {
            j: knots_needed(self.dfs[j] + 1, c.smoother._is_penalized) for j, c in curves.items()
        }
        is_too_large = any(count > 400 for count in counts.values())
        return None if is_too_large and size <= _DENSE_ROWS else counts

    @cached_property
    def operator(self) -> Linearization:
        """The model as a linear operator."""
        if self.knot_counts is None:
            return DenseLinearization(self.layout, self.solution)
        curves = self.solution.curves
        needed = sum(min(count, len(curves[j].x)) for j, count in self.knot_counts.items())
        if needed > MOST_COORDINATES:
            raise ValueError(
                f"Standard errors and df for smooth terms this rough would take {needed} basis "
                f"functions, and the limit is {MOST_COORDINATES}. Use fewer df or wider spans."
            )
        return ReducedLinearization(self.layout, self.solution, self.knot_counts)

    def _term_matrix(self, j: int, points: Points) -> Matrix:
        """A constant, the term's parametric columns, and the basis of its curve."""
        pieces: list[Piece] = [np.ones(points.size), *self._columns(j, points).pieces]
        if j in self.operator.spans:
            pieces.append(self.operator.curve_basis(j, points))
        return Matrix(pieces, points.size, self.threads)

    @cached_property
    def _functionals(self) -> list[Functional]:
        """For each term, the coefficients of its `_term_matrix`."""
        operator, w, out = self.operator, self.solution.w, []
        for j, span in enumerate(self.layout.spans):
            index, own = np.arange(operator.parametric_size), operator.parametric_map[span]
            index, own = index[own.any(axis=0)], own[:, own.any(axis=0)]
            if j in operator.spans:
                curve, at = operator.curve_map(j), operator.spans[j]
                index = np.append(index, np.arange(at.start, at.stop))
                beside = np.zeros((len(own), curve.shape[1])), np.zeros((len(curve), own.shape[1]))
                own = np.block([[own, beside[0]], [beside[1], curve]])
            mean = self._term_matrix(j, self.points).transposed_times(w / w.sum())[1:]
            constant = -mean @ own * self.layout.problem.has_intercept
            out.append(Functional(index, np.vstack([constant, own])))
        return out

    def variance(self, j: int, points: Points, method: str) -> Floats:
        """The variance of term j, over the dispersion."""
        self.operator.check_method(method)
        covariance = self.operator.covariance(self._functionals[j], method)
        parts = self.operator.batches(points)
        return np.concatenate(
            [self._term_matrix(j, p).quadratic_form(covariance) for p in parts]
        ).clip(0)

    def _line_of(self, j: int) -> tuple[Floats, Floats]:
        """The Gram matrix of a smooth term's matrix, and the row that takes its slope."""
        gram = self._term_matrix(j, self.points).gram(self.solution.w)
        products = gram[1] - gram[0] * gram[0, 1] / gram[0, 0]
        return gram, products / products[1] if products[1] > 0 else 0 * products

    @cached_property
    def coef(self) -> Floats:
        """The coefficients of the uncentred columns."""
        return self._uncentre(self.solution.coef)

    def _uncentre(self, coef: Floats) -> Floats:
        coef = coef.copy()
        if self.layout.problem.has_intercept:
            coef[0] -= self.layout.centres @ coef
        return coef

    @cached_property
    def coef_covariance(self) -> Floats:
        """The frequentist covariance of `coef` over the dispersion, with NaN where aliased."""
        operator, layout = self.operator, self.layout
        index, matrix = np.arange(operator.parametric_size), operator.parametric_map
        for j, span in operator.spans.items():
            if not layout.holds_line(layout.terms[j]):
                slope = np.zeros((len(matrix), span.stop - span.start))
                gram, row = self._line_of(j)
                slope[layout.spans[j]] = row = row @ self._functionals[j].matrix
                slope[0] -= row * gram[0, 1] / gram[0, 0] * layout.problem.has_intercept
                index, matrix = (
                    np.append(index, np.arange(span.start, span.stop)),
                    np.hstack([matrix, slope]),
                )
        covariance = operator.covariance(Functional(index, self._uncentre(matrix)), "frequentist")
        covariance[self.solution.is_aliased] = covariance[:, self.solution.is_aliased] = np.nan
        return covariance

    @cached_property
    def _theta(self) -> Floats:
        problem, solution = self.layout.problem, self.solution
        z = solution.eta - (0 if problem.offset is None else problem.offset)
        z -= weighted_mean(z, solution.w) * problem.has_intercept
        return self.operator.solve(z + solution.residual)

    def test(self, j: int, only_nonlinear: bool, dispersion: float, df_err: float) -> float:
        """The p-value for term j having no effect, or no effect beyond a straight line."""
        operator, (index, matrix) = self.operator, self._functionals[j]
        if only_nonlinear and (j not in operator.spans or self.dfs[j] < 1e-6):
            return math.nan
        if j in operator.spans and not operator.is_symmetric:
            # The weighted sum of squares of the term, or of what is left of it after its line.
            weight, slope = self._line_of(j)
            if only_nonlinear:
                weight = weight - np.outer(slope, slope) * (
                    weight[1, 1] - weight[0, 1] ** 2 / weight[0, 0]
                )
            functional = Functional(index, matrix)
        else:
            # Weighting by the posterior precision gives the drop in penalized deviance.
            rows = matrix[1 : 1 + self.layout.terms[j].width][: 0 if only_nonlinear else None]
            own = np.eye(len(index))[index >= operator.parametric_size]
            functional = Functional(index, np.vstack([rows, own]))
            method = "bayes" if j in operator.spans else "frequentist"
            weight = precision_of(operator.covariance(functional, method))
        estimate = functional.matrix @ self._theta[index]
        covariance = operator.covariance(functional, "frequentist")
        return quadratic_test(estimate, weight, covariance, dispersion, df_err)
