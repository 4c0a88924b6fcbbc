"""The shape of the negative binomial."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from backfit._additive.model import Problem, Solution
from backfit._data.warnings import BoundaryWarning
from backfit._families.negative_binomial import LEAST_SHAPE, MOST_SHAPE, estimate_shape

_MOST_UNCONVERGED = 10


def with_shape(problem: Problem, fit: Callable[[Problem], Solution]) -> Solution:
    """Fit once, or in turn with the shape if that is to be estimated.

    The shape is nearly orthogonal to the mean, so secant steps on its logarithm settle quickly.
    """
    if not problem.family.estimates_shape:
        return fit(problem)
    shape = estimate_shape(
        problem.y, np.full(len(problem.y), problem.y.mean() + 1e-10), problem.prior
    )
    last_step = last_gap = math.nan
    unconverged = 0
    for _ in range(50):
        solution = fit(problem._replace(family=problem.family._replace(shape=shape)))
        mean = solution.family.mean(solution.eta, problem.threads)
        gap = math.log(estimate_shape(problem.y, mean, problem.prior) / shape)
        # Under separation no fit converges, but the means do, and they decide the shape.
        unconverged += not solution.converged
        if abs(gap) < 1e-6 * (1 + shape / mean.mean()) or unconverged == _MOST_UNCONVERGED:
            break
        stretch = last_step / (last_gap - gap) if abs(gap) < 0.9 * abs(last_gap) else 1
        last_step, last_gap = gap * min(max(stretch, 0.5), 3), gap
        shape = min(max(shape * math.exp(last_step), LEAST_SHAPE), MOST_SHAPE)
    else:
        return solution._replace(converged=False)
    if shape < 0.3 * MOST_SHAPE:
        return solution
    text = 'The counts show no overdispersion, so the shape ran to its bound. Use family="poisson".'
    return solution._replace(doubts=(*solution.doubts, BoundaryWarning(text)))
