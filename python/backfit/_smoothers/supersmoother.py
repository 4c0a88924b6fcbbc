"""Friedman's supersmoother."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from backfit import _core
from backfit._data.settings import check_number
from backfit._data.types import Floats, Ints
from backfit._smoothers.base import Smoothed, Smoother
from backfit._smoothers.maps import Curves, interpolate
from backfit._smoothers.probed import ProbedMap
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.tuning import Dial

_SPANS = _TWEETER, _MIDRANGE, _WOOFER = 0.05, 0.2, 0.5


@dataclass(frozen=True, kw_only=True, repr=False)
class SuperSmoother(Smoother):
    """A running line whose span is chosen at each point, from 0.05 to 0.5, by cross-validation.

    Windows slide inward at the ends. Tied rows are ordered by y, and their fits averaged.
    Standard errors and df hold the chosen spans fixed.

    Parameters
    ----------
    span : float, optional
        One span for all points, up to 1.
    bass : float, default 0
        From 0 to 10: how strongly the spans are pushed toward 0.5.

    Attributes
    ----------
    df, select : None
        Other smoothers take these settings. This one has its own rule for the spans.
    """

    span: float | None = None
    bass: float = 0.0

    df: ClassVar[None] = None  # type: ignore[misc]
    select: ClassVar[None] = None  # type: ignore[misc]
    _parameter = "span"
    _keeps_lines = True
    _is_linear = False
    _merges_ties = False
    _is_automatic = False
    _is_fixed = True

    def __post_init__(self) -> None:
        if check_number("bass", self.bass, 0, 10, bounds="[]") and self.span is not None:
            raise ValueError("SuperSmoother takes only one of span and bass.")
        if self.span is not None:
            check_number("span", self.span, 0, 1, bounds="(]")

    def _dial(self, data: Scatter, threads: int) -> Dial:
        raise ValueError("SuperSmoother chooses its own spans, so it has no parameter to search.")

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SuperMap:
        return SuperMap(sites.x, w, self.span or _MIDRANGE, threads)

    def _fit(self, data: Scatter, threads: int) -> Smoothed:
        site_map = self._bind(data.sites, data.w, data.w, threads)
        site_map.order_ties(data.y)
        if self.span is None:
            return Smoothed(site_map, site_map.adapt(data.y, self.bass))
        return Smoothed(site_map, site_map.smooth(data.y[None]))


class SuperMap(ProbedMap):
    """The supersmoother with its spans, and the order of tied rows, held fixed."""

    def __init__(self, x: Floats, w: Floats, span: float, threads: int) -> None:
        super().__init__(x, w, threads)
        self._spans: float | Floats = span
        self._order: Ints | slice = slice(None)
        groups = np.flatnonzero(np.append(True, x[1:] > x[:-1]))
        self._groups = groups if len(groups) < len(x) else None

    def order_ties(self, y: Floats) -> None:
        """Put tied rows in the order of their responses."""
        if self._groups is not None:
            self._order = np.lexsort((self.w, y, self.x))

    def _lines(self, y: Floats, span: float) -> tuple[Floats, Floats, Floats]:
        """Values, slopes and reach. From here on, rows are in the order of their ties."""
        return _core.sliding_lines(self.x, self.w[self._order], y, self._half(span), self.threads)

    def _half(self, span: float) -> int:
        return max(2, int(span * len(self.x) / 2 + 0.5))

    def _at_midrange(self, v: Floats) -> Floats:
        """The pooled values alone, for one vector."""
        half, w = self._half(_MIDRANGE), self.w[self._order]
        return np.asarray(
            self._pooled(_core.sliding_values(self.x, w, v, half, self.threads)[None])[0]
        )

    def _pooled(self, values: Floats) -> Floats:
        if self._groups is None:
            return values
        w, groups = self.w[self._order], self._groups
        means = np.add.reduceat(w * values, groups, axis=1) / np.add.reduceat(w, groups)
        return np.repeat(means, np.diff(groups, append=len(w)), axis=1)

    def _run(self, y: Floats, span: float) -> Curves:
        return Curves(*map(self._pooled, self._lines(y, span)[:2]))

    def _blend(self, fits: list[Floats]) -> Curves:
        """It uses up the three fits."""
        spans, (toward, middle, woofer) = np.asarray(self._spans), fits
        is_wide = spans >= _MIDRANGE
        np.copyto(toward, woofer, where=is_wide)
        toward -= middle
        toward *= np.subtract(spans, _MIDRANGE, out=woofer[0])
        np.divide(toward, _WOOFER - _MIDRANGE, out=toward, where=is_wide)
        np.divide(toward, _TWEETER - _MIDRANGE, out=toward, where=~is_wide)
        toward += middle
        return self._run(toward, _TWEETER)

    def _with_errors(self, y: Floats, span: float) -> tuple[Floats, Floats]:
        """The fit at one span, and the smoothed size of its deleted residuals."""
        values, miss, slack = self._lines(y, span)  # from the slopes and the reach, in place
        slack *= self.w[self._order]
        np.subtract(1, slack, out=slack)
        np.abs(np.subtract(y, values, out=miss), out=miss)
        miss /= slack.clip(1e-13, out=slack)
        if slack.min() <= 1e-13:  # A row that decides its own fit takes the error before it.
            miss = miss[:, np.maximum.accumulate(np.arange(len(slack)) * (slack > 1e-13))]
        del slack
        return self._pooled(values), self._at_midrange(miss[0])

    def _best_spans(self, y: Floats, bass: float) -> tuple[list[Floats], Floats]:
        """The fits at the three spans, and the best of those at each row."""
        woofer, widest = self._with_errors(y, _WOOFER)  # first, as it takes the most memory
        midrange, least = self._with_errors(y, _MIDRANGE)
        best = (widest < least).astype(np.int8) + 1
        np.minimum(least, widest, out=least)
        tweeter, errors = self._with_errors(y, _TWEETER)
        best[errors <= least] = 0
        np.minimum(least, errors, out=least)
        spans = errors
        for k, span in enumerate(_SPANS):
            spans[best == k] = span
        if bass:
            is_moved = (least > 0) & (least < widest)
            gain = np.divide(least, widest, out=np.ones(len(least)), where=is_moved)
            spans += is_moved * (_WOOFER - spans) * gain.clip(1e-7) ** (10 - bass)
        return [tweeter, midrange, woofer], spans

    def adapt(self, y: Floats, bass: float) -> Curves:
        """Choose the spans for this response, and smooth it."""
        fits, spans = self._best_spans(y[None, self._order], bass)
        spans = self._at_midrange(spans)
        self._spans = spans.clip(_TWEETER, _WOOFER, out=spans)
        return self._blend(fits)

    def smooth(self, y: Floats) -> Curves:
        y = y[:, self._order]
        if np.ndim(self._spans) == 0:
            return self._run(y, float(self._spans))
        return self._blend([self._pooled(self._lines(y, span)[0]) for span in _SPANS])

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        return interpolate(self.x, curves, at)

    def _rough_trace(self) -> float:
        if np.ndim(self._spans) == 0:
            return 1 + 1 / float(self._spans)
        return float(np.mean(1 / self._spans)) / 2  # The last pass rounds off the windows' edges.
