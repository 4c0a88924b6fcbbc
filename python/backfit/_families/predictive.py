"""The distribution of an observation: prediction intervals, quantile residuals and draws."""

from __future__ import annotations

import math

import numpy as np

from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._families.distribution import Distribution

_NODES = np.linspace(-4.5, 4.5, 31)
_BATCH = 20_000


def _cdf(family: Distribution, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
    """The family's `cdf`, for values below its range too."""
    response = family.response_family
    with np.errstate(all="ignore"):
        return np.where(y < response.response_range.low, 0, response.cdf(y, mean, w, dispersion))


def prediction_limits(
    family: Distribution, eta: Floats, se: Floats, w: Floats, dispersion: float, level: float
) -> tuple[Floats, Floats]:
    """Quantiles of a new observation, averaged over a normal error in the linear predictor."""
    if not family.has_cdf:
        raise ValueError(
            f'The {family.name} family has no prediction intervals. Use kind="confidence".'
        )
    tail = (1 - check_number("level", level, 0, 1, bounds="()")) / 2
    limits = np.full((2, len(eta)), np.nan)
    rows = np.flatnonzero(np.isfinite(eta + se + w))
    for first in range(0, len(rows), _BATCH):
        at = rows[first : first + _BATCH]
        limits[:, at] = [
            _quantile(family, eta[at], se[at], w[at], dispersion, p) for p in (tail, 1 - tail)
        ]
    return limits[0], limits[1]


def _quantile(
    family: Distribution, eta: Floats, se: Floats, w: Floats, dispersion: float, p: float
) -> Floats:
    means = family.mean((eta[:, None] + se[:, None] * _NODES).ravel(), 1).reshape(len(eta), -1)
    is_valid = np.isfinite(means) & ((means * eta[:, None] > 0) | (family.link != "inverse"))
    weights = np.where(is_valid, np.exp(-(_NODES**2) / 2), 0)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    means, response = np.where(is_valid, means, 1), family.response_family
    is_count, can_be_negative = response.is_discrete, response.response_range.low < 0

    def reaches(y: Floats) -> Floats:
        return np.asarray(
            np.sum(weights * _cdf(family, y[:, None], means, w[:, None], dispersion), axis=1) >= p
        )

    high = np.abs(means).max(axis=1) * (w if is_count else 1)
    high += can_be_negative * np.sqrt(dispersion / w)
    high = np.ceil(high) if is_count else high
    low = -high if can_be_negative else np.full(len(eta), -float(is_count))
    for _ in range(200):
        is_short = ~reaches(high).astype(bool)
        is_over = reaches(low).astype(bool) & can_be_negative
        if not (is_short | is_over).any():
            break
        high, low = np.where(is_short, 4 * high + is_count, high), np.where(is_over, 4 * low, low)
    for _ in range(400):
        if (high - low <= 1e-9 * np.abs(high) + is_count).all():
            break
        middle = np.floor((low + high) / 2) if is_count else (low + high) / 2
        is_above = reaches(middle)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    high = np.where(weights.any(axis=1), high, math.nan)
    return np.minimum(high / w, response.response_range.high) if is_count else high


def quantile_residuals(
    family: Distribution, y: Floats, mean: Floats, w: Floats, dispersion: float
) -> Floats | None:
    """Standard normal if the model is right, for counts too (Dunn and Smyth 1996); else None."""
    from scipy.special import ndtri

    if not family.has_cdf or family.has_constant_variance:
        return None
    if family.response_family.is_discrete:
        total = np.round(y * w)
        if np.abs(total - y * w).max() > 1e-6:
            return None
        low, high = (_cdf(family, count, mean, w, dispersion) for count in (total - 1, total))
        share: Floats = low + (high - low) * np.random.default_rng(0).uniform(size=len(y))
    else:
        share = _cdf(family, y, mean, w, dispersion)
    return np.asarray(ndtri(share.clip(1e-16, 1 - 1e-16)))


def draw_responses(
    family: Distribution,
    mean: Floats,
    w: Floats,
    dispersion: float,
    rng: np.random.Generator,
    count: int,
) -> Floats:
    """Averages of w observations, of shape (count, rows)."""
    if not family.has_likelihood:
        raise ValueError(
            f'The {family.name} family has no distribution to draw from. Use kind="random".'
        )
    means = np.broadcast_to(mean, (count, len(mean)))
    return family.response_family.draw(means, w, dispersion, rng)
