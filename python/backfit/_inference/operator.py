"""The interface that all inference is written against."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from backfit._data.types import Floats, inner

At = TypeVar("At")


class Operator(ABC, Generic[At]):
    """The linear map ``fitted = H y`` of a fit, at its final weights and smoothing parameters.

    It covers the rows of positive weight. `At` is the type of a set of new points.
    """

    weights: Floats

    @abstractmethod
    def apply(self, y: Floats) -> Floats:
        """H y."""

    @abstractmethod
    def apply_transposed(self, v: Floats) -> Floats:
        """H' v."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """The leverages."""

    @abstractmethod
    def rows(self, at: At) -> Floats:
        """The weights on y of the prediction at each new point."""

    @abstractmethod
    def variance(self, at: At | None, method: str, derivative: int = 0) -> Floats:
        """The variance of the fit over the dispersion, at new points or at the data.

        The "frequentist" one is ``rows(at)**2 @ (1 / weights)``. At the data the "bayes" one is
        ``diagonal() / weights``.
        """

    def responses(self, y: Floats, at: At | None, derivative: int = 0) -> tuple[Floats, Floats]:
        """For each row of `y`: its fit at the data, and that or a derivative at the points."""
        fitted = np.array([self.apply(row) for row in y])
        return fitted, fitted if at is None else y @ self.rows(at).T

    def matrix(self) -> Floats:
        """H itself."""
        size = len(self.weights)
        out = np.empty((size, size))
        for first in range(0, size, 500):
            units = np.eye(min(500, size - first), size, first)
            out[:, first : first + 500] = self.responses(units, None)[0].T
        return out

    def trace(self) -> float:
        """The trace of H."""
        return float(self.diagonal().sum())

    def variance_trace(self) -> float:
        """The trace of H'WHW^-1."""
        return inner(self.weights, self.variance(None, "frequentist"))
