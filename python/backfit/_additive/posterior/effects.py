"""The terms of a fitted model: their values, variances and coefficients."""

from __future__ import annotations

import numpy as np

from backfit._additive.design import MANY_LEVELS, MOST_COORDINATES, group_term
from backfit._additive.fitting.smoother_plans import TermSites
from backfit._additive.likelihood import Information
from backfit._additive.model import Layout
from backfit._additive.posterior.base import Extent, Functional, Posterior
from backfit._additive.posterior.curve_sum import CurveSum
from backfit._additive.posterior.exact import ExactPosterior
from backfit._additive.posterior.from_sums import BasisPosterior
from backfit._additive.posterior.reduced_spans import WholeBasis, reduced_spans
from backfit._additive.posterior.with_group import GroupPosterior
from backfit._additive.solution import SmootherEstimate, Solution
from backfit._data.concurrency import cached_property
from backfit._data.encoders import Levels
from backfit._data.matrix import Matrix, Piece
from backfit._data.tallies import Range
from backfit._data.types import Floats, inner, weighted_mean
from backfit._data.variables import Points
from backfit._inference.quadratic import block_diagonal, precision_of, whiten
from backfit._smoothers.base import EXACT_ROWS
from backfit._smoothers.spans import Span
from backfit._smoothers.spline import Spline

