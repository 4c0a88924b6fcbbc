"""Speckman's estimator, from the backfitted model."""

from __future__ import annotations

from typing import NamedTuple

from backfit._data.types import Floats, weighted_mean
from backfit._gam.fit import GamFit
from backfit._smoothers.fit import SmoothFit
from backfit._smoothers.smooth import smooth_each
from backfit._speckman.operator import (
    SpeckmanOperator,
    parametric_columns,
)


def solve_speckman(backfitted: GamFit) -> SpeckmanState:
    """With the smoothness of the backfitted model."""
    problem, terms, solution = backfitted._state[1:4]
    smooth = [*solution.curves, *solution.bases]
    if len(smooth) != 1 or terms[j := smooth[0]].smoother is None or not problem.has_intercept:
        raise ValueError("The model needs an intercept and exactly one plain s, lo or term.")
    smoother = backfitted.terms[j].smoother
    are_linear = all(curve.site_map.is_linear for curve in solution.curves.values())
    if solution.pearson is not None or not (smoother._is_linear and are_linear):
        raise ValueError(f"{terms[j].label} is not linear in y, which Speckman's estimator needs.")
    x = terms[j].predictors(problem.points)
    response = problem.y if problem.offset is None else problem.y - problem.offset
    given = smoother, problem.prior, "raise", problem.is_exact, problem.thread_setting
    (plain,) = smooth_each(x, response, *given)
    coef = SpeckmanOperator(backfitted, plain).to_coef @ (
        response - weighted_mean(response, problem.prior)
    )
    rest = response - coef @ parametric_columns(backfitted, problem.points)
    return SpeckmanState(backfitted, smooth_each(x, rest, *given)[0], coef)


class SpeckmanState(NamedTuple):
    """All that the fit holds."""

    model: GamFit  # which reads new data
    curve: SmoothFit  # of y less the centred parametric part
    coef: Floats
