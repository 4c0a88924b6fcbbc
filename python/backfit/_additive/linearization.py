"""A fitted additive model as a linear operator on its working response.

With rows scaled by a root of the information, the fit is Z theta, and backfitting has solved

    D theta = L' (z - Z theta).

Parametric columns have L = Z and D = 0. A penalized smoother has L = Z, and D is its penalty.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from backfit._additive.bases import block_diagonal
from backfit._additive.information import Information
from backfit._additive.model import Curve, Layout, Solution
from backfit._data.concurrency import cached_property
from backfit._data.conditioning import Conditioning, condition
from backfit._data.matrix import Matrix, Piece
from backfit._data.tallies import Range
from backfit._data.types import Floats, Ints, inner, weighted_mean
from backfit._data.variables import Points
from backfit._inference.operator import Operator
from backfit._inference.penalties import Rescaling

_BATCH_VALUES = 4_000_000


class Functional(NamedTuple):
    """The linear function ``matrix @ theta[at]``."""

    at: Ints
    matrix: Floats


class Prior(NamedTuple):
    """Diagonal penalties on the part of theta that belongs to one term."""

    parts: Floats  # one for each smoothing parameter; they add up to D
    references: Floats  # the roughness of each unit, up to a factor that does not depend on y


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


class Linearization(Operator[Points]):
    """Theta holds the coordinates of the parametric basis, then those of each smooth term.

    Covariances are over the dispersion. Besides "frequentist" and "bayes" there is the method
    "conditional": the posterior given the smoothing parameters.
    """

    def __init__(self, layout: Layout, solution: Solution, information: Information) -> None:
        self.layout, self.solution, self.information = layout, solution, information
        self.weights, self.points = solution.w, layout.problem.points
        self.threads = layout.problem.threads
        self.is_symmetric = all(c.is_penalized for c in solution.curves.values())
        self.spans: dict[int, slice] = {}  # in theta, by term
        self._constrained: dict[int, Floats] = {}
        self.priors: dict[int, Prior] = {}
        self.conditioning = self._condition()
        self.size = self.parametric_size = int((~self.conditioning.is_aliased).sum())

    def _condition(self) -> Conditioning:
        layout = self.layout
        lineless = (j for j, term in enumerate(layout.terms) if not layout.holds_line(term))
        left_out = self.solution.is_aliased | layout.columns_of(lineless)
        return condition(layout.matrix(self.points), layout.centres, self.weights, left_out, True)

    @cached_property
    def extent(self) -> Extent:
        """Of the working model."""
        return Extent.of(self.solution.eta, self.solution.w, self.solution.residual)

    def solve(self, z: Floats) -> Floats:
        """Theta for a working response."""
        return self.solve_score(self.information.times(z))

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
        """The frequentist covariance of theta, times x."""

    @abstractmethod
    def curve_basis(self, j: int, points: Points) -> Piece:
        """Columns that span what term j has beyond its parametric columns."""

    @abstractmethod
    def curve_map(self, j: int) -> Floats:
        """From the term's part of theta to the coefficients of its `curve_basis`."""

    @abstractmethod
    def theta_rows(self, points: Points) -> Floats:
        """The linear predictor at the points is this times theta."""

    @abstractmethod
    def weights_of(self, functional: Functional) -> Floats:
        """The weights of each of its rows on the working response."""

    @abstractmethod
    def norms_of(self, functional: Functional, gram: Floats) -> Floats:
        """`column_norms` of the map to a basis with this Gram matrix and these coefficients."""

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

    def _batch_variance(self, at: Points, method: str) -> Floats:
        return self._row_variance(at, method)

    def _row_variance(self, at: Points, method: str) -> Floats:
        rows = self.theta_rows(at)
        return np.asarray(np.einsum("ij,ji->i", rows, self.times(rows.T, method)))

    def times(self, x: Floats, method: str) -> Floats:
        """The covariance of theta, times x."""
        if method == "frequentist":
            return self.sampling_times(x)
        product = self.posterior_times(x)
        for directions, middle in self._widening if method == "bayes" else ():
            product += directions @ (middle @ (directions.T @ x))
        return product

    def covariance(self, functional: Functional, method: str) -> Floats:
        """The covariance of a function of theta."""
        spread = np.zeros((self.size, len(functional.matrix)))
        spread[functional.at] = functional.matrix.T
        return functional.matrix @ self.times(spread, method)[functional.at]

    def against(self, points: Points, spread: Floats) -> Floats:
        """The linear predictor at the points, for each column of `spread` as theta."""
        step = max(_BATCH_VALUES // 8 // self.size, 1000)
        parts = (points.take(slice(k, k + step)) for k in range(0, max(points.size, 1), step))
        return np.concatenate([self.theta_rows(part) @ spread for part in parts])

    @cached_property
    def _unconstrained(self) -> Floats:
        problem, solution = self.layout.problem, self.solution
        z = solution.eta - (0 if problem.offset is None else problem.offset)
        z -= weighted_mean(z, solution.w) * problem.has_intercept
        return self.solve_score(self.information.times(z) + solution.w * solution.residual)

    @cached_property
    def theta(self) -> Floats:
        """The estimate, for the working response less its mean."""
        theta = self._unconstrained.copy()
        for j, own in self._constrained.items():
            theta[self.spans[j]] = own
        return theta

    @cached_property
    def _widening(self) -> list[tuple[Floats, Floats]]:
        """What the uncertainty in each chosen smoothing parameter adds to the posterior."""
        solution, extent = self.solution, self.extent
        out: list[tuple[Floats, Floats]] = []
        dispersion = solution.family.dispersion
        if dispersion is None:
            dispersion = (solution.pearson or extent.pearson) / max(extent.rows - self.trace(), 1)
        noise = (1e-13 * extent.eta.span) ** 2 * extent.mass / extent.rows + 1e-300
        for j, (parts, _) in self.priors.items():
            if not self.layout.terms[j].is_automatic or dispersion < noise:
                continue
            for part in parts[parts.any(axis=1)]:
                own = np.flatnonzero(part)
                at = self.spans[j].start + own
                picked = np.zeros((self.size, len(own)))
                picked[at, np.arange(len(own))] = 1
                columns = self.posterior_times(picked)
                change = Rescaling.of(
                    columns[at], self._unconstrained[at], part[own], parts.sum(axis=0)[own]
                )
                if solution.pearson is not None:
                    change = change.without_outliers(dispersion)
                out.append((columns @ change.directions, change.widening(dispersion)))
        return out

    @property
    def batch(self) -> int:
        """How many points to take at a time."""
        return max(_BATCH_VALUES // max(self.parametric_size, 1), 1000)

    @cached_property
    def parametric_map(self) -> Floats:
        """From the head of theta to the coefficients of the centred parametric columns."""
        return self.conditioning.coefficients(np.eye(self.parametric_size))

    def basis(self, points: Points) -> Matrix:
        """The parametric basis, and those of the smooth terms."""
        pieces = self.conditioning.basis(self.layout.matrix(points).pieces)
        curves = [self.curve_basis(j, points) for j in self.spans]
        return Matrix([*pieces, *curves], points.size, self.threads)

    def batches(self, points: Points, is_dense: bool = False) -> list[Points]:
        """The points in parts whose basis, or if `is_dense` whose rows, fit in memory."""
        step = max(4 * _BATCH_VALUES // self.size, 1000) if is_dense else self.batch
        if points.size <= step:
            return [points]
        return [points.take(slice(k, k + step)) for k in range(0, points.size, step)]

    def variance(self, at: Points | None, method: str, derivative: int = 0) -> Floats:
        self.check_method(method)
        at = self.points if at is None else at
        is_dense = self.is_off_basis(at)
        compute = self._row_variance if is_dense else self._batch_variance
        parts = [compute(points, method) for points in self.batches(at, is_dense)]
        return np.asarray(np.maximum(np.concatenate(parts), 0))

    def check_method(self, method: str) -> None:
        """Only a penalized fit has a posterior."""
        if method == "jackknife":
            raise ValueError('method="jackknife" gives pointwise errors of the whole fit only.')
        if method == "bayes" and not self.is_symmetric:
            raise ValueError(
                'method="bayes" needs all smooth terms to be splines or otherwise penalized. '
                'Use method="frequentist".'
            )

    def reweighted(self, j: int) -> Curve:
        """The smoother of term j under the final working weights."""
        curve = self.layout.reweighted(j, self.solution.curves[j], self.weights)
        curve.site_map.check_linear()
        return curve

    def shrinkage(self, j: int, t: Floats) -> tuple[Floats, Floats]:
        """The positive eigenvalues s of a penalized term's symmetric T, with their vectors.

        In coordinates scaled by the root of s, the penalty is 1 - s.
        """
        values, vectors = np.linalg.eigh((t + t.T) / 2)
        values, vectors = values[values > 1e-13], vectors[:, values > 1e-13]
        if self.solution.curves[j].is_symmetrized:
            values = np.minimum(values, 0.98)
        d = np.where(values < 1 - 1e-13, 1 - values, 0)
        self.priors[j] = Prior(d[None], d[None])
        return values, vectors

    def claim(self, j: int, count: int) -> None:
        """Give term j the next `count` coordinates."""
        self.spans[j] = slice(self.size, self.size + count)
        self.size += count

    def adopt(self, j: int, gram: Floats) -> tuple[Floats, Floats]:
        """Take on the coordinates of a fitted basis, scaled to unit size, given its Gram matrix.

        Returns the map from them to the coefficients of the basis, and their penalty.
        """
        fit = self.solution.expansions[j]
        units, lams = fit.basis.units, np.concatenate(fit.lams)
        parts = block_diagonal([unit.penalties for unit in units])
        is_kept = fit.is_active & ~parts[np.isinf(lams)].any(axis=0)
        parts = (np.where(np.isinf(lams), 0, lams)[:, None] * parts)[:, is_kept]
        transform = fit.basis.transform()[:, is_kept]
        sizes = (
            np.einsum("ij,ij->j", transform, gram @ transform).clip(0) + parts.sum(axis=0) + 1e-300
        )
        references = block_diagonal([unit.roughness[None] for unit in units])[:, is_kept]
        self.priors[j] = Prior(parts / sizes, references / sizes)
        if fit.basis.shape.direction:  # The operator alone would give the unconstrained curve.
            self._constrained[j] = fit.theta[is_kept] * np.sqrt(sizes)
        return transform / np.sqrt(sizes), parts.sum(axis=0) / sizes


def safe_inverse(matrix: Floats) -> Floats:
    """The inverse of a matrix with entries near 1; under exact concurvity, the generalized one."""
    try:
        inverse = np.linalg.inv(matrix)
        if np.abs(inverse).max(initial=0) < 1e12:
            return inverse
    except np.linalg.LinAlgError:
        pass
    return np.linalg.pinv(matrix, rtol=1e-13)
