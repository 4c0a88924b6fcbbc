"""The terms of a fitted model: their values, variances and coefficients."""

from __future__ import annotations

import numpy as np

from backfit._additive.curve_sum import CurveSum
from backfit._additive.dense import DenseLinearization
from backfit._additive.information import Information
from backfit._additive.linearization import Functional, Linearization
from backfit._additive.model import Curve, Layout, Solution, pseudo_working
from backfit._additive.plans import TermSites
from backfit._additive.reduced import ReducedLinearization, reduced_bases
from backfit._additive.solver import MOST_COORDINATES
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix, Piece
from backfit._data.tallies import Range
from backfit._data.types import Floats, inner, weighted_mean
from backfit._data.variables import Points
from backfit._inference.quadratic import precision_of
from backfit._smoothers.base import EXACT_ROWS
from backfit._smoothers.spans import Span
from backfit._smoothers.spline import Spline

_DENSE_ROWS = 2000  # up to which the exact operator stands in for too large a reduced one


def _huber_shares(layout: Layout, solution: Solution) -> Floats | None:
    """The robust factors in the weights, if outliers keep a pull."""
    if solution.tapered is not None:
        return solution.tapered[1]
    rules = (t.smoother._resistance for t in layout.terms if t.smoother is not None)
    if solution.pearson is None or not any(rule and rule.is_huber for rule in rules):
        return None
    return solution.w if layout.problem.prior is None else solution.w / layout.problem.prior


