"""Thin-plate splines and kriging."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from backfit._data.settings import check_choice, check_count, check_number
from backfit._data.types import Floats
from backfit._inference.criteria import Criterion
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.metric import STANDARDIZE_DOC, as_matrix, check_standardize, scaled
from backfit._smoothers.sites import Scatter, Sites, UnsortedSites, distinct_up_to
from backfit._smoothers.spectral import Covariance, SpectralMap
from backfit._smoothers.spline import Spline
from backfit._smoothers.tuning import Choice, Dial, log_dial, match_df

MOST_SITES = 4000
_MOST_KNOTS = 1000
_MOST_ENTRIES = 100_000_000
_LENGTH_SITES = 500

_SHARED_DOC = f"""df : float, optional
        The trace of the smoother matrix.
    select : {{"reml", "gcv", "cv", "cp", "press", "press_star", "press_star2"}}, optional
        The criterion that chooses the smoothness, if that is not given; by default REML.
    knots : int, optional
        Confine the fit to the radial functions at this many well-spread rows, up to {_MOST_KNOTS}.
        The cost is then linear in n. Otherwise it is cubic, and {MOST_SITES} distinct points are
        the limit.
    {STANDARDIZE_DOC}"""


@dataclass(frozen=True, kw_only=True, repr=False)
class _Radial(Smoother):
    lam: float | None = None
    df: float | None = None
    select: str | None = None
    knots: int | None = None
    standardize: str | None = "sd"

    _parameter = "lam"
    _criteria = ("reml", "gcv", "cv", "cp")
    _is_penalized = True
    _takes_several = True

    def __post_init__(self) -> None:
        self._check_settings()
        check_standardize(self.standardize)
        if self.lam is not None:
            check_number("lam", self.lam, 0, bounds="[]")
        if self.knots is not None:
            object.__setattr__(self, "knots", check_count("knots", self.knots, 4, _MOST_KNOTS))

    @abstractmethod
    def _covariance(self, sites: Sites) -> Covariance: ...

    def _check_predictors(self, x: Floats, label: str) -> None:
        super()._check_predictors(x, label)
        if self.knots is None and distinct_up_to(x, MOST_SITES + 1) > MOST_SITES:
            raise ValueError(
                f"{label} takes cubic time, and the limit is {MOST_SITES} distinct points. Give it "
                "knots=200, say, or use Loess."
            )
        if self.knots is not None and len(x) * self.knots > _MOST_ENTRIES:
            raise ValueError(
                f"{label} is past the limit of {_MOST_ENTRIES:,} rows times knots. Use fewer "
                "knots, or Loess."
            )

    def _dial(self, data: Scatter, threads: int) -> Dial:
        sites = data.sites
        values = SpectralMap(sites, data.w, self._covariance(sites), 1.0, threads).spectrum.values
        if len(values) == 0:
            return Dial(lambda _: math.inf, [0], True)
        dial = log_dial(100 * values.max(), max(values.min() / 1e4, 1e-13 * values.max()), 1.0)
        return dial._replace(value=lambda notch: dial.value(notch) if notch else math.inf)

    def _nearest_df(self, data: Scatter, df: float, threads: int) -> Choice:
        def trace(lam: float) -> float:
            return self._with_parameter(lam)._bind(data.sites, data.w, data.w, threads).trace()

        return match_df(self._dial(data, threads), trace, df)

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SiteMap:
        assert self.lam is not None
        return SpectralMap(sites, w, self._covariance(sites), self.lam, threads)


@dataclass(frozen=True, kw_only=True, repr=False)
class ThinPlate(_Radial):
    __doc__ = f"""The thin-plate spline: the cubic smoothing spline in several predictors.

    It minimizes ``sum(w * (y - f(x))**2)`` plus `lam` times the integral of all squared second
    derivatives. Beyond three predictors it keeps the radial function of three, ``-r / (8 pi)``.
    In one it is `Spline`. Constant or collinear predictors do not count.
    Give at most one of `lam`, `df` and `select`.

    Parameters
    ----------
    lam : float, optional
        The smoothing parameter, in standardized units. Infinity gives the least-squares plane.
    {_SHARED_DOC}
    """

    _keeps_lines = True

    def _covariance(self, sites: Sites) -> Covariance:
        z = sites.x - sites.x[0]
        dims = int(np.linalg.matrix_rank(z / np.abs(z).max(axis=0).clip(1e-300), rtol=1e-10))
        return Covariance("thin_plate", 1.0, 1, self.knots, dims)

    def _check_predictors(self, x: Floats, label: str) -> None:
        if x.ndim == 1 and self.knots is not None:
            raise ValueError(f"{label} has one predictor, where it is exact at any n. Drop knots.")
        (Smoother if x.ndim == 1 else _Radial)._check_predictors(self, x, label)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        if data.sites.x.ndim == 1:
            return Spline()._dial(data, threads)
        return super()._dial(data, threads)

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        if data.sites.x.ndim == 2:
            return super()._minimizing(data, criterion, threads)
        spline, is_at_bound = Spline()._minimizing(data, criterion, threads)
        return self._with_parameter(spline.lam), is_at_bound

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SiteMap:
        if sites.x.ndim == 1:
            return Spline(lam=self.lam)._bind(sites, w, prior, threads)
        return super()._bind(sites, w, prior, threads)


@dataclass(frozen=True, kw_only=True, repr=False)
class Kriging(_Radial):
    __doc__ = f"""The best linear predictor of a stationary process plus noise, in any predictors.

    With correlations C and no trend the fit is ``C @ inv(C + lam / w) @ y``. The Bayesian
    standard errors are the kriging errors. Give at most one of `lam`, `df` and `select`.

    Parameters
    ----------
    lam : float, optional
        The variance of the noise over that of the process.
    {_SHARED_DOC}
    covariance : {{"matern52", "matern32", "exponential", "gaussian"}}, default "matern52"
        With u the distance over `length`, the last two are ``exp(-u)`` and ``exp(-u**2 / 2)``.
    length : float, optional
        The length scale. By default it is chosen along with `lam`, on at most {_LENGTH_SITES} of
        the points; or, given `lam` or `df`, it is the diagonal of the box between their quartiles.
    trend : {{"constant", "linear", None}}, default "constant"
        The unknown mean: ordinary, universal or simple kriging. None is a mean of zero.
    """

    covariance: str = "matern52"
    length: float | None = None
    trend: str | None = "constant"

    def __post_init__(self) -> None:
        check_choice(
            "covariance", self.covariance, ("matern52", "matern32", "exponential", "gaussian")
        )
        if self.trend is not None:
            check_choice("trend", self.trend, ("constant", "linear"))
        if self.length is not None:
            check_number("length", self.length, 1e-100, 1e100, bounds="[]")
        super().__post_init__()

    @property
    def _keeps_lines(self) -> bool:
        return self.trend == "linear"

    @property
    def _keeps_constants(self) -> bool:
        return self.trend is not None

    def _length(self, sites: Sites) -> float:
        return _extents(sites)[0] if self.length is None else self.length

    def _covariance(self, sites: Sites) -> Covariance:
        trend = {None: -1, "constant": 0, "linear": 1}[self.trend]
        return Covariance(self.covariance, self._length(sites), trend, self.knots)

    def _resolve(self, data: Scatter, threads: int) -> tuple[Self, Any]:
        chosen, doubts = super()._resolve(data, threads)
        return chosen._replace(length=chosen._length(data.sites)), doubts

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        if self.length is None:
            length = self._best_length(data, criterion, threads)
            return self._replace(length=length)._minimizing(data, criterion, threads)
        return super()._minimizing(data, criterion, threads)

    def _best_length(self, data: Scatter, criterion: Criterion, threads: int) -> float:
        """By halving from long to short until that stops paying, then in steps of 19%."""
        if len(data.w) > _LENGTH_SITES:
            kept = np.linspace(0, len(data.w) - 1, _LENGTH_SITES).round().astype(int)
            sites = UnsortedSites(data.sites.x[kept])
            sites.metric = data.sites.metric
            data = self._collapse(sites, data.y[kept] + data.centre, data.w[kept], threads)
            criterion = data.criterion(criterion.name)._replace(
                sigma2=criterion.sigma2
            )  # or plain CV
        bulk, whole = _extents(data.sites)
        longest, shortest = 2 * whole, bulk / len(data.w) ** (1 / data.sites.x[0].size)

        @cache
        def value(step: int) -> float:
            trial = self._replace(length=longest / 2 ** (step / 4))
            chosen = trial._minimizing(data, criterion, threads)[0]
            return round(
                float(criterion(chosen._score(data, criterion.name == "cv", threads))[0]), 9
            )

        best = min(range(0, max(int(4 * math.log2(longest / shortest) + 0.3), 0) + 1, 4), key=value)
        for reach in (2, 1):
            best = min(
                (step for step in (best - reach, best, best + reach) if step >= 0), key=value
            )
        return float(longest / 2 ** (best / 4))


def _extents(sites: Sites) -> tuple[float, float]:
    """The diagonals of the box between the quartiles, and of that around all the sites."""
    low, first, third, high = np.quantile(
        as_matrix(scaled(sites.x, sites.metric)), [0, 0.25, 0.75, 1], axis=0
    )
    whole = float(np.linalg.norm(high - low)) or 1.0
    return float(np.linalg.norm(third - first)) or whole, whole