_DENSE_ROWS = 2000  # up to which the exact operator stands in for too large a reduced one
_LEAST_SHARE = 1e-12  # A huge residual on a tinier robust weight would take all the digits.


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
    _extent: Extent | None = None  # if there are no rows to take it from

    def __init__(self, layout: Layout, solution: Solution) -> None:
        self._shares = shares = _huber_shares(layout, solution)
        if shares is not None and shares.min() < _LEAST_SHARE:
            self._shares = shares.clip(_LEAST_SHARE)
            solution = solution.reweighted(self._shares / shares)
        self.layout, self.solution = layout, solution
        self.points, self.threads = layout.problem.points, layout.problem.threads
        self._functionals: dict[int, Functional] = {}  # by term
        self._grams: dict[int, Floats] = {}

    @cached_property
    def information(self) -> Information:
        """At the fit."""
        return self.layout.problem.information(self.solution.eta, self.solution.w)

    @cached_property
    def _profiles(self) -> list[tuple[float, Range]]:
        """The weighted mean and the range of each term at the data, before it is centred."""
        each = (
            self.layout.term_values(j, self.solution, self.points)
            for j in range(len(self.layout.terms))
        )
        return [(weighted_mean(values, self.solution.w), Range.of(values)) for values in each]

    @cached_property
    def means(self) -> list[float]:
        """The constants that centre the terms."""
        return [mean if self._is_centred(j) else 0.0 for j, (mean, _) in enumerate(self._profiles)]

    def range_of(self, j: int) -> Range:
        """Of term j at the data."""
        values = self._profiles[j][1]
        return Range(values.low - self.means[j], values.high - self.means[j])

    def _summed_gram(self, j: int) -> Floats | None:
        """That of the `term_matrix`, if the final sums hold it."""
        posterior = self.posterior
        if self.solution.sums is None or not isinstance(posterior, BasisPosterior):
            return None
        if j not in self._grams:
            self._grams[j] = posterior.term_gram(j)
        return self._grams[j]

    def squares_of(self, j: int, coef: Floats) -> float:
        """The information in a combination of the `term_matrix`, beyond any intercept."""
        has_intercept = self.layout.problem.has_intercept
        if (gram := self._summed_gram(j)) is not None:
            centred = coef.copy()
            centred[0] -= inner(self._column_means(j), coef) if has_intercept else 0
            return inner(centred, np.einsum("ij,j->i", gram, centred))
        fitted = self.term_matrix(j, self.points).times(coef)
        fitted -= weighted_mean(fitted, self.solution.w) * has_intercept
        return inner(self.information.times(fitted), fitted)

    def level_squares(self, j: int) -> float:
        """The information in the effects of random term j, beyond any intercept."""
        estimate = self.solution.bases[j]
        effects, mass = estimate.coordinates, estimate.squares[0]
        if self.layout.problem.coupling is not None:
            values = self.values(j, self.points)
            values -= weighted_mean(values, self.solution.w)
            return inner(self.information.times(values), values)
        effects = effects - weighted_mean(effects, mass) * self.layout.problem.has_intercept
        return inner(mass * effects, effects)

    def _column_means(self, j: int) -> Floats:
        if (gram := self._summed_gram(j)) is not None:
            return np.asarray(gram[0] / gram[0, 0])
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
        basis = self.layout.terms[j].basis
        return self.layout.problem.has_intercept and (basis is None or basis.is_centred)

    def values(self, j: int, points: Points) -> Floats:
        """The values of term j."""
        return self.layout.term_values(j, self.solution, points) - self.means[j]

    def total(self, points: Points) -> Floats:
        """The linear predictor without the offset."""
        if self.curve_sum and (total := self.curve_sum.at(points, self.threads)) is not None:
            return total
        total = self.layout.matrix(points).times(self.solution.coef)
        for j in (*self.solution.curves, *self.solution.bases):
            total += self.layout.smooth_values(j, self.solution, points)
        return total

    @cached_property
    def dfs(self) -> list[float]:
        """The df of each term by itself: its rank, or its smoother's trace less 1."""
        if self.layout.problem.coupling is None:
            return self._weighted_dfs
        dfs = enumerate(self._weighted_dfs)
        return [self._df_alone(j) if j in self.solution.curves else df for j, df in dfs]

    @cached_property
    def df_shares(self) -> list[float]:
        """Each term's share of the trace of the hat matrix. The intercept has the rest."""
        posterior, out = self.posterior, []
        shares, is_fitted = posterior.df_shares(), np.asarray(posterior.parametric_map.any(axis=1))
        for j, columns in enumerate(self.layout.spans):
            out.append(
                float(np.sum(is_fitted[columns]) + shares[posterior.spans.get(j, slice(0))].sum())
            )
        if isinstance(posterior, GroupPosterior) and posterior.sums.group_term is not None:
            out[posterior.sums.group_term] = posterior.group_df
        return out

    def _df_alone(self, j: int) -> float:
        """Under the full information."""
        solution, layout = self.solution, self.layout
        is_own = layout.columns_of([j]) | (np.arange(len(layout.centres)) == 0)
        own = solution._replace(
            is_aliased=solution.is_aliased[is_own], curves={0: solution.curves[j]}, bases={}
        )
        alone = Effects(Layout(layout.problem, (layout.terms[j],)), own)
        alone.information = self.information
        return alone.posterior.trace() - 1

    @cached_property
    def _weighted_dfs(self) -> list[float]:
        return [self._df(j) for j in range(len(self.layout.terms))]

    def _df(self, j: int) -> float:
        if j in self.solution.bases:
            return sum(self.solution.bases[j].dfs)
        if j not in self.solution.curves:
            return float((~self.solution.is_aliased[self.layout.spans[j]]).sum())
        curve = self.solution.curves[j]
        return self.layout.reweighted(j, curve, self.solution.w).site_map.trace() - 1

    @cached_property
    def _spans(self) -> dict[int, Span] | None:
        """The bases of the backfitted terms, or None if the exact posterior is to serve."""
        size, curves = self.points.size, self.solution.curves
        if not curves:
            return {}
        if size <= EXACT_ROWS:
            return None
        most = 400 if size <= _DENSE_ROWS else MOST_COORDINATES
        return reduced_spans(self.layout, self.solution, self._weighted_dfs, most)

    @property
    def is_reduced(self) -> bool:
        """Whether the posterior has a smaller basis than the fit."""
        is_large = self.points.size > _DENSE_ROWS
        return bool(self.solution.curves) and (is_large or self._spans is not None)

    @cached_property
    def posterior(self) -> Posterior:
        """The model as a linear operator, with its covariances."""
        if self._spans is None and self.points.size <= _DENSE_ROWS:
            return ExactPosterior(self.layout, self.solution, self.information)
        return self.basis_posterior(group_term(self.layout))

    def basis_posterior(self, group: int | None) -> BasisPosterior:
        """From the final sums; or failing those, from a pass that keeps the `group` term apart."""
        layout, solution, spans, sums = self.layout, self.solution, self._spans, self.solution.sums
        if spans is None or sum(span.width for span in spans.values()) > MOST_COORDINATES:
            raise ValueError(
                "Standard errors and df for smooth terms this rough would take too many basis "
                f"functions: the limit is {MOST_COORDINATES}. Give the terms fewer df."
            )
        if sums is None or (self.has_rows and sums.group_term != group):
            sums = WholeBasis(layout, solution, spans, group).gather(self.information)
        kind = BasisPosterior if sums.group is None else GroupPosterior
        return kind(layout, solution, self.information, spans, sums, self._extent)

    def low_rank_hat(self) -> tuple[Matrix, Floats, Floats]:
        """Columns at the rows, orthonormal combinations of them, and the hat matrix in those."""
        posterior, w = self.posterior, self.solution.w
        if not isinstance(posterior, BasisPosterior):  # A model this small has it at hand.
            root = np.sqrt(w)
            hat = root[:, None] * posterior.rows(self.points) / root
            return Matrix([np.diag(1 / root)], len(w), 1), np.eye(len(w)), hat
        if posterior.basis(self.points).width > 2 * MOST_COORDINATES:
            raise ValueError(
                f"This needs the hat matrix of the model, whose rank may be {2 * MOST_COORDINATES} "
                "at most. Use a model without the largest random effect."
            )
        whole = posterior if posterior.sums.group is None else self.basis_posterior(None)
        axes = whiten(whole.sums.gram, np.empty((len(whole.sums.gram), 0)))
        roots = whole.sums.gram @ axes
        return whole.basis(self.points), axes, roots.T @ whole.hat_form @ roots

    def level_posterior(self, j: int) -> BasisPosterior | None:
        """The posterior, if term j has too many shrunken levels to form their covariance."""
        posterior, has_many = self.posterior, self.layout.terms[j].random_levels > MANY_LEVELS
        is_served = has_many and posterior.is_symmetric and self.solution.bases[j].all_lams[0] > 0
        return posterior if is_served and isinstance(posterior, BasisPosterior) else None

    @cached_property
    def penalized(self) -> Effects:
        """The same fit, with penalized terms that can be tested although the data tuned them."""
        if self._shares is not None:
            return Effects(self.layout, self.solution.with_equal_shares(self._shares)).penalized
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

    def _stand_in(self, j: int, curve: SmootherEstimate) -> SmootherEstimate:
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
        return SmootherEstimate(
            smoother, site_map, curve.shape, sites.site, is_symmetrized=term.width > 1
        )

    def term_matrix(self, j: int, points: Points) -> Matrix:
        """A constant, the term's parametric columns, and the basis of its curve."""
        pieces: list[Piece] = [np.ones(points.size), *self.layout.term_columns(j, points).pieces]
        if j in self.posterior.spans:
            pieces.append(self.posterior.curve_basis(j, points))
        return Matrix(pieces, points.size, self.threads)

    def functional(self, j: int) -> Functional:
        """The coefficients of the term's `term_matrix`, as a function of theta."""
        if j not in self._functionals:
            posterior = self.posterior
            own = posterior.parametric_map[self.layout.spans[j]]
            index = np.flatnonzero(own.any(axis=0))
            own = own[:, index]
            if j in posterior.spans:
                index = np.append(index, np.arange(posterior.size)[posterior.spans[j]])
                own = block_diagonal([own, posterior.curve_map(j)])
            constant = np.zeros(len(index))
            if self._is_centred(j):
                constant = -np.einsum("i,ij->j", self._column_means(j)[1:], own)
            self._functionals[j] = Functional(index, np.vstack([constant, own]))
        return self._functionals[j]

    def term_rows(self, j: int, points: Points) -> Floats:
        """Term j at the points is this times the part of theta that its functional reads."""
        head = np.column_stack([np.ones(points.size), self.layout.term_columns(j, points).dense()])
        rows = head @ self.functional(j).matrix[: head.shape[1]]
        if j in self.posterior.spans:
            curve = self.posterior.curve_rows(j, points)
            rows[:, rows.shape[1] - curve.shape[1] :] += curve
        return np.asarray(rows)

    def variance(self, j: int, points: Points, method: str) -> Floats:
        """The variance of term j, over the dispersion."""
        self.posterior.check_method(method)
        if (of_levels := self.level_posterior(j)) is not None:
            (factor,) = self.layout.terms[j].encoders
            assert isinstance(factor, Levels)
            return of_levels.level_variances(j, factor.codes(points), method).clip(0)
        if self.posterior.is_off_basis(points, j):
            at = self.functional(j).at
            covariance = self.posterior.covariance(Functional(at, np.eye(len(at))), method)
            rows = (self.term_rows(j, p) for p in self.posterior.batches(points, True))
            return np.concatenate([np.einsum("ij,ij->i", r @ covariance, r) for r in rows]).clip(0)
        covariance = self.posterior.covariance(self.functional(j), method)
        parts = self.posterior.batches(points)
        return np.concatenate(
            [self.term_matrix(j, p).quadratic_form(covariance) for p in parts]
        ).clip(0)

    def column_norms(self, j: int) -> Floats:
        """Those of the map from the working response to term j."""
        if isinstance(self.posterior, GroupPosterior) and j == self.posterior.sums.group_term:
            return self.posterior.level_norms()
        gram = self.term_matrix(j, self.points).gram(self.solution.w)
        return self.posterior.norms_of(self.functional(j), gram)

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
        posterior, layout = self.posterior, self.layout
        index, matrix = np.arange(posterior.parametric_size), posterior.parametric_map
        for j, span in posterior.spans.items():
            if not layout.holds_line(layout.terms[j]):
                slope = np.zeros((len(matrix), span.stop - span.start))
                gram, row = self._line_of(j)
                slope[layout.spans[j]] = row = row @ self.functional(j).matrix
                layout.move_level(-gram[0, 1 : 1 + len(row)] @ row / gram[0, 0], slope)
                index, matrix = (
                    np.append(index, np.arange(span.start, span.stop)),
                    np.hstack([matrix, slope]),
                )
        return Functional(index, self._uncentre(matrix))

    @cached_property
    def coef_covariance(self) -> Floats:
        """The frequentist covariance of `coef` over the dispersion, with NaN where aliased."""
        covariance = self.posterior.covariance(self.coef_functional, "frequentist")
        covariance[self.solution.is_aliased] = covariance[:, self.solution.is_aliased] = np.nan
        return covariance
