"""Simultaneous bands for an additive model and its terms."""

from __future__ import annotations

import math

import numpy as np

from backfit._additive.effects import Effects
from backfit._additive.linearization import Functional
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._inference.bands import covariance_root, simultaneous_multiplier

_MOST_POINTS = 2000


def band_multiplier(
    effects: Effects,
    j: int | None,
    points: Points,
    variance: Floats,
    method: str,
    level: float,
    df: float,
    seed: int | None,
) -> float:
    """For term j, or with None the whole model, over points that have the given variances."""
    operator, size = effects.operator, points.size
    if size > _MOST_POINTS:  # Errors are least correlated where they are largest.
        extreme = np.argpartition(variance, -200)[-200:]
        points = points.take(
            np.union1d(np.random.default_rng(0).choice(size, _MOST_POINTS - 200, False), extreme)
        )
    root: Floats
    if j is not None:
        at = effects.functionals[j].at
        covariance = operator.covariance(Functional(at, np.eye(len(at))), method)
        root = effects.term_rows(j, points) @ covariance_root(covariance)
    elif points.size < operator.size:
        functional = Functional(np.arange(operator.size), operator.theta_rows(points))
        root = covariance_root(operator.covariance(functional, method))
    else:
        root = operator.theta_rows(points) @ covariance_root(
            operator.times(np.eye(operator.size), method)
        )
    multiplier = simultaneous_multiplier(root, level, df, seed)
    if j is not None or len(effects.layout.terms) < 2 or size == points.size:
        return multiplier
    # A sample fills the range of one term but not of several, so the rest count as independent.
    return math.sqrt(multiplier**2 + 2 * math.log(size / points.size))
