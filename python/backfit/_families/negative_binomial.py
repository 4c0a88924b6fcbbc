"""The shape of the negative binomial."""

from __future__ import annotations

import math

import numpy as np

from backfit._data.types import Floats, inner

MOST_SHAPE = 1e6
LEAST_SHAPE = 1e-6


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

    low, high = math.log(LEAST_SHAPE), math.log(MOST_SHAPE)
    if score(high) >= 0 or score(low) <= 0:
        return MOST_SHAPE if score(high) >= 0 else LEAST_SHAPE
    # Moments give a narrow bracket, which saves passes over the rows.
    excess = inner(w, (y - mean) ** 2 - mean)
    if excess > 0:
        guess = math.log(inner(w, mean**2) / excess)
        near = max(guess - 0.7, low), min(guess + 0.7, high)
        if near[0] < near[1] and score(near[0]) > 0 > score(near[1]):
            low, high = near
    return math.exp(brentq(score, low, high, xtol=1e-10))
