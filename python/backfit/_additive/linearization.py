"""A fitted additive model as a linear operator on its working response.

With rows scaled by the roots of the working weights, the fit is Z theta, and backfitting has solved

    D theta = L' (z - Z theta).

Parametric columns have L = Z and D = 0. A penalized smoother has L = Z, and D is its penalty.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfit._additive.model import Layout, Solution
from backfit._data.conditioning import condition
from backfit._data.matrix import Matrix, Piece
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._inference.operator import Operator
from backfit._smoothers.base import SiteMap
from backfit._smoothers.sites import Sites

_BATCH_VALUES = 4_000_000


class Functional(NamedTuple):
    """The linear function ``matrix @ theta[at]``."""

    at: Ints
    matrix: Floats


class Linearization(Operator[Points]):
    """Theta holds the coordinates of the parametric basis, then those of each curve."""

    spans: dict[int, slice]  # of each curve in theta, by term

    def __init__(self, layout: Layout, solution: Solution) -> None:
        self.layout, self.solution = layout, solution
        self.weights, self.points = solution.w, layout.problem.points
        self.threads = layout.problem.threads
        self.is_symmetric = all(c.smoother._is_penalized for c in solution.curves.values())
        left_out = solution.is_aliased.copy()
        for term, span in zip(layout.terms, layout.spans, strict=True):
            left_out[span] |= not layout.holds_line(term)
        matrix = layout.matrix(self.points)
        self.conditioning = condition(matrix, layout.centres, self.weights, left_out, True)
        self.parametric_size = int((~self.conditioning.is_aliased).sum())

    @abstractmethod
    def solve(self, z: Floats) -> Floats:
        """Theta for a working response."""

    @abstractmethod
    def covariance(self, functional: Functional, method: str) -> Floats:
        """The covariance of a function of theta, over the dispersion."""

    @abstractmethod
    def curve_basis(self, j: int, points: Points) -> Piece:
        """Columns that span the curve of term j."""

    @abstractmethod
    def curve_map(self, j: int) -> Floats:
        """From the curve's part of theta to the coefficients of its `curve_basis`."""

    @abstractmethod
    def batch_variance(self, at: Points, method: str) -> Floats:
        """`variance` for one batch of points."""

    @property
    def batch(self) -> int:
        """How many points to take at a time."""
        return max(_BATCH_VALUES // max(self.parametric_size, 1), 1000)

    @cached_property
    def parametric_map(self) -> Floats:
        """From the head of theta to the coefficients of the centred parametric columns."""
        return self.conditioning.coefficients(np.eye(self.parametric_size))

    def basis(self, points: Points) -> Matrix:
        """The parametric basis, and those of the curves."""
        pieces = self.conditioning.basis(self.layout.matrix(points).pieces)
        curves = [self.curve_basis(j, points) for j in self.spans]
        return Matrix([*pieces, *curves], points.size, self.threads)

    def batches(self, points: Points) -> list[Points]:
        """The points in parts whose basis fits in memory."""
        if points.size <= self.batch:
            return [points]
        return [points.take(slice(k, k + self.batch)) for k in range(0, points.size, self.batch)]

    def variance(self, at: Points | None, method: str) -> Floats:
        self.check_method(method)
        parts = self.batches(self.points if at is None else at)
        return np.asarray(
            np.maximum(np.concatenate([self.batch_variance(p, method) for p in parts]), 0)
        )

    def check_method(self, method: str) -> None:
        """Only a penalized fit has a posterior."""
        if method == "bayes" and not self.is_symmetric:
            raise ValueError(
                'method="bayes" needs all smooth terms to be splines. Use method="frequentist".'
            )

    def site_map(self, j: int) -> tuple[Sites, SiteMap]:
        """The smoother of term j under the final working weights."""
        smoother, prior = self.solution.curves[j].smoother, self.layout.problem.prior
        x = self.points.numbers(self.layout.terms[j].variable)
        sites = Sites.find(x, self.threads, smoother._merges_ties)
        w = sites.sums(self.weights)
        prior = sites.sums(np.ones(len(x)) if prior is None else prior)
        return sites, smoother._bind(sites, np.maximum(w, 1e-50 * w.sum()), prior, self.threads)


def safe_inverse(matrix: Floats) -> Floats:
    """The inverse of a matrix with entries near 1; under exact concurvity, the generalized one."""
    try:
        inverse = np.linalg.inv(matrix)
        if np.abs(inverse).max(initial=0) < 1e12:
            return inverse
    except np.linalg.LinAlgError:
        pass
    return np.linalg.pinv(matrix, rtol=1e-13)
