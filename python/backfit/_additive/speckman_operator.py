"""Speckman's estimator as a linear operator."""

from __future__ import annotations

import numpy as np

from backfit._additive.fit import GamFit
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._inference.operator import Operator
from backfit._smoothers.fit import SmoothFit


def parametric_columns(model: GamFit, points: Points) -> Floats:
    """The centred parametric columns, one in each row."""
    return np.asarray(model._effects.layout.matrix(points, with_lines=False).dense().T[1:])


class SpeckmanOperator(Operator[Points]):
    """H = S + (I - S) X A, where A takes y to the coefficients."""

    def __init__(self, model: GamFit, curve: SmoothFit) -> None:
        self._model, self._s, self.weights = model, curve._operator, curve._weights
        self._term = next(term for term in model._state.terms if term.smoother is not None)
        self._x = parametric_columns(model, model._state.problem.points)
        self._rough = self._x - self._smooths(self._x, None)
        weighted = self._rough * self.weights
        sizes = np.sqrt(self._x**2 @ self.weights).clip(1e-300)
        gram = weighted @ self._rough.T / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(gram)
        if len(values) and values[0] < 1e-12:
            name = coefficient_names(model)[1 + int(np.argmax(np.abs(vectors[:, 0])))]
            raise ValueError(f"{name} is aliased with {self._term.label} or other terms. Drop it.")
        left = np.reshape([v - self._s.apply_transposed(v) for v in weighted], weighted.shape)
        self.to_coef = np.linalg.solve(gram, left / sizes[:, None]) / sizes[:, None]

    def _smooths(self, y: Floats, at: Points | None) -> Floats:
        if len(y) == 0:
            return np.empty((0, len(self.weights) if at is None else at.size))
        return self._s.responses(y, None if at is None else self._term.predictors(at))[1]

    def _rough_at(self, at: Points | None) -> Floats:
        return (
            self._rough
            if at is None
            else parametric_columns(self._model, at) - self._smooths(self._x, at)
        )

    def to_level(self) -> Floats:
        """The weights on y of the curve's mean."""
        through = self._s.apply_transposed(self.weights / self.weights.sum())
        return np.asarray(through - (self._x @ through) @ self.to_coef)

    def apply(self, y: Floats) -> Floats:
        return np.asarray(self._s.apply(y) + (self.to_coef @ y) @ self._rough)

    def apply_transposed(self, v: Floats) -> Floats:
        return np.asarray(self._s.apply_transposed(v) + (self._rough @ v) @ self.to_coef)

    def responses(self, y: Floats, at: Points | None, derivative: int = 0) -> tuple[Floats, Floats]:
        coef = y @ self.to_coef.T
        fitted, at_points = self._s.responses(y, None if at is None else self._term.predictors(at))
        return fitted + coef @ self._rough, at_points + coef @ self._rough_at(at)

    def diagonal(self) -> Floats:
        return np.asarray(self._s.diagonal() + np.einsum("ij,ij->j", self._rough, self.to_coef))

    def rows(self, at: Points) -> Floats:
        return np.asarray(
            self._s.rows(self._term.predictors(at)) + self._rough_at(at).T @ self.to_coef
        )

    def variance(self, at: Points | None, method: str, derivative: int = 0) -> Floats:
        check_choice("method", method, ("frequentist",))
        own = self._s.variance(None if at is None else self._term.predictors(at), method)
        return self._with_coefficients(own, at, 1 / self.weights)

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        own = self._s.noise_variance(None if at is None else self._term.predictors(at), noise)
        return self._with_coefficients(own, at, noise)

    def _with_coefficients(self, own: Floats, at: Points | None, noise: Floats) -> Floats:
        """The variance of the fit, given that of the plain smooth."""
        rough, spread = self._rough_at(at), self.to_coef * noise
        more = 2 * self._smooths(spread, at) + (spread @ self.to_coef.T) @ rough
        return np.asarray((own + np.einsum("ij,ij->j", rough, more)).clip(0))

    def column_norms(self) -> Floats:
        weighted = self._rough * self.weights
        back = np.reshape([self._s.apply_transposed(v) for v in weighted], weighted.shape)
        more = 2 * back + (weighted @ self._rough.T) @ self.to_coef
        return np.asarray(
            self._s.column_norms() + np.einsum("ij,ij->j", self.to_coef, more) / self.weights
        )


def coefficient_names(model: GamFit) -> list[str]:
    """The intercept, then the parametric columns."""
    terms = (term for term in model._state.terms if term.smoother is None)
    return ["Intercept", *(name for term in terms for name in term.product.names())]