class Effects:
    """In a model with an intercept, terms are centred under the final working weights.

    Varying coefficients and random effects have a zero of their own, and are not.
    """

    has_rows = True

    def __init__(self, layout: Layout, solution: Solution) -> None:
        self._shares = shares = _huber_shares(layout, solution)
        if shares is not None:  # A huge residual on a tiny weight would take all the digits.
            self._shares = shares.clip(1e-12)
            lift = self._shares / shares
            solution = solution._replace(w=solution.w * lift, residual=solution.residual / lift)
        self.layout, self.solution = layout, solution
        self.points, self.threads = layout.problem.points, layout.problem.threads

    @cached_property
    def information(self) -> Information:
        """At the fit."""
        return self.layout.problem.information(self.solution.eta, self.solution.w)

    def _columns(self, j: int, points: Points) -> Matrix:
        return Matrix(self.layout.terms[j].product.pieces(points), points.size, self.threads)

    @cached_property
    def means(self) -> list[float]:
        """The constants that centre the terms."""
        return [
            self._mean_of(j) if self._is_centred(j) else 0.0 for j in range(len(self.layout.terms))
        ]

    def _mean_of(self, j: int) -> float:
        return weighted_mean(
            self.layout.term_values(j, self.solution, self.points), self.solution.w
        )

    def range_of(self, j: int) -> Range:
        """Of term j at the data."""
        return Range.of(self.values(j, self.points))

    def squares_of(self, j: int, coef: Floats) -> float:
        """The information in a combination of the `term_matrix`, beyond any intercept."""
        fitted = self.term_matrix(j, self.points).times(coef)
        fitted -= weighted_mean(fitted, self.solution.w) * self.layout.problem.has_intercept
        return inner(self.information.times(fitted), fitted)

    def _column_means(self, j: int) -> Floats:
        w = self.solution.w
        return self.term_matrix(j, self.points).transposed_times(w / w.sum())

    def drawn_points(self, j: int) -> Points:
        """Points that cover the data of term j."""
        return self.points

    @cached_property
    def curve_sum(self) -> CurveSum | None:
        """The model in the core's terms, if it has only lines and plain splines."""
        return CurveSum.of(self.layout, self.solution)

    def _is_centred(self, j: int) -> bool:
        shape = self.layout.terms[j].shape
        return self.layout.problem.has_intercept and (shape is None or shape.is_centred)

    def values(self, j: int, points: Points) -> Floats:
        """The values of term j."""
        return self.layout.term_values(j, self.solution, points) - self.means[j]

    def total(self, points: Points) -> Floats:
        """The linear predictor without the offset."""
        if self.curve_sum and (total := self.curve_sum.at(points, self.threads)) is not None:
            return total
        total = self.layout.matrix(points).times(self.solution.coef)
        for j, curve in self.solution.curves.items():
            total += self.layout.curves_at(j, curve, points)[0]
        for expansion in self.solution.expansions.values():
            total += expansion.at(points, self.threads)
        return total

    @cached_property
    def dfs(self) -> list[float]:
        """The df of each term by itself: its rank, or its smoother's trace less 1."""
        if self.layout.problem.coupling is None:
            return self._weighted_dfs
        full = {j for j, curve in self.solution.curves.items() if curve.df is None}
        return [self._df_alone(j) if j in full else df for j, df in enumerate(self._weighted_dfs)]

    def _df_alone(self, j: int) -> float:
        """Under the full information."""
        solution, layout = self.solution, self.layout
        is_own = layout.columns_of([j]) | (np.arange(len(layout.centres)) == 0)
        own = solution._replace(
            is_aliased=solution.is_aliased[is_own], curves={0: solution.curves[j]}, expansions={}
        )
        alone = Effects(Layout(layout.problem, (layout.terms[j],)), own)
        alone.information = self.information
        return alone.operator.trace() - 1

    @cached_property
    def _weighted_dfs(self) -> list[float]:
        return [self._df(j) for j in range(len(self.layout.terms))]

    def _df(self, j: int) -> float:
        if j in self.solution.expansions:
            return sum(self.solution.expansions[j].dfs)
        if j not in self.solution.curves:
            return float((~self.solution.is_aliased[self.layout.spans[j]]).sum())
        curve = self.solution.curves[j]
        if curve.df is not None:
            return curve.df
        return self.layout.reweighted(j, curve, self.solution.w).site_map.trace() - 1

    @cached_property
    def _bases(self) -> dict[int, Span] | None:
        size = self.points.size
        if (self.solution.curves or self.solution.expansions) and size <= EXACT_ROWS:
            return None
        most = 400 if size <= _DENSE_ROWS else MOST_COORDINATES
        return reduced_bases(self.layout, self.solution, self._weighted_dfs, most)

    @property
    def is_reduced(self) -> bool:
        """Whether the operator has a smaller basis than the fit."""
        is_full = any(curve.df is None for curve in self.solution.curves.values())
        return is_full and (self.points.size > _DENSE_ROWS or self._bases is not None)

    @cached_property
    def operator(self) -> Linearization:
        """The model as a linear operator."""
        if self._bases is None and self.points.size <= _DENSE_ROWS:
            return DenseLinearization(self.layout, self.solution, self.information)
        if (
            self._bases is None
            or sum(span.width for span in self._bases.values()) > MOST_COORDINATES
        ):
            raise ValueError(
                "Standard errors and df for smooth terms this rough would take too many basis "
                f"functions: the limit is {MOST_COORDINATES}. Give the terms fewer df."
            )
        return ReducedLinearization(self.layout, self.solution, self.information, self._bases)

    @cached_property
    def penalized(self) -> Effects:
        """The same fit, with penalized terms that can be tested although the data tuned them."""
        if self._shares is not None:
            return Effects(self.layout, pseudo_working(self.solution, self._shares)).penalized
        layout, curves = self.layout, dict(self.solution.curves)
        terms = list(layout.terms)
        for j, curve in self.solution.curves.items():
            if not curve.is_spline:
                curves[j] = self._stand_in(j, curve)
                terms[j] = terms[j]._replace(
                    smoother=Spline() if terms[j].is_tuned else Spline(lam=1)
                )
        if all(curve.is_spline for curve in self.solution.curves.values()):
            return self
        return Effects(Layout(layout.problem, tuple(terms)), self.solution._replace(curves=curves))

    def _stand_in(self, j: int, curve: Curve) -> Curve:
        """A spline of equal df; for a surface, itself made rough enough to hide the choice."""
        term, df = self.layout.terms[j], self._weighted_dfs[j] + 1
        smoother = Spline() if term.width == 1 else curve.smoother
        if term.width > 1 and not term.is_automatic:
            return curve._replace(is_symmetrized=True)
        sites = TermSites(smoother, term.predictors(self.points), self.layout.problem)
        data = sites.scatter(None, self.solution.w)
        least = 2 + 1e-5 if term.width == 1 else min(6.0 * (term.width + 1), len(data.w) / 3)
        df = min(df, len(data.w) - 0.5)  # At full df there would be no penalty to test.
        smoother = smoother._matching_df(data, max(df, least), self.threads)
        site_map = smoother._bind(data.sites, data.w, data.w, self.threads)
        return Curve(smoother, site_map, curve.shape, sites.site, is_symmetrized=term.width > 1)

    def term_matrix(self, j: int, points: Points) -> Matrix:
        """A constant, the term's parametric columns, and the basis of its curve."""
        pieces: list[Piece] = [np.ones(points.size), *self._columns(j, points).pieces]
        if j in self.operator.spans:
            pieces.append(self.operator.curve_basis(j, points))
        return Matrix(pieces, points.size, self.threads)

    @cached_property
    def functionals(self) -> list[Functional]:
        """For each term, the coefficients of its `term_matrix`."""
        operator, out = self.operator, []
        for j, span in enumerate(self.layout.spans):
            index, own = np.arange(operator.parametric_size), operator.parametric_map[span]
            index, own = index[own.any(axis=0)], own[:, own.any(axis=0)]
            if j in operator.spans:
                curve, at = operator.curve_map(j), operator.spans[j]
                index = np.append(index, np.arange(at.start, at.stop))
                beside = np.zeros((len(own), curve.shape[1])), np.zeros((len(curve), own.shape[1]))
                own = np.block([[own, beside[0]], [beside[1], curve]])
            constant = -self._column_means(j)[1:] @ own * self._is_centred(j)
            out.append(Functional(index, np.vstack([constant, own])))
        return out

    def term_rows(self, j: int, points: Points) -> Floats:
        """Term j at the points is this times the part of theta that its functional reads."""
        head = np.column_stack([np.ones(points.size), self._columns(j, points).dense()])
        rows = head @ self.functionals[j].matrix[: head.shape[1]]
        if j in self.operator.spans:
            curve = self.operator.curve_rows(j, points)
            rows[:, rows.shape[1] - curve.shape[1] :] += curve
        return np.asarray(rows)

    def variance(self, j: int, points: Points, method: str) -> Floats:
        """The variance of term j, over the dispersion."""
        self.operator.check_method(method)
        if self.operator.is_off_basis(points, j):
            at = self.functionals[j].at
            covariance = self.operator.covariance(Functional(at, np.eye(len(at))), method)
            rows = (self.term_rows(j, p) for p in self.operator.batches(points, True))
            return np.concatenate([np.einsum("ij,ij->i", r @ covariance, r) for r in rows]).clip(0)
        covariance = self.operator.covariance(self.functionals[j], method)
        parts = self.operator.batches(points)
        return np.concatenate(
            [self.term_matrix(j, p).quadratic_form(covariance) for p in parts]
        ).clip(0)

    def column_norms(self, j: int) -> Floats:
        """Those of the map from the working response to term j."""
        gram = self.term_matrix(j, self.points).gram(self.solution.w)
        return self.operator.norms_of(self.functionals[j], gram)

    def _line_of(self, j: int) -> tuple[Floats, Floats]:
        """The Gram matrix of a smooth term's matrix, and the rows that take its slopes."""
        gram = self.term_matrix(j, self.points).gram(self.solution.w)
        lines = slice(1, 1 + self.layout.terms[j].width)
        products = gram[lines] - np.outer(gram[lines, 0], gram[0]) / gram[0, 0]
        return gram, precision_of(products[:, lines]) @ products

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
    def coef_functional(self) -> Functional:
        """`coef` as a function of theta, but for a constant."""
        operator, layout = self.operator, self.layout
        index, matrix = np.arange(operator.parametric_size), operator.parametric_map
        for j, span in operator.spans.items():
            if not layout.holds_line(layout.terms[j]):
                slope = np.zeros((len(matrix), span.stop - span.start))
                gram, row = self._line_of(j)
                slope[layout.spans[j]] = row = row @ self.functionals[j].matrix
                layout.move_level(-gram[0, 1 : 1 + len(row)] @ row / gram[0, 0], slope)
                index, matrix = (
                    np.append(index, np.arange(span.start, span.stop)),
                    np.hstack([matrix, slope]),
                )
        return Functional(index, self._uncentre(matrix))

    @cached_property
    def coef_covariance(self) -> Floats:
        """The frequentist covariance of `coef` over the dispersion, with NaN where aliased."""
        covariance = self.operator.covariance(self.coef_functional, "frequentist")
        covariance[self.solution.is_aliased] = covariance[:, self.solution.is_aliased] = np.nan
        return covariance
