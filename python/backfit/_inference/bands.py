"""Simultaneous bands."""

from __future__ import annotations

import math

import numpy as np

from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._inference.distributions import two_sided_quantile

_DRAWS, _BATCH = 10_000, 1000


def covariance_root(covariance: Floats) -> Floats:
    """R with R R' = covariance, whose columns do not depend on the signs that LAPACK picks."""
    spread = np.sqrt(np.diag(covariance).clip(0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    return np.asarray(spread[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T)


def simultaneous_multiplier(root: Floats, level: float, df: float, seed: int | None) -> float:
    """The multiple of the standard errors that holds at all points at once, by simulation.

    The errors at the points are `root` times standard normals (Ruppert, Wand and Carroll 2003).
    """
    level = check_number("level", level, 0, 1, bounds="()")
    spread = np.sqrt(np.einsum("ij,ij->i", root, root))
    if not (spread > 0).any() or not df > 0:
        return two_sided_quantile(level, df)
    root = (root[spread > 0] / spread[spread > 0, None]).astype(np.float32)
    rng = np.random.default_rng(seed)
    shape = (root.shape[1], _BATCH)
    largest = np.concatenate(
        [
            np.abs(root @ rng.standard_normal(shape, np.float32)).max(axis=0)
            for _ in range(_DRAWS // _BATCH)
        ]
    )
    if not math.isinf(df):
        largest = largest * np.sqrt(df / rng.chisquare(df, _DRAWS))
    return max(float(np.quantile(largest, level)), two_sided_quantile(level, df))
