"""How wide the windows of a local smoother are, and how finely to bin them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._data.types import Floats
from backfit._smoothers.cells import Cells
from backfit._smoothers.local import LocalMap, LocalRule, Neighbours
from backfit._smoothers.metric import as_matrix

DIRECT_SITES = 1000  # Up to here the exact pass is also the faster.
_PAIRED_SITES = (1000, 2500, 8000)  # by the number of predictors
BALL = (2, math.pi, 4 * math.pi / 3)  # the volume of the unit ball


class Fineness(NamedTuple):
    """The boxes to a radius."""

    patches: float
    bins: float

    @classmethod
    def of(cls, rule: LocalRule, dims: int) -> Fineness:
        """Enough for noise. A kernel with a kink takes more, and one with a step far more."""
        if rule.has_step:
            return cls(96, 600)
        start = {"gaussian": cls(1.2, 12), "butler": cls(2, 12), "tricube": cls(2, 30)}
        found = start.get(rule.kernel, cls(8, 48))
        return cls(3 * found.patches, 4 * found.bins) if dims == 1 else found


def radii_of(cells: Cells, rule: LocalRule, threads: int) -> Floats:
    """A guess at the radius in each box. One that holds a whole window counts as evenly filled."""
    if rule.mass is None:
        return np.full(len(cells.mass), rule.bandwidth)
    dims, centre = cells.low.shape[1], cells.centre
    between = Neighbours(rule, centre, cells.mass, cells.spread).radii(centre, threads)
    share = np.minimum(rule.mass / cells.mass, 1) / BALL[dims - 1]
    within = rule.bandwidth * (cells.high - cells.low).max(axis=1) * share ** (1 / dims)
    return np.asarray(np.maximum(between, within))


def is_quick_by_pairs(rule: LocalRule, size: int, dims: int) -> bool:
    """Whether the exact pass over pairs is faster than binning, at any bandwidth."""
    return rule.is_gaussian_mean and (dims > len(BALL) or size <= _PAIRED_SITES[dims - 1])


def is_narrow(exact: LocalMap) -> bool:
    """Whether a few thousand points have windows so small that laying out bins costs more."""
    size = len(exact.z)
    return size <= 4 * DIRECT_SITES and size**2 * window_share(exact) <= DIRECT_SITES**2


def window_share(exact: LocalMap) -> float:
    """A guess at the share of the points that lie in a window."""
    z, rule = as_matrix(exact.z), exact.near.rule
    if rule.kernel == "butler":
        return 1.0
    if rule.mass is not None:
        return float(rule.mass / exact.near.masses.sum())
    width = 2 * rule.bandwidth * (10 if rule.kernel == "gaussian" else 1)
    return float(np.prod(width / np.ptp(z, axis=0).clip(width)))
