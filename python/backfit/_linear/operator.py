"""A linear model as an operator."""

from __future__ import annotations

from typing import Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._inference.bands import covariance_root
from backfit._inference.operator import Operator, check_determined
from backfit._linear.factors import Projector
from backfit._linear.model import LinearModel


class LinearOperator(Operator[Points]):
    """Everything costs O(n p^2)."""

    def __init__(self, model: LinearModel, points: Points, projector: Projector) -> None:
        self._model, self._points, self.projector = model, points, projector
        self.weights = np.ones(points.size) if projector.w is None else projector.w
        self._shrinkage = (
            np.ones(len(projector.q)) if projector.shrinkage is None else projector.shrinkage
        )
        self.is_projection = bool(np.isin(self._shrinkage, (0, 1)).all())

    def apply(self, y: Floats) -> Floats:
        return self.projector.combine(self.projector.coordinates(y))

    def apply_transposed(self, v: Floats) -> Floats:
        return self.weights * self.projector.combine(self.projector.q @ v)

    def responses(self, y: Floats, at: Points | None, derivative: int = 0) -> tuple[Floats, Floats]:
        z = self.projector.coordinates(y)
        fitted = self.projector.combine(z)
        return fitted, fitted if at is None else z @ self.projector.to_coef.T @ self._model.columns(
            at
        )

    @cached_property
    def _reach(self) -> Floats:
        return self.projector.squares(1)

    def diagonal(self) -> Floats:
        return self._reach if self.projector.w is None else self.weights * self._reach

    def rows(self, at: Points) -> Floats:
        return self._model.columns(at).T @ self.projector.to_coef @ self.projector.q * self.weights

    def variance(self, at: Points | None, method: str, derivative: int = 0) -> Floats:
        if at is None or at is self._points:
            return (
                self._reach
                if method == "bayes" or self.is_projection
                else self.projector.squares(2)
            )
        return self.spread(
            at, self.projector.posterior_root if method == "bayes" else self.projector.to_coef
        )

    def spread(self, at: Points | None, root: Floats) -> Floats:
        """The variance of the fit, given a root of the coefficients' covariance."""
        return self._model.spread(self._points if at is None else at, root)

    def noise_root(self, noise: Floats) -> Floats:
        """A root of the coefficients' covariance, given the variance of each response."""
        return self.projector.to_coef @ covariance_root(self.projector.noise_covariance(noise))

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        return self.spread(at, self.noise_root(noise))

    def trace(self) -> float:
        return float(self._shrinkage.sum())

    def variance_trace(self) -> float:
        return float(self._shrinkage @ self._shrinkage)

    def with_matrix(self) -> Self:
        return self

    def without(self, rows: Ints, errors: Floats, with_trace: bool = False) -> tuple[Floats, float]:
        """By the Woodbury identity, in which the number of rows does not matter."""
        root, shrinkage = np.sqrt(self.weights[rows]), self._shrinkage
        own = np.sqrt(shrinkage)[:, None] * self.projector.q[:, rows] * root
        vectors, values, _ = np.linalg.svd(own, full_matrices=False)
        check_determined(1 - values**2)
        solved = vectors @ (vectors.T @ (own @ (root * errors)) / (1 - values**2))
        trace = (values**2 / (1 - values**2)) @ ((1 - shrinkage) @ vectors**2)
        return errors + solved @ own / root, len(rows) - float(trace)
