"""The fits that the tools for interactions take, and their predictors."""

from __future__ import annotations

import numpy as np

from backfit._data.encoders import Levels
from backfit._data.settings import nearest
from backfit._data.variables import Variable, as_variable
from backfit._gam.fit import GamFit


def check_fit(fit: object, function: str) -> GamFit:
    """Return `fit` if it is one of `gam`."""
    if not isinstance(fit, GamFit):
        raise TypeError(f"{function} takes a fit of gam, not {type(fit).__name__}.")
    fit._observed  # noqa: B018 (refuses a fit without its rows)
    return fit


def testable(fit: object, function: str) -> GamFit:
    """The fit; or for a robust one, the plain model under its final weights."""
    checked = check_fit(fit, function)
    if any(t.smoother is not None and t.smoother._is_median for t in checked._state.terms):
        raise ValueError(f"A running median minimizes no deviance, so {function} has no test.")
    return checked._under_weights_of(checked) if checked._is_resistant else checked


def predictors_of(fit: GamFit) -> dict[Variable, Levels | None]:
    """The variables of the terms in order, with the levels of those that are factors."""
    encoders = (encoder for term in fit._state.terms for encoder in term.encoders)
    return {e.variable: e if isinstance(e, Levels) else None for e in encoders}


def find_predictor(fit: GamFit, key: object) -> Variable:
    """By its name, or by its position in an array."""
    name, known = as_variable(key).name, {v.name: v for v in predictors_of(fit)}
    if name not in known:
        raise ValueError(
            f"{name!r} is not among the model's predictors {list(known)}."
            + nearest(name, list(known))
        )
    return known[name]


def is_perfect(fit: GamFit) -> bool:
    """Whether the residuals are only rounding error."""
    solution = fit._state.solution
    noise = 1e-15 * np.abs(solution.eta).max() + 1e-11 * np.ptp(solution.eta)
    return bool(np.abs(solution.residual).max() <= 10 * noise)
