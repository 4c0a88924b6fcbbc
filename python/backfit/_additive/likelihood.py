"""The information on the linear predictor, which for a family is diagonal."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, weighted_mean


class Coupling(Protocol):
    """A likelihood whose information is not diagonal, as with risk sets or correlated errors.

    The core's `CoupledLikelihood` gives its deviance and score, and multiplies by its information.
    """

    @property
    def ignores_level(self) -> bool:
        """Whether adding a constant to the linear predictor changes nothing."""

    def native(self, y: Floats, prior: Floats | None) -> _core.CoupledLikelihood: ...

    def gram_correction(self, native: Any, matrix: Matrix, w: Floats, is_rough: bool) -> Floats:
        """How much X'WX overstates the information at the last evaluation, which gave `w`.

        If `is_rough`, it need only be good enough to steer by.
        """


class Information:
    """The working weights. R stands for a root, with R'R the information."""

    def __init__(self, w: Floats) -> None:
        self.w = w

    def times(self, v: Floats) -> Floats:
        """Along the last axis."""
        return self.w * v

    def gram_correction(self, matrix: Matrix) -> Floats | float:
        """What to take from X'WX."""
        return 0.0

    def rooted(self, x: Floats) -> Floats:
        """The product R x."""
        return (self._root * x.T).T

    def times_root(self, x: Floats) -> Floats:
        """The product x R."""
        return x * self._root

    def unrooted(self, score: Floats) -> Floats:
        """The z with R'z = score."""
        return score / self._root

    @cached_property
    def _root(self) -> Floats:
        return np.sqrt(self.w)


class FullInformation(Information):
    """At `eta` less its `level`. Only models of few rows ask for the root."""

    def __init__(
        self,
        coupling: Coupling,
        native: _core.CoupledLikelihood,
        eta: Floats,
        w: Floats,
        threads: int,
    ) -> None:
        self.native: Any = native
        self._coupling, self._threads = coupling, threads
        self.level = weighted_mean(eta, w) if coupling.ignores_level else 0.0
        super().__init__(native.evaluate(eta - self.level, threads)[1])

    def times(self, v: Floats) -> Floats:
        rows = [self.native.times(row, self._threads) for row in np.atleast_2d(v)]
        return np.reshape(rows, v.shape)

    def gram_correction(self, matrix: Matrix) -> Floats:
        return self._coupling.gram_correction(self.native, matrix, self.w, False)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """The roots of the eigenvalues, which lie from 0 to 1 once the weights are scaled out."""
        values, vectors = np.linalg.eigh(self.times(np.diag(1 / self._root)) / self._root)
        return np.sqrt(np.where(values > 1e-13, values, 0)), vectors

    def rooted(self, x: Floats) -> Floats:
        roots, vectors = self._spectrum
        return np.asarray((roots * (vectors.T @ super().rooted(x)).T).T)

    def times_root(self, x: Floats) -> Floats:
        roots, vectors = self._spectrum
        return super().times_root((x * roots) @ vectors.T)

    def unrooted(self, score: Floats) -> Floats:
        roots, vectors = self._spectrum
        return np.asarray(super().unrooted(score) @ vectors / np.where(roots > 0, roots, np.inf))
