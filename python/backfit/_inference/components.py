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
_SIMULATED_ABOVE = 1e-6  # For a smaller p-value, the draws would tell no more than the limit does.


class ComponentTest:
    """The tests of one term, from its information and score after allowing for all other terms."""

    def __init__(self, information: Floats, score: Floats, penalties: Floats) -> None:
        """Each row of `penalties` is a diagonal whose weight was free. None shares a coordinate."""
        is_free = ~penalties.any(axis=0)
        precision = precision_of(information[np.ix_(is_free, is_free)])
        through = information[:, is_free] @ precision
        self._rank = round(float(np.trace(through[is_free])))
        self._wald = float(score[is_free] @ precision @ score[is_free])
        score = score - through @ score[is_free]
        self._spectra: list[tuple[Floats, Floats]] = []  # falling eigenvalues, and squared scores
        for penalty in penalties:
            own = np.flatnonzero(penalty)
            root, whole = 1 / np.sqrt(penalty[own]), information[np.ix_(own, own)]
            rough = whole - through[own] @ information[np.ix_(is_free, own)]
            values, vectors = np.linalg.eigh(root[:, None] * rough * root)
            is_seen = values > 1e-11 * (whole.diagonal() * root**2).max(initial=0)
            values, vectors = values[is_seen][::-1], vectors[:, is_seen][:, ::-1]
            self._spectra.append((values, ((root * score[own]) @ vectors) ** 2 / values))

    def p_value(self, only_rough: bool, dispersion: float, df_err: float) -> float:
        """For the term having no effect, or if `only_rough`, none beyond its unpenalized part."""
        rank, seen = self._rank * (not only_rough), [own for own in self._spectra if len(own[0])]
        if not dispersion > 0 or rank + len(seen) == 0:
            return math.nan
        statistic = 0.0 if only_rough else self._wald / dispersion
        for values, squares in seen:
            statistic += float(_likelihood_ratio(values, squares[:, None] / dispersion)[0])
        if not statistic > 0:
            return 1.0 if statistic <= 0 else math.nan
        if (limit := mixture_tail(statistic, rank, len(seen), df_err)) < _SIMULATED_ABOVE:
            return limit
        null, count = np.sort(self._simulate(rank, df_err)), rank + len(seen)
        edge = float(null[-_TAIL])
        if statistic <= edge:
            return float(np.interp(statistic, null, np.linspace(1, 1 / _DRAWS, _DRAWS)))
        beyond = f_tail(statistic / count, count, df_err) / f_tail(edge / count, count, df_err)
        return _TAIL / _DRAWS * beyond

    def _simulate(self, rank: int, df_err: float) -> Floats:
        """Statistics under the null. A fixed seed makes the p-value a function of the data alone."""
        first, *seeds = np.random.SeedSequence(2004).spawn(len(self._spectra) + 1)
        rng = np.random.default_rng(first)
        null = rng.chisquare(rank, _DRAWS) if rank else np.zeros(_DRAWS)
        inflation = 1.0 if math.isinf(df_err) else _inverse_chi_square(rng, df_err)
        null *= inflation
        for (values, _), seed in zip(self._spectra, seeds, strict=True):
            if len(values):
                values = values[values > 1e-7 * values[0]]  # Under the null the rest never matter.
                draws = np.random.default_rng(seed).standard_normal((len(values), _DRAWS)) ** 2
                null += _likelihood_ratio(values, draws * inflation)
        return null


def mixture_tail(statistic: float, rank: int, components: int, df_err: float) -> float:
    """The p-value of a positive statistic if each variance component had many equal eigenvalues.

    Each is then estimated as zero half of the time, and otherwise adds one df to the `rank` of the
    unpenalized part (Self and Liang 1987). With few or unequal eigenvalues it is conservative.
    """
    return sum(
        math.comb(components, df - rank) / 2**components * f_tail(statistic / df, df, df_err)
        for df in range(max(rank, 1), rank + components + 1)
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
