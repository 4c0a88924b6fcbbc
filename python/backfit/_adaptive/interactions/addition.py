"""Local scoring on top of an additive fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfit._data.types import Floats, inner
from backfit._gam.fit import GamFit

_MOST_STEPS = 50


class Addition(NamedTuple):
    """Something fitted on top of an additive predictor."""

    values: Floats
    drop: float  # in the deviance
    pearson: float
    converged: bool


def fit_on_offset(fit: GamFit, smooth: Callable[[Floats, Floats], Floats]) -> Addition:
    """Local scoring of ``smooth(z, w)``, with the fit held as an offset."""
    problem, solution = fit._state.problem, fit._state.solution
    w, residual = solution.w, solution.residual
    if problem.is_least_squares:
        values = smooth(residual, w)
        left = residual - values
        drop = inner(w * values, residual + left)
        return Addition(values, drop, inner(w * left, left), True)
    native, values, converged = problem.native(), np.zeros(len(w)), False
    deviance = solution.deviance
    for _ in range(_MOST_STEPS):
        step = smooth(values + residual, w) - values
        size = inner(w * step, step)
        # A smoother need not lower the deviance, so only a step far off course is halved.
        for _ in range(30):
            trial = native.evaluate(solution.eta + values + step, problem.threads)
            if math.isfinite(trial[0]) and trial[0] <= deviance + 0.1 * solution.deviance:
                break
            step /= 2
        else:
            break
        values = values + step
        deviance, w, residual = trial[:3]
        if converged := size <= 1e-7 * solution.deviance / len(w):
            break
    return Addition(values, solution.deviance - deviance, inner(w * residual, residual), converged)
