"""The cubic smoothing spline."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.settings import check_flag, check_number
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._inference.criteria import Criterion, Scores
from backfit._smoothers.base import Smoothed, Smoother
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.resistance import Resistance
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.spline_search import best_lam, lam_for_rss
from backfit._smoothers.tuning import Dial, log_dial


@dataclass(frozen=True, kw_only=True, repr=False)
class Spline(Smoother):
    """The cubic smoothing spline, with a knot at every distinct x, exact at any size.

    It minimizes ``sum(w * (y - f(x))**2) + lam * integral(f''(x)**2)``, and is linear beyond the
    data. Give at most one of `lam`, `df`, `select` and `max_rss`.

    Parameters
    ----------
    lam : float, optional
        The smoothing parameter, in the units of x (seconds, for dates). 0 interpolates, and
        infinity gives the least-squares line.
    df : float, optional
        The trace of the smoother matrix, from 2 to the number of distinct x.
    select : {"reml", "gcv", "cv", "cp", "press", "press_star", "press_star2"}, optional
        The criterion that chooses `lam`; by default REML.
    max_rss : float, optional
        Take the smoothest spline whose weighted residual sum of squares is at most this
        (Reinsch 1967). That is the line, if the line meets the bound.
    robust : bool, default False
        Resist outliers in y: minimize Huber's loss in place of the squares. Its corner is at
        1.345 standard deviations, estimated from the median absolute residual.
    """

    lam: float | None = None
    df: float | None = None
    select: str | None = None
    max_rss: float | None = None
    robust: bool = False

    _parameter = "lam"
    _criteria = ("reml", "gcv", "cv", "cp")
    _keeps_lines = True
    _is_penalized = True
    _is_like_spline = True

    def __post_init__(self) -> None:
        self._check_settings("max_rss")
        if check_flag("robust", self.robust) and self.max_rss is not None:
            raise ValueError("A robust spline does not minimize squares, so it takes no max_rss.")
        if self.max_rss is not None:
            check_number("max_rss", self.max_rss, 0, bounds="[]")
        if self.lam is not None:
            check_number("lam", self.lam, 0, bounds="[]")

    @property
    def _resistance(self) -> Resistance | None:
        return Resistance(None) if self.robust else None

    @property
    def _needs_least_squares(self) -> bool:
        return self.robust or self.max_rss is not None

    @property
    def _select(self) -> str:
        return super()._select if self.max_rss is None else "max_rss"

    def _with_parameter(self, value: float) -> Self:
        return self._replace(lam=value, df=None, select=None, max_rss=None)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        x = data.sites.x
        if len(x) < 3:
            return Dial(lambda _: math.inf, [0], True)
        least = float(np.diff(x).min()) ** 3 * float(data.w.min()) / 1e4
        return log_dial(float(x[-1] - x[0]) ** 3 * float(data.w.sum()), max(least, 1e-300), 1.0)

    def _resolve(self, data: Scatter, threads: int) -> tuple[Self, list[FitWarning]]:
        if self.max_rss is None:
            return super()._resolve(data, threads)
        return self._with_parameter(lam_for_rss(data, self.max_rss, threads)), []

    def _matching_df(self, data: Scatter, df: float, threads: int) -> Self:
        return self._with_parameter(_core.spline_lambda(data.sites.x, data.w, df))

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        lam, is_at_bound = best_lam(data, criterion, threads)
        return self._with_parameter(lam), is_at_bound

    def _press(self, data: Scatter, fit: Smoothed, threads: int) -> float:
        table = _core.spline_press(data.native(), np.array([self.lam]), threads)
        return float(data.scores(table).press[0])

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SplineMap:
        assert self.lam is not None
        return SplineMap(sites.x, w, self.lam, threads)


class SplineMap(SiteMap):
    """A spline with its sites, weights and lam."""

    is_least_squares = True

    def __init__(self, x: Floats, w: Floats, lam: float, threads: int) -> None:
        super().__init__(x, w, threads)
        self.lam = lam

    def smooth(self, y: Floats) -> Curves:
        values, slopes, self.reach = _core.spline_fit(self.x, self.w, y, self.lam, self.threads)
        return Curves(values, slopes)

    def _reach(self) -> Floats:
        self.smooth(self.w[None])
        return self.reach

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        return _core.hermite(self.x, *curves, at, self.threads)

    def score(self, data: Scatter, with_press: bool) -> Scores:
        lams = np.array([self.lam])
        scores = data.scores(_core.spline_scores(self.x, self.w, data.y, lams, self.threads))
        if not with_press:
            return scores
        return scores._replace(
            press=data.scores(_core.spline_press(data.native(), lams, self.threads)).press
        )

    def trace(self) -> float:
        return _core.spline_df(self.x, self.w, self.lam)

    def transposed(self, v: Floats) -> Floats:
        return np.asarray(self.w * self.smooth((v / self.w)[None]).values[0])

    def rows(self, at: Floats) -> Floats:
        """By symmetry, row / w is the fit to a unit of w y put at the point with no weight."""
        out = np.ones((len(at), len(self.x)))
        tiny = 1e-30 * float(self.w.min())
        for k, point in enumerate(at if len(self.x) > 1 else ()):
            place = int(np.searchsorted(self.x, point))
            if place < len(self.x) and self.x[place] == point:
                out[k] = self.transposed(np.eye(1, len(self.x), place)[0])
                continue
            x, w = np.insert(self.x, place, point), np.insert(self.w, place, tiny)
            fit = _core.spline_fit(x, w, np.eye(1, len(x), place) / tiny, self.lam, self.threads)[0]
            out[k] = self.w * np.delete(fit[0], place)
        return out

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        if at is None and not derivative:
            return self.reach if method == "bayes" else self._site_variance
        if derivative > 1:
            raise ValueError("Standard errors are for derivative 0 or 1.")
        return self._probe(self.w, at, derivative, 1 if method == "bayes" else 2)

    @cached_property
    def _site_variance(self) -> Floats:
        return self._probe(self.w, None, 0, 2)

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        return self.variance(at, "frequentist", derivative)

    def noise_variance(self, at: Floats | None, noise: Floats, derivative: int) -> Floats:
        if derivative > 1:
            return self.variance(at, "frequentist", derivative)
        return self._probe(self.w, at, derivative, 2, noise * self.w)

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        return self._probe(y, at, order, 0)

    def _probe(
        self, y: Floats, at: Floats | None, derivative: int, part: int, noise: Floats | None = None
    ) -> Floats:
        points = None if at is None else Sites.find(at, self.threads)
        x = self.x if points is None else points.x
        found = _core.spline_probe(self.x, self.w, y, noise, self.lam, x, derivative, self.threads)[
            part
        ]
        return found if points is None else points.expand(found, self.threads)
