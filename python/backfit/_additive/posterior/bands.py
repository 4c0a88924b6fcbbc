"""Simultaneous bands for an additive model and its terms."""

from __future__ import annotations

import math

import numpy as np

from backfit._additive.design import MANY_LEVELS
from backfit._additive.posterior.base import Functional
from backfit._additive.posterior.effects import Effects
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
    posterior, size = effects.posterior, points.size
    if size > _MOST_POINTS:  # Errors are least correlated where they are largest.
        extreme = np.argpartition(variance, -200)[-200:]
        points = points.take(
            np.union1d(np.random.default_rng(0).choice(size, _MOST_POINTS - 200, False), extreme)
        )
    root: Floats
    if (with_group := posterior.error_root(j, points, method)) is not None:
        root = with_group
    elif j is not None:
        at = effects.functional(j).at
        covariance = posterior.covariance(Functional(at, np.eye(len(at))), method)
        root = effects.term_rows(j, points) @ covariance_root(covariance)
    elif points.size < posterior.size:
        functional = Functional(np.arange(posterior.size), posterior.theta_rows(points))
        root = covariance_root(posterior.covariance(functional, method))
    else:
        root = posterior.theta_rows(points) @ covariance_root(
            posterior.times(np.eye(posterior.size), method)
        )
    multiplier = simultaneous_multiplier(root, level, df, seed)
    terms = effects.layout.terms
    own = terms if j is None else terms[j : j + 1]
    if size == points.size or (
        len(own) < 2 and not any(t.random_levels > MANY_LEVELS for t in own)
    ):
        return multiplier
    # A sample fills the range of one curve, but not of several or of many levels,
    # so the rest count as independent.
    return math.sqrt(multiplier**2 + 2 * math.log(size / points.size))
