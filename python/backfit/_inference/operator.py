"""The interface that all inference is written against."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, Self, TypeVar

import numpy as np

from backfit._data.types import Floats, Ints, inner

At = TypeVar("At")

LEAST_SLACK = 1e-11  # A leverage this near 1 is 1 but for rounding.
_BATCH_VALUES = 4_000_000
_MOST_STORED = 2000  # rows of a hat matrix that is kept for many deletions
_MOST_DELETED = 5000


class Operator(ABC, Generic[At]):
    """The linear map ``fitted = H y`` of a fit, at its final weights and smoothing parameters.

    It covers the rows of positive weight. `At` is the type of a set of new points.
    """

    weights: Floats
    is_projection = False
    _stored: Floats | None = None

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

    @abstractmethod
    def noise_variance(self, at: At | None, noise: Floats, derivative: int = 0) -> Floats:
        """The variance of the fit for independent responses with the variances `noise`."""

    def column_norms(self) -> Floats:
        """The diagonal of W^-1 H'WH. This default holds if WH is symmetric."""
        return self.weights * self.variance(None, "frequentist")

    def columns(self, rows: Ints) -> Iterator[Floats]:
        """Those columns of H, as the rows of a few matrices."""
        size = len(self.weights)
        step = max(_BATCH_VALUES // size, 1)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            if self._stored is not None:
                yield self._stored[:, part].T
            else:
                yield self.responses((part[:, None] == np.arange(size)) * 1.0, None)[0]

    def with_matrix(self) -> Self:
        """A copy that has H at hand, if that is small."""
        other = copy.copy(self)
        other._stored = self.matrix() if len(self.weights) <= _MOST_STORED else None
        return other

    def without(self, rows: Ints, errors: Floats, with_trace: bool = False) -> tuple[Floats, float]:
        """The errors of some rows when all are left out, and if asked, the fall in n - tr H."""
        if len(rows) > _MOST_DELETED:
            raise ValueError(
                f"At most {_MOST_DELETED:,} rows can be left out at once. Fit again without them."
            )
        block: list[Floats] = [np.empty((0, len(rows)))]
        square = block.copy()
        for columns in self.columns(rows):
            block.append(columns[:, rows])
            if with_trace:
                square.append(self.responses(columns, None)[0][:, rows])
        own, root = np.concatenate(block).T, np.sqrt(self.weights[rows])
        rest = np.eye(len(rows)) - own
        check_determined(np.linalg.svdvals(root[:, None] * rest / root))
        if not with_trace:
            return np.linalg.solve(rest, errors), math.nan
        lost = np.trace(np.linalg.solve(rest, own - np.concatenate(square).T))
        return np.linalg.solve(rest, errors), len(rows) - float(lost)

    def move_without(self, rows: Ints, errors: Floats) -> tuple[Floats, Floats, float]:
        """As `without`, from the errors of all rows, and with the fall of the fit in between."""
        deleted, lost = self.without(rows, errors[rows], with_trace=True)
        change = np.zeros(len(errors))
        change[rows] = deleted
        return deleted, self.apply(change), lost


def check_determined(slack: Floats) -> None:
    """Given the singular values of I - H on the rows that are left out."""
    if slack.min(initial=1) <= LEAST_SLACK:
        raise ValueError("The other rows do not determine the fit at those that are left out.")
