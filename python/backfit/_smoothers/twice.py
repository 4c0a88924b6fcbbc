"""Twicing: the smooth of the residuals is added back."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._smoothers.base import Smoothed, Smoother, check_smoother
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.probed import DENSE_SITES, ProbedMap
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.spans import Span
from backfit._smoothers.tuning import Dial

_MOST_PASSES = 16


@dataclass(frozen=True, repr=False)
class Twice(Smoother):
    """A smoother plus its smooth of its own residuals, ``2S - SS``, which has less bias.

    Parameters
    ----------
    smoother : Smoother
        Any that is not robust. Its own `df` or `select` refers to a single pass. If it has no
        settings for its smoothness, `df` and `select` here apply to both passes together.
    df : float, optional
        The trace of ``2S - SS``.
    select : {"gcv", "cv", "cp", "press", "press_star", "press_star2"}, optional
        The criterion that chooses the smoother's parameter; by default GCV.
    """

    smoother: Smoother
    _: KW_ONLY
    df: float | None = None
    select: str | None = None

    def __post_init__(self) -> None:
        own = check_smoother(self.smoother)
        if own._passes * 2 > _MOST_PASSES:
            raise ValueError(f"Each Twice doubles the passes, and the limit is {_MOST_PASSES}.")
        if own._resistance is not None:
            raise ValueError(f"Twice cannot repeat the robust refits of {own!r}.")
        if self.df is not None:
            check_number("df", self.df, 2 if self._keeps_lines else 1)
        if self.select is not None:
            self._check_select()
        if self.df is not None and self.select is not None:
            raise ValueError("Twice takes only one of df and select.")
        if (self.df or self.select) and not self._tunes:
            raise ValueError(f"Give the smoothness to {own!r} alone, and not to Twice as well.")

    @property
    def _tunes(self) -> bool:
        own = self.smoother
        return own._is_automatic and own.select is None and own._is_linear

    _passes = property(lambda self: 2 * self.smoother._passes)
    _parameter = property(lambda self: self.smoother._parameter)
    _value = property(lambda self: self.smoother._value)
    _keeps_lines = property(lambda self: self.smoother._keeps_lines)
    _keeps_constants = property(lambda self: self.smoother._keeps_constants)
    _is_penalized = property(lambda self: self.smoother._is_penalized)
    _is_linear = property(lambda self: self.smoother._is_linear)
    _needs_least_squares = property(lambda self: self.smoother._needs_least_squares)
    _is_fixed = property(lambda self: self.smoother._is_fixed)
    _takes_several = property(lambda self: self.smoother._takes_several)
    _merges_ties = property(lambda self: self.smoother._merges_ties)
    _standardize = property(lambda self: self.smoother._standardize)
    _least_sites = property(lambda self: self.df or 1)

    @property
    def _is_automatic(self) -> bool:
        return self.df is None and self.smoother._is_automatic

    @property
    def _select(self) -> str:
        return super()._select if self._tunes else self.smoother._select

    def _check_predictors(self, x: Floats, label: str) -> None:
        self.smoother._check_predictors(x, label)
        super()._check_predictors(x, label)

    def _find_sites(self, x: Floats, threads: int, may_bin: bool) -> Sites:
        return self.smoother._find_sites(x, threads, may_bin)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        return self.smoother._dial(data, threads)._replace(far_df=300)

    def _with_parameter(self, value: Any) -> Self:
        return self._replace(smoother=self.smoother._with_parameter(value), df=None, select=None)

    def _resolve(self, data: Scatter, threads: int) -> tuple[Self, list[FitWarning]]:
        if self._tunes:
            return super()._resolve(data, threads)
        own, doubts = self.smoother._resolve(data, threads)
        return self._replace(smoother=own), doubts

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> TwiceMap:
        return TwiceMap(self.smoother._bind(sites, w, prior, threads), self._is_penalized)

    def _fit(self, data: Scatter, threads: int) -> Smoothed:
        if self._is_linear:
            return super()._fit(data, threads)
        site_map, first = self.smoother._fit(data, threads)
        errors = data.row_y - data.at_rows(first.values[0], threads)
        rest = data.sites.collapse(errors, data.row_w, threads).uncentred()
        second = self.smoother._fit(rest, threads).curves
        curves = Curves(first.values + second.values, first.state + second.state)
        return Smoothed(TwiceMap(site_map, False), curves)

    def _dispersion(self, errors: Floats, w: Floats) -> float | None:
        return self.smoother._dispersion(errors, w)

    def _leading_arguments(self) -> list[str]:
        return [repr(self.smoother)]


class TwiceMap(ProbedMap):
    """The smoother's own map, applied to ``2y - Sy``."""

    def __init__(self, once: SiteMap, is_symmetric: bool) -> None:
        super().__init__(once.x, once.w, once.threads)
        self._once, self._is_symmetric, self.metric = once, is_symmetric, once.metric
        self.doubt = once.doubt

    @property
    def approximation(self) -> str | None:  # type: ignore[override]
        parts = self._once.approximation, super().approximation
        return "; ".join(dict.fromkeys(filter(None, parts))) or None

    def reweighted(self, w: Floats) -> Self:
        return type(self)(self._once.reweighted(w), self._is_symmetric)

    def _sharpened(self, y: Floats) -> Floats:
        return 2 * y - self._once.smooth(y).values

    def smooth(self, y: Floats) -> Curves:
        return self._once.smooth(self._sharpened(y))

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        return self._once.evaluate(curves, at)

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        return self._once.derivative(self._sharpened(y[None])[0], at, order)

    def transposed(self, v: Floats) -> Floats:
        return self._once.transposed(2 * v - self._once.transposed(v))

    def rows(self, at: Floats) -> Floats:
        rows = self._once.rows(at)
        for row in rows:
            row[:] = 2 * row - self._once.transposed(row)
        return rows

    def _if_symmetric(self) -> Floats:
        return np.asarray(2 * self._once.reach - self._once.variance(None, "frequentist"))

    def _reach(self) -> Floats:
        return self._if_symmetric() if self._is_symmetric else super()._reach()

    def rough_reach(self) -> Floats:
        return self.reach if len(self.w) <= DENSE_SITES // 2 else self._if_symmetric()

    def _rough_trace(self) -> float:
        return 1.5 * self._once.trace()

    def span(self, trace: float, x: Floats) -> Span:
        return self._once.span(trace, x)

    @property
    def is_linear(self) -> bool:
        return self._once.is_linear

    def refined(self, data: Scatter, curves: Curves) -> SiteMap | None:
        finer = self._once.refined(data, curves)
        return None if finer is None else TwiceMap(finer, self._is_symmetric)
