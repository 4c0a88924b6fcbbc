"""The shape of the negative binomial."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from backfit._additive.model import Problem, Solution
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning

_MOST_SHAPE = 1e6
_LEAST_SHAPE = 1e-6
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
        shape = min(max(shape * math.exp(last_step), _LEAST_SHAPE), _MOST_SHAPE)
    else:
        return solution._replace(converged=False)
    if shape < 0.3 * _MOST_SHAPE:
        return solution
    text = 'The counts show no overdispersion, so the shape ran to its bound. Use family="poisson".'
    return solution._replace(doubts=(*solution.doubts, BoundaryWarning(text)))


def estimate_shape(y: Floats, mean: Floats, weights: Floats | None) -> float:
    """The maximum-likelihood shape at given means, within its bounds."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    w = np.ones(len(y)) if weights is None else weights
    counts, index = np.unique(y, return_inverse=True)
    mass = np.bincount(index, w).astype(float)

    def score(log_shape: float) -> float:
        shape = math.exp(log_shape)
        if shape < 1e3:
            rising = digamma(counts + shape) - digamma(shape)
        else:  # The difference above cancels; this is its asymptotic series.
            total = counts + shape
            rising = (
                np.log1p(counts / shape)
                + counts / (2 * shape * total)
                + (shape**-2 - total**-2) / 12
            )
        return inner(mass, rising) + inner(w, (mean - y) / (mean + shape) - np.log1p(mean / shape))

    low, high = math.log(_LEAST_SHAPE), math.log(_MOST_SHAPE)
    if score(high) >= 0 or score(low) <= 0:
        return _MOST_SHAPE if score(high) >= 0 else _LEAST_SHAPE
    # Moments give a narrow bracket, which saves passes over the rows.
    excess = inner(w, (y - mean) ** 2 - mean)
    if excess > 0:
        guess = math.log(inner(w, mean**2) / excess)
        near = max(guess - 0.7, low), min(guess + 0.7, high)
        if near[0] < near[1] and score(near[0]) > 0 > score(near[1]):
            low, high = near
    return math.exp(brentq(score, low, high, xtol=1e-10))
