"""A test of a penalized term that is valid although the data chose its smoothness.

The statistic is the restricted likelihood ratio for the term's variance component, plus the Wald
statistic of any unpenalized part. Its null distribution is simulated from the eigenvalues of the
term (Crainiceanu and Ruppert 2004).
"""

from __future__ import annotations

import math

import numpy as np

from backfit._data.types import Floats
from backfit._inference.distributions import f_tail
from backfit._inference.quadratic import precision_of

_DRAWS = 10_000
_TAIL = 100  # Beyond this many of the largest draws, the tail is extrapolated.


def component_test(
    information: Floats,
    score: Floats,
    penalties: Floats,
    only_rough: bool,
    dispersion: float,
    df_err: float,
) -> float:
    """The p-value, from the term's information and score after allowing for all other terms.

    Each row of `penalties` is a diagonal whose weight was free. They act on separate coordinates.
    """
    if not dispersion > 0:
        return math.nan
    is_free = ~penalties.any(axis=0)
    precision = precision_of(information[np.ix_(is_free, is_free)])
    through = information[:, is_free] @ precision
    rank = 0 if only_rough else round(float(np.trace(through[is_free])))
    statistic = (
        0.0 if only_rough else float(score[is_free] @ precision @ score[is_free]) / dispersion
    )
    scale = np.diag(information).copy()
    information, score = (
        information - through @ information[is_free],
        score - through @ score[is_free],
    )

    # A fixed seed makes the p-value a function of the data alone.
    seeds = iter(np.random.SeedSequence(2004).spawn(len(penalties) + 1))
    rng = np.random.default_rng(next(seeds))
    null = rng.chisquare(rank, _DRAWS) if rank else np.zeros(_DRAWS)
    inflation = 1.0 if math.isinf(df_err) else _inverse_chi_square(rng, df_err)
    null, count = null * inflation, rank
    for penalty, seed in zip(penalties, seeds, strict=True):
        own = np.flatnonzero(penalty)
        root = 1 / np.sqrt(penalty[own])
        values, vectors = np.linalg.eigh(root[:, None] * information[np.ix_(own, own)] * root)
        is_seen = values > 1e-11 * (scale[own] * root**2).max(initial=0)
        if not is_seen.any():
            continue
        values, vectors = values[is_seen][::-1], vectors[:, is_seen][:, ::-1]
        squares = ((root * score[own]) @ vectors) ** 2 / values / dispersion
        statistic += float(_likelihood_ratio(values, squares[:, None])[0])
        values = values[values > 1e-7 * values[0]]  # Under the null the rest never matter.
        draws = np.random.default_rng(seed).standard_normal((len(values), _DRAWS)) ** 2
        null, count = null + _likelihood_ratio(values, draws * inflation), count + 1
    if count == 0 or math.isnan(statistic):
        return math.nan
    null.sort()
    edge = float(null[-_TAIL])
    if statistic > edge:
        return (
            _TAIL
            / _DRAWS
            * f_tail(statistic / count, count, df_err)
            / f_tail(edge / count, count, df_err)
        )
    return (
        1.0
        if statistic <= 0
        else float(np.interp(statistic, null, np.linspace(1, 1 / _DRAWS, _DRAWS)))
    )


def _inverse_chi_square(rng: np.random.Generator, df: float) -> Floats:
    """Draws of df over a chi-square, at fixed quantiles so that they vary smoothly with df."""
    from scipy.special import chdtri

    quantiles = df / chdtri(df, (np.arange(200) + 0.5) / 200).clip(1e-100)
    return np.asarray(rng.permutation(np.repeat(quantiles, _DRAWS // 200)))


def _likelihood_ratio(values: Floats, squares: Floats) -> Floats:
    """The maximum over the variance, for each column of squared standardized scores."""
    signal = np.exp(np.arange(-6, math.log(values[0] / values[-1]) + 8, 0.4))[:, None] * (
        values / values[0]
    )
    ratios = (signal / (1 + signal)) @ squares - np.log1p(signal).sum(axis=1, keepdims=True)
    return np.asarray(ratios.max(axis=0).clip(0))
