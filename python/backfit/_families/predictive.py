"""The distribution of an observation: prediction intervals, quantile residuals and draws."""

from __future__ import annotations

import math

import numpy as np

from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._families.distribution import Distribution

_NODES = np.linspace(-4.5, 4.5, 31)
_BATCH = 20_000


def has_distribution(family: Distribution) -> bool:
    """Whether `cdf` knows the family."""
    return family.has_likelihood and (
        isinstance(family.variance, str) or family.variance in (0, 1, 2, 3)
    )


def is_discrete(family: Distribution) -> bool:
    """Whether observations are counts, or counts over their trials."""
    return isinstance(family.variance, str) or family.variance == 1


def cdf(family: Distribution, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
    """P(Y <= y), where Y is the average of w observations. For counts, y is their total."""
    from scipy import special

    with np.errstate(all="ignore"):
        if family.is_binomial:
            found = np.where(y >= w, 1, special.betainc(w - y, y + 1, 1 - mean.clip(0, 1)))
        elif family.shape is not None:
            found = special.betainc(
                w * family.shape, y + 1, family.shape / (family.shape + mean.clip(0))
            )
        elif family.variance == 1:
            found = special.gammaincc(y + 1, w * mean.clip(0))
        elif family.variance == 2:
            found = special.gammainc(w / dispersion, w / dispersion * y / mean.clip(0))
        elif family.variance == 3:
            root, ratio = np.sqrt(w / dispersion / y), y / mean.clip(0)
            far = np.exp(2 * root**2 * ratio + special.log_ndtr(-root * (ratio + 1)))
            found = special.ndtr(root * (ratio - 1)) + far
        else:
            return np.asarray(special.ndtr((y - mean) * np.sqrt(w / dispersion)))
    return np.where(y < 0, 0, found)


def prediction_limits(
    family: Distribution, eta: Floats, se: Floats, w: Floats, dispersion: float, level: float
) -> tuple[Floats, Floats]:
    """Quantiles of a new observation, averaged over a normal error in the linear predictor."""
    if not has_distribution(family):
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
    means, is_count = np.where(is_valid, means, 1), is_discrete(family)

    def reaches(y: Floats) -> Floats:
        return np.asarray(
            np.sum(weights * cdf(family, y[:, None], means, w[:, None], dispersion), axis=1) >= p
        )

    high = np.abs(means).max(axis=1) * (w if is_count else 1) + (family.variance == 0) * np.sqrt(
        dispersion / w
    )
    high = np.ceil(high) if is_count else high
    low = -high if family.variance == 0 else np.full(len(eta), -float(is_count))
    for _ in range(200):
        is_short, is_over = (
            ~reaches(high).astype(bool),
            reaches(low).astype(bool) & (family.variance == 0),
        )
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
    return np.minimum(high / w, 1 if family.is_binomial else np.inf) if is_count else high


def quantile_residuals(
    family: Distribution, y: Floats, mean: Floats, w: Floats, dispersion: float
) -> Floats | None:
    """Standard normal if the model is right, for counts too (Dunn and Smyth 1996); else None."""
    from scipy.special import ndtri

    if not has_distribution(family) or family.variance == 0:
        return None
    if is_discrete(family):
        total = np.round(y * w)
        if np.abs(total - y * w).max() > 1e-6:
            return None
        low, high = (cdf(family, count, mean, w, dispersion) for count in (total - 1, total))
        share: Floats = low + (high - low) * np.random.default_rng(0).uniform(size=len(y))
    else:
        share = cdf(family, y, mean, w, dispersion)
    return np.asarray(ndtri(share.clip(1e-16, 1 - 1e-16)))


def draw_responses(
    family: Distribution,
    mean: Floats,
    w: Floats,
    dispersion: float,
    rng: np.random.Generator,
    count: int,
) -> Floats:
    """Averages of w observations, one set in each row. For a family other than the Gaussian."""
    size, power, precision = (count, len(mean)), family.variance, w / dispersion
    if isinstance(power, float) and 1 < power < 2:  # a Poisson sum of gammas
        events = rng.poisson(precision * mean ** (2 - power) / (2 - power), size)
        return rng.gamma(
            events * (2 - power) / (power - 1), (power - 1) * mean ** (power - 1) / precision
        )
    if not has_distribution(family):
        raise ValueError(
            f'The {family.name} family has no distribution to draw from. Use kind="random".'
        )
    if family.is_binomial:
        trials = np.round(w)
        if (np.abs(w - trials) > 1e-6 * w).any():
            raise ValueError(
                'Binomial draws need whole numbers of trials as weights. Use kind="random".'
            )
        return np.asarray(rng.binomial(trials.astype(int), mean.clip(0, 1), size) / trials)
    if family.shape is not None:
        return np.asarray(rng.poisson(rng.gamma(w * family.shape, mean / family.shape, size)) / w)
    if power == 1:
        return np.asarray(rng.poisson(w * mean, size) / w)
    if power == 2:
        return rng.gamma(precision, mean / precision, size).clip(1e-300)
    return rng.wald(mean, precision, size)
