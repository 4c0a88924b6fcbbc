"""A test of a penalized term that is valid although the data chose its smoothness.

The statistic is the restricted likelihood ratio for the term's variance component, plus the Wald
statistic of any unpenalized part. Its null distribution is simulated from the eigenvalues of the
term (Crainiceanu and Ruppert 2004).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, inner
from backfit._inference.distributions import f_tail
from backfit._inference.quadratic import precision_of

_DRAWS = 10_000
_TAIL = 100  # Beyond this many of the largest draws, the tail is extrapolated.
_SIMULATED_ABOVE = 1e-7  # For a smaller p-value, the draws would tell no more than the limit does.


@dataclass
class _Component:
    """The coordinates of one variance component, after allowing for all that is unpenalized."""

    information: Floats
    sizes: Floats  # its diagonal before that
    score: Floats
    reference: Floats  # the penalty, up to its weight
    chosen: Floats  # the penalty at the fit

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The falling eigenvalues that the data can see, and the squared standardized scores."""
        root = 1 / np.sqrt(self.reference)
        values, vectors = np.linalg.eigh(root[:, None] * self.information * root)
        is_seen = values > 1e-11 * (self.sizes * root**2).max(initial=0)
        values, vectors = values[is_seen][::-1], vectors[:, is_seen][:, ::-1]
        return values, ((root * self.score) @ vectors) ** 2 / values

    def ratio_at_fit(self, dispersion: float) -> float:
        """Twice the log of the restricted likelihood ratio at the chosen penalty, or 0 if less."""
        factor = _core.Cholesky.of(self.information, self.information.diagonal() + self.chosen, 1)
        if factor is None or not (self.chosen > 0).all():
            return 0.0
        drop = inner(self.score, factor.solve(self.score)) / dispersion
        return max(drop - factor.log_det() + float(np.log(self.chosen).sum()), 0.0)


class ComponentTest:
    """The tests of one term, from its information and score after allowing for all other terms."""

    def __init__(
        self, information: Floats, score: Floats, penalties: Floats, chosen: Floats
    ) -> None:
        """Each row of `penalties` is a diagonal whose weight was free. None shares a coordinate.

        `chosen` is the whole penalty at the fit.
        """
        is_free = ~penalties.any(axis=0)
        precision = precision_of(information[np.ix_(is_free, is_free)])
        through = _core.product(information[:, is_free], precision, 1)
        self._rank = round(float(np.trace(through[is_free])))
        self._wald = float(score[is_free] @ precision @ score[is_free])
        score = score - through @ score[is_free]
        self._components = []
        for penalty in penalties:
            own = np.flatnonzero(penalty)
            whole = information[np.ix_(own, own)]
            rough = whole - _core.product(through[own], information[np.ix_(is_free, own)], 1)
            self._components.append(
                _Component(rough, whole.diagonal(), score[own], penalty[own], chosen[own])
            )

    def p_value(self, only_rough: bool, dispersion: float, df_err: float) -> float:
        """For the term having no effect, or if `only_rough`, none beyond its unpenalized part."""
        if not dispersion > 0:
            return math.nan
        rank, wald = (0, 0.0) if only_rough else (self._rank, self._wald / dispersion)
        # The ratio at the fit is about the maximum, and needs no eigenvectors.
        statistic = wald + sum(own.ratio_at_fit(dispersion) for own in self._components)
        if statistic > 0:
            limit = mixture_tail(statistic, rank, len(self._components), df_err)
            if limit < _SIMULATED_ABOVE and (rank or self._components):
                return limit
        seen = [own.spectrum for own in self._components if len(own.spectrum[0])]
        ratios = (_likelihood_ratio(v, squares[:, None] / dispersion)[0] for v, squares in seen)
        statistic, count = wald + float(sum(ratios)), rank + len(seen)
        if count == 0 or math.isnan(statistic):
            return math.nan
        if statistic <= 0:
            return 1.0
        null = np.sort(self._simulate(rank, df_err))
        edge = float(null[-_TAIL])
        if statistic <= edge:
            return float(np.interp(statistic, null, np.linspace(1, 1 / _DRAWS, _DRAWS)))
        beyond = f_tail(statistic / count, count, df_err) / f_tail(edge / count, count, df_err)
        return _TAIL / _DRAWS * beyond

    def _simulate(self, rank: int, df_err: float) -> Floats:
        """Statistics under the null. With a fixed seed, the data alone decide the p-value."""
        first, *seeds = np.random.SeedSequence(2004).spawn(len(self._components) + 1)
        rng = np.random.default_rng(first)
        null = rng.chisquare(rank, _DRAWS) if rank else np.zeros(_DRAWS)
        inflation = 1.0 if math.isinf(df_err) else _inverse_chi_square(rng, df_err)
        null *= inflation
        for component, seed in zip(self._components, seeds, strict=True):
            if len(values := component.spectrum[0]):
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
    ratios = _core.product(squares.T, (signal / (1 + signal)).T, 1).T
    ratios -= np.log1p(signal).sum(axis=1, keepdims=True)
    return np.asarray(ratios.max(axis=0).clip(0))
