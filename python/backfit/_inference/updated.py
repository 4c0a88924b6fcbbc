"""A smoother joined with a few parametric columns, as one operator."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._inference.operator import At, Operator


class Shares(NamedTuple):
    """The factors in H = smooth S + (columns X - smoothed S X) A."""

    smooth: float = 1.0
    columns: float = 1.0
    smoothed: float = 1.0


class UpdatedOperator(Operator[At]):
    """See `Shares`. `x` holds one column of X in each row, and `to_coef` is A."""

    to_coef: Floats

    def __init__(self, smoother: Operator[Any], x: Floats, shares: Shares | None = None) -> None:
        self._s, self._x, self.weights = smoother, x, smoother.weights
        self._shares = shares or Shares()
        self._rough = self._less_smooths(x, None)

    @abstractmethod
    def _predictors(self, at: At) -> Any:
        """The points as the smoother takes them."""

    @abstractmethod
    def _columns(self, at: At) -> Floats:
        """`x` at the points."""

    def _own(self, at: At | None) -> Any:
        return None if at is None else self._predictors(at)

    def _smooths(self, y: Floats, at: At | None) -> Floats | float:
        return self._s.responses(y, self._own(at))[1] if len(y) else 0.0

    def _less_smooths(self, columns: Floats, at: At | None) -> Floats:
        _, kept, smoothed = self._shares
        return kept * columns - (smoothed and smoothed * self._smooths(self._x, at))

    def _rough_at(self, at: At | None) -> Floats:
        return self._rough if at is None else self._less_smooths(self._columns(at), at)

    def apply(self, y: Floats) -> Floats:
        return np.asarray(self._shares.smooth * self._s.apply(y) + (self.to_coef @ y) @ self._rough)

    def apply_transposed(self, v: Floats) -> Floats:
        own = self._shares.smooth * self._s.apply_transposed(v)
        return np.asarray(own + (self._rough @ v) @ self.to_coef)

    def responses(self, y: Floats, at: At | None, derivative: int = 0) -> tuple[Floats, Floats]:
        coef, share = y @ self.to_coef.T, self._shares.smooth
        fitted, at_points = self._s.responses(y, self._own(at))
        return share * fitted + coef @ self._rough, share * at_points + coef @ self._rough_at(at)

    def diagonal(self) -> Floats:
        own = self._shares.smooth * self._s.diagonal()
        return np.asarray(own + np.einsum("ij,ij->j", self._rough, self.to_coef))

    def rows(self, at: At) -> Floats:
        own = self._shares.smooth * self._s.rows(self._predictors(at))
        return np.asarray(own + self._rough_at(at).T @ self.to_coef)

    def variance(self, at: At | None, method: str, derivative: int = 0) -> Floats:
        check_choice("method", method, ("frequentist",))
        own = self._s.variance(self._own(at), method)
        return self._with_coefficients(own, at, 1 / self.weights)

    def noise_variance(self, at: At | None, noise: Floats, derivative: int = 0) -> Floats:
        return self._with_coefficients(self._s.noise_variance(self._own(at), noise), at, noise)

    def _with_coefficients(self, own: Floats, at: At | None, noise: Floats) -> Floats:
        """The variance of the fit, given that of the plain smooth."""
        rough, spread, share = self._rough_at(at), self.to_coef * noise, self._shares.smooth
        more = 2 * share * self._smooths(spread, at) + (spread @ self.to_coef.T) @ rough
        return np.asarray((share**2 * own + np.einsum("ij,ij->j", rough, more)).clip(0))

    def column_norms(self) -> Floats:
        weighted, share = self._rough * self.weights, self._shares.smooth
        back = np.reshape([self._s.apply_transposed(v) for v in weighted], weighted.shape)
        more = 2 * share * back + (weighted @ self._rough.T) @ self.to_coef
        own = share**2 * self._s.column_norms()
        return np.asarray(own + np.einsum("ij,ij->j", self.to_coef, more) / self.weights)
