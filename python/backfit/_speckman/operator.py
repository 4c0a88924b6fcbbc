"""Speckman's estimator as a linear operator."""

from __future__ import annotations

import numpy as np

from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._gam.fit import GamFit
from backfit._inference.updated import UpdatedOperator
from backfit._smoothers.fit import SmoothFit


def parametric_columns(model: GamFit, points: Points) -> Floats:
    """The centred parametric columns, one in each row."""
    return np.asarray(model._effects.layout.matrix(points, with_lines=False).dense().T[1:])


class SpeckmanOperator(UpdatedOperator[Points]):
    """H = S + (I - S) X A, where A takes y to the coefficients."""

    def __init__(self, model: GamFit, curve: SmoothFit) -> None:
        self._model = model
        self._term = next(term for term in model._state.terms if term.smoother is not None)
        super().__init__(curve._operator, parametric_columns(model, model._state.problem.points))
        weighted = self._rough * self.weights
        sizes = np.sqrt(self._x**2 @ self.weights).clip(1e-300)
        gram = weighted @ self._rough.T / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(gram)
        if len(values) and values[0] < 1e-12:
            name = coefficient_names(model)[1 + int(np.argmax(np.abs(vectors[:, 0])))]
            raise ValueError(f"{name} is aliased with {self._term.label} or other terms. Drop it.")
        left = np.reshape([v - self._s.apply_transposed(v) for v in weighted], weighted.shape)
        self.to_coef = np.linalg.solve(gram, left / sizes[:, None]) / sizes[:, None]

    def _predictors(self, at: Points) -> Floats:
        return self._term.predictors(at)

    def _columns(self, at: Points) -> Floats:
        return parametric_columns(self._model, at)

    def to_level(self) -> Floats:
        """The weights on y of the curve's mean."""
        through = self._s.apply_transposed(self.weights / self.weights.sum())
        return np.asarray(through - (self._x @ through) @ self.to_coef)


def coefficient_names(model: GamFit) -> list[str]:
    """The intercept, then the parametric columns."""
    terms = (term for term in model._state.terms if term.smoother is None)
    return ["Intercept", *(name for term in terms for name in term.product.names())]
