"""The shape of the negative binomial."""

from __future__ import annotations

import math
from collections.abc import Callable

from backfit._additive.model import Problem, Solution

_MOST_UNCONVERGED = 10


def with_shape(problem: Problem, fit: Callable[[Problem], Solution]) -> Solution:
    """Fit once, or in turn with the shape if that is to be estimated.

    The shape is nearly orthogonal to the mean, so secant steps on its logarithm settle quickly.
    """
    if not problem.family.estimates_shape:
        return fit(problem)
    estimator = problem.family.shape_estimator(problem.y, problem.prior)
    shape, (least, most) = estimator.first_guess(), estimator.bounds
    last_step = last_gap = math.nan
    unconverged = 0
    for _ in range(50):
        solution = fit(problem._replace(family=problem.family._replace(shape=shape)))
        mean = solution.family.mean(solution.eta, problem.threads)
        best = estimator.update(mean, shape)
        gap = math.log(best / shape)
        # Under separation no fit converges, but the means do, and they decide the shape.
        unconverged += not solution.converged
        if estimator.has_settled(shape, best, mean) or unconverged == _MOST_UNCONVERGED:
            break
        stretch = last_step / (last_gap - gap) if abs(gap) < 0.9 * abs(last_gap) else 1
        last_step, last_gap = gap * min(max(stretch, 0.5), 3), gap
        shape = min(max(shape * math.exp(last_step), least), most)
    else:
        return solution._replace(converged=False)
    return solution._replace(doubts=(*solution.doubts, *estimator.doubts(shape)))
