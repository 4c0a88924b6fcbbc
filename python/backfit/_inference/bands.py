"""Simultaneous bands."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._data.settings import check_count, check_number, check_seed
from backfit._data.types import Floats
from backfit._inference.distributions import two_sided_quantile
from backfit._inference.operator import Operator
from backfit._inference.scale import counted_rows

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
    rng = np.random.default_rng(check_seed(seed))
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


def resampled_multiplier(
    operator: Operator[Any],
    at: Any,
    derivative: int,
    errors: Floats | None,
    df_err: float,
    level: float,
    draws: int | None,
    seed: int | None,
) -> float:
    """The same, from the largest studentized error of fits to noise. It needs no covariance.

    The noise is normal, or a resample of the given residuals (Hastie and Tibshirani 1990, 3.8.2).
    """
    pointwise, w = two_sided_quantile(level, df_err), operator.weights
    draws = min(max(20_000_000 // len(w), 1000), 4000) if draws is None else draws
    draws = check_count("draws", draws, 20, 10**6)
    spread = np.sqrt(operator.variance(at, "frequentist", derivative))
    rng, root, pool = np.random.default_rng(check_seed(seed)), np.sqrt(w), None
    if errors is not None:
        slack = 1 - operator.diagonal()
        is_told = (slack > 1e-6) & counted_rows(w)
        pool = np.sort((root * errors)[is_told] / np.sqrt(slack[is_told]))
    if not (df_err > 0 and spread.any()) or (pool is not None and not np.ptp(pool)):
        return pointwise
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    step, largest = max(1_000_000 // max(len(w), len(spread)), 1), []
    for first in range(0, draws, step):
        shape = min(step, draws - first), len(w)
        noise = (
            rng.standard_normal(shape) if pool is None else rng.choice(pool, shape) - pool.mean()
        )
        fitted, at_points = operator.responses(noise / root, at, derivative)
        squares = np.sum((noise - root * fitted) ** 2, axis=1).clip(1e-300)
        sigma = 1 if math.isinf(df_err) else np.sqrt(squares / df_err)
        largest.append(np.abs(at_points * scale).max(axis=1) / sigma)
    return max(float(np.quantile(np.concatenate(largest), level)), pointwise)
