"""A fitted additive model as a linear operator on its working response, with its covariances.

With rows scaled by a root of the information, the fit is Z theta, and backfitting has solved

    D theta = L' (z - Z theta).

Parametric columns have L = Z and D = 0. A penalized smoother has L = Z, and D is its penalty.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.design import MANY_LEVELS
from backfit._additive.likelihood import Information
from backfit._additive.model import Layout
from backfit._additive.solution import SmootherEstimate, Solution
from backfit._data.concurrency import cached_property
from backfit._data.conditioning import Conditioning, condition
from backfit._data.matrix import Matrix, Piece
from backfit._data.tallies import Range
from backfit._data.types import Floats, Ints, inner, weighted_mean
from backfit._data.variables import Points
from backfit._inference.operator import Operator
from backfit._inference.penalties import Rescaling
from backfit._inference.quadratic import block_diagonal

BATCH_VALUES = 4_000_000


class Functional(NamedTuple):
    """The linear function ``matrix @ theta[at]``."""

    at: Ints
    matrix: Floats


class TermPenalty(NamedTuple):
    """Diagonal penalties on the part of theta that belongs to one term."""

    parts: Floats  # one row for each smoothing parameter; they add up to D
    references: Floats  # the roughness of each block, up to a factor that does not depend on y

    @classmethod
    def of(cls, solution: Solution, j: int) -> tuple[TermPenalty, Ints]:
        """For a term that was fitted on a basis, with the coordinates that are free to vary."""
        estimate = solution.bases[j]
        lams = np.concatenate(estimate.lams)
        parts = block_diagonal([block.penalties for block in estimate.blocks])
        kept = np.flatnonzero(estimate.is_active & ~parts[np.isinf(lams)].any(axis=0))
        references = block_diagonal([block.roughness[None] for block in estimate.blocks])
        parts = np.where(np.isinf(lams), 0, lams)[:, None] * parts
        return cls(parts[:, kept], references[:, kept]), kept

    def over(self, sizes: Floats) -> TermPenalty:
        """In coordinates that have been multiplied by the roots of `sizes`."""
        return TermPenalty(self.parts / sizes, self.references / sizes)


@dataclass(frozen=True)
class Extent:
    """The size of a working model, which adds up over parts of the data."""

    rows: int
    mass: float  # the sum of the weights
    pearson: float
    eta: Range

    @classmethod
    def of(cls, eta: Floats, w: Floats, residual: Floats) -> Extent:
        return cls(len(w), float(w.sum()), inner(w * residual, residual), Range.of(eta))

    def __add__(self, other: Extent) -> Extent:
        return Extent(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


class Posterior(Operator[Points]):
    """Theta holds the coordinates of the parametric columns, then those of each smooth term.

    Covariances are over the dispersion, and all include the variance between the levels of random
    effects. Besides "frequentist" and "bayes" there is the method "conditional": the posterior
    given the smoothing parameters.
    """

    def __init__(
        self, layout: Layout, solution: Solution, information: Information, extent: Extent | None
    ) -> None:
        """The `extent` is needed if the solution holds no rows."""
        self.layout, self.solution, self.information = layout, solution, information
        self.weights, self.points = solution.w, layout.problem.points
        self.threads, self._extent = layout.problem.threads, extent
        self.is_symmetric = all(c.is_penalized for c in solution.curves.values())
        self.spans: dict[int, slice] = {}  # in theta, by term
        self.penalties: dict[int, TermPenalty] = {}
        self._constrained: dict[int, Floats] = {}
        self.size = self.parametric_size = 0

    @property
    @abstractmethod
    def parametric_map(self) -> Floats:
        """From the head of theta to the coefficients of the centred parametric columns."""

    @abstractmethod
    def basis(self, points: Points) -> Matrix:
        """The columns whose coefficients theta determines."""

    @abstractmethod
    def solve_score(self, score: Floats) -> Floats:
        """Theta for the information times a working response."""

    @abstractmethod
    def in_theta(self, rows: Floats) -> Floats:
        """From sums of the rows of `basis` at the data, to those of `theta_rows`."""

    @abstractmethod
    def posterior_times(self, x: Floats) -> Floats:
        """The inverse of Z'Z + D, times x."""

    @abstractmethod
    def sampling_times(self, x: Floats) -> Floats:
        """The covariance of theta that the noise alone causes, times x."""

    @abstractmethod
    def level_response(self, j: int) -> Floats:
        """The error in theta from each standardized level of random effect j, as a column."""

    @abstractmethod
    def df_shares(self) -> Floats:
        """The share of the trace that falls to each coordinate."""

    @abstractmethod
    def hat_block(self, at: Ints) -> Floats:
        """Those rows and columns of the map from the true theta to its expected estimate."""

    @abstractmethod
    def curve_basis(self, j: int, points: Points) -> Piece:
        """Columns that span what term j has beyond its parametric columns."""

    @abstractmethod
    def curve_map(self, j: int) -> Floats:
        """From the term's part of theta to the coefficients of its `curve_basis`."""

    @abstractmethod
    def theta_rows(self, points: Points) -> Floats:
        """The linear predictor at the points moves by this times a move in theta."""

    @abstractmethod
    def weights_of(self, functional: Functional) -> Floats:
        """The weights of each of its rows on the working response."""

    @abstractmethod
    def norms_of(self, functional: Functional, gram: Floats) -> Floats:
        """`column_norms` of the map to a basis with this Gram matrix and these coefficients."""

    @cached_property
    def extent(self) -> Extent:
        """Of the working model."""
        return self._extent or Extent.of(self.solution.eta, self.solution.w, self.solution.residual)

    def solve(self, z: Floats) -> Floats:
        """Theta for a working response."""
        return self.solve_score(self.information.times(z))

    def responses(self, y: Floats, at: Points | None, derivative: int = 0) -> tuple[Floats, Floats]:
        fitted = np.array([self.apply(row) for row in y])
        if at is None or at is self.points:
            return fitted, fitted
        thetas = np.array([self.solve(row) for row in y])
        return fitted, np.hstack([thetas @ self.theta_rows(p).T for p in self.batches(at, True)])

    def is_off_basis(self, points: Points, j: int | None = None) -> bool:
        """Whether `curve_basis` does not hold term j, or some term, at these points."""
        return False

    def curve_rows(self, j: int, points: Points) -> Floats:
        """Term j less its parametric columns is this times its part of theta."""
        basis = Matrix([self.curve_basis(j, points)], points.size, self.threads)
        return basis.dense() @ self.curve_map(j)

    def times(self, x: Floats, method: str, fixed: int | None = None) -> Floats:
        """The covariance of theta, times x. The levels of the `fixed` term do not vary."""
        if method == "frequentist":
            product = self.sampling_times(x)
            for j in self.spans:
                if self.layout.terms[j].random_levels and j != fixed:
                    response = self.level_response(j)
                    product += self._product(response, self._product(x.T, response).T)
            return product
        product = self.posterior_times(x)
        for directions, middle in self._widening if method == "bayes" else ():
            product += directions @ (middle @ (directions.T @ x))
        return product

    def covariance(self, functional: Functional, method: str, fixed: int | None = None) -> Floats:
        """The covariance of a function of theta."""
        spread = np.zeros((self.size, len(functional.matrix)), order="F")
        spread[functional.at] = functional.matrix.T
        return self._product(functional.matrix, self.times(spread, method, fixed)[functional.at])

    def marginal_df(self) -> float:
        """The value of tr(2H - HH') if the random effects count as part of the errors."""
        is_fixed = np.ones(self.size, bool)
        for j, span in self.spans.items():
            is_fixed[span] = not self.layout.terms[j].random_levels
        hat = self.hat_block(np.flatnonzero(is_fixed))
        return float(2 * np.trace(hat) - np.sum(hat * hat.T))

    def error_root(self, j: int | None, points: Points, method: str) -> Floats | None:
        """A root of the covariance at the points of the model or of term j, if a group is in it."""
        return None

    def against(self, points: Points, spread: Floats) -> Floats:
        """The linear predictor at the points, for each column of `spread` as theta."""
        step = max(BATCH_VALUES // 8 // self.size, 1000)
        parts = (points.take(slice(k, k + step)) for k in range(0, max(points.size, 1), step))
        return np.concatenate([self.theta_rows(part) @ spread for part in parts])

    @cached_property
    def theta(self) -> Floats:
        """The estimate, for the working response less a constant."""
        theta = self._unconstrained.copy()
        for j, own in self._constrained.items():
            theta[self.spans[j]] = own
        return theta

    @cached_property
    def _unconstrained(self) -> Floats:
        return self.solve_score(working_score(self.layout, self.solution, self.information))

    @cached_property
    def _dispersion(self) -> float:
        """That under which the smoothing parameters were chosen; NaN if the fit is perfect."""
        extent, dispersion = self.extent, self.solution.family.dispersion
        if dispersion is None:
            pearson = self.solution.pearson or extent.pearson
            dispersion = pearson / max(extent.rows - self.trace(), 1)
        noise = (1e-13 * extent.eta.span) ** 2 * extent.mass / extent.rows + 1e-300
        return dispersion if dispersion >= noise else np.nan

    @cached_property
    def _widening(self) -> list[tuple[Floats, Floats]]:
        """What the uncertainty in each chosen smoothing parameter adds to the posterior."""
        out: list[tuple[Floats, Floats]] = []
        for j, (parts, _) in self.penalties.items():
            if self.layout.terms[j].is_automatic and not np.isnan(self._dispersion):
                out += [self._widening_of(j, part) for part in parts[parts.any(axis=1)]]
        return out

    def _widening_of(self, j: int, penalty: Floats) -> tuple[Floats, Floats]:
        """Directions in theta, and the covariance along them."""
        own = np.flatnonzero(penalty)
        at, total = self.spans[j].start + own, self.penalties[j].parts.sum(axis=0)[own]
        columns, theta = self._posterior_columns(at), self._unconstrained[at]
        if self.layout.terms[j].random_levels > MANY_LEVELS:
            root = np.sqrt(total)
            shares = np.eye(len(at)) - root[:, None] * columns[at] * root
            variance = log_lam_variance(float(np.einsum("ij,ij->", shares, shares)))
            return (columns @ (total * theta))[:, None], np.full(
                (1, 1), variance / self._dispersion
            )
        change = Rescaling.of(columns[at], theta, penalty[own], total)
        if self.solution.pearson is not None:
            change = change.without_outliers(self._dispersion)
        return self._product(columns, change.directions), change.widening(self._dispersion)

    def _posterior_columns(self, at: Ints) -> Floats:
        picked = np.zeros((self.size, len(at)))
        picked[at, np.arange(len(at))] = 1
        return self.posterior_times(picked)

    def _product(self, a: Floats, b: Floats) -> Floats:
        """By the core, since the idle threads of BLAS would spin against the next row pass."""
        return _core.product(a, b, self.threads)

    @property
    def batch(self) -> int:
        """How many points to take at a time."""
        return max(BATCH_VALUES // max(self.parametric_size, 1), 1000)

    def batches(self, points: Points, is_dense: bool = False) -> list[Points]:
        """The points in parts whose basis, or if `is_dense` whose rows, fit in memory."""
        step = max(4 * BATCH_VALUES // max(self.size, 1), 1000) if is_dense else self.batch
        if points.size <= step:
            return [points]
        return [points.take(slice(k, k + step)) for k in range(0, points.size, step)]

    def variance(self, at: Points | None, method: str, derivative: int = 0) -> Floats:
        self.check_method(method)
        return np.asarray(np.maximum(self._variance(self.points if at is None else at, method), 0))

    def _variance(self, at: Points, method: str) -> Floats:
        rows = (self.theta_rows(points) for points in self.batches(at, self.is_off_basis(at)))
        return np.concatenate([np.einsum("ij,ji->i", r, self.times(r.T, method)) for r in rows])

    def check_method(self, method: str) -> None:
        """Only a penalized fit has a posterior."""
        if method == "jackknife":
            raise ValueError('method="jackknife" gives pointwise errors of the whole fit only.')
        if method == "bayes" and not self.is_symmetric:
            raise ValueError(
                'method="bayes" needs all smooth terms to be splines or otherwise penalized. '
                'Use method="frequentist".'
            )

    def reweighted(self, j: int) -> SmootherEstimate:
        """The smoother of backfitted term j under the final working weights."""
        curve = self.layout.reweighted(j, self.solution.curves[j], self.weights)
        curve.site_map.check_linear()
        return curve

    def _shrinkage(self, j: int, t: Floats) -> tuple[Floats, Floats]:
        """The positive eigenvalues s of a penalized term's symmetric T, with their vectors.

        In coordinates scaled by the root of s, the penalty is 1 - s.
        """
        values, vectors = np.linalg.eigh((t + t.T) / 2)
        values, vectors = values[values > 1e-13], vectors[:, values > 1e-13]
        if self.solution.curves[j].is_symmetrized:
            values = np.minimum(values, 0.98)
        d = np.where(values < 1 - 1e-13, 1 - values, 0)
        self.penalties[j] = TermPenalty(d[None], d[None])
        return values, vectors

    def _claim(self, j: int, count: int) -> None:
        """Give term j the next `count` coordinates."""
        self.spans[j] = slice(self.size, self.size + count)
        self.size += count

    def _adopt(self, j: int, gram: Floats) -> tuple[Floats | None, TermPenalty]:
        """The coordinates of a term that was fitted on a basis, given the Gram matrix of that.

        Returns the map from them to the coefficients of the basis, or None if those are the same.
        """
        estimate, term = self.solution.bases[j], self.layout.terms[j]
        penalty, kept = TermPenalty.of(self.solution, j)
        if term.is_constrained:  # The operator alone would give the unconstrained curve.
            self._constrained[j] = estimate.coordinates[kept]
        given = [block.transform for block in estimate.blocks if block.transform is not None]
        if not given:
            return (None if len(kept) == len(gram) else np.eye(len(gram))[:, kept]), penalty
        transform = block_diagonal(given)[:, kept]
        if term.smoother is None:
            return transform, penalty
        is_rough = kept >= estimate.blocks[0].lines  # The line counts among the parametric columns.
        penalty = TermPenalty(*(rows[:, is_rough] for rows in penalty))
        return beyond_line(transform[:, is_rough], gram, estimate.blocks[0].knots[0]), penalty


def final_conditioning(layout: Layout, solution: Solution) -> Conditioning:
    """That of all the parametric columns that least squares fits, under the final weights."""
    lineless = (j for j, term in enumerate(layout.terms) if not layout.holds_line(term))
    left_out = solution.is_aliased | layout.columns_of(lineless)
    matrix = layout.matrix(layout.problem.points)
    return condition(matrix, layout.centres, solution.w, left_out, True)


def working_score(layout: Layout, solution: Solution, information: Information) -> Floats:
    """The information times the working response less its mean."""
    problem = layout.problem
    z = solution.eta - (0 if problem.offset is None else problem.offset)
    z -= weighted_mean(z, solution.w) * problem.has_intercept
    return information.times(z) + solution.w * solution.residual


def beyond_line(columns: Floats, gram: Floats, knots: Floats) -> Floats:
    """Splines less their weighted least-squares lines, which changes no penalty."""
    if columns.shape[1] == 0:
        return columns
    means = gram.sum(axis=0) / gram.sum()
    line = _core.line_coefficients(knots, float(knots[len(knots) // 2]))
    line -= inner(means, line)
    weighted = np.einsum("ij,j->i", gram, line)
    slopes = np.einsum("i,ij->j", weighted / (inner(weighted, line) or 1), columns)
    return np.asarray(columns - np.einsum("i,ij->j", means, columns) - np.outer(line, slopes))


def log_lam_variance(squared_shares: float) -> float:
    """The variance of log lam for a random effect of many levels, from its expected information.

    `squared_shares` is the trace of the square of the term's block in the hat matrix of theta.
    """
    return 2 / squared_shares if squared_shares > 0 else 0.0
