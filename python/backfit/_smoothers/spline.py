"""The cubic smoothing spline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from backfit import _core
from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._inference.criteria import Criterion
from backfit._smoothers.base import Curves, SiteMap, Smoother
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.spline_search import best_lam


@dataclass(frozen=True, kw_only=True, repr=False)
class Spline(Smoother):
    """The cubic smoothing spline, with a knot at every distinct x, exact at any size.

    It minimizes ``sum(w * (y - f(x))**2) + lam * integral(f''(x)**2)``, and is linear beyond the
    data. Give at most one of the three settings.

    Parameters
    ----------
    lam : float, optional
        The smoothing parameter, in the units of x (seconds, for dates). 0 interpolates, and
        infinity gives the least-squares line.
    df : float, optional
        The trace of the smoother matrix, from 2 to the number of distinct x.
    select : {"reml", "gcv", "cv", "cp"}, optional
        The criterion that chooses `lam`; by default REML.
    """

    lam: float | None = None
    df: float | None = None
    select: str | None = None

    _parameter = "lam"
    _criteria = ("reml", "gcv", "cv", "cp")
    _keeps_lines = True
    _is_penalized = True

    def __post_init__(self) -> None:
        self._check_settings()
        if self.lam is not None:
            check_number("lam", self.lam, 0, bounds="[]")

    def _matching_df(self, data: Scatter, df: float, threads: int) -> Self:
        return self._with_parameter(_core.spline_lambda(data.sites.x, data.w, df))

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        lam, is_at_bound = best_lam(data, criterion, threads)
        return self._with_parameter(lam), is_at_bound

    def _press(self, data: Scatter, threads: int) -> float:
        table = _core.spline_press(data.native(), np.array([self.lam]), threads)
        return float(data.scores(table).press[0])

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> SplineMap:
        assert self.lam is not None
        return SplineMap(sites.x, w, self.lam, threads)

    def _evaluate(self, x: Floats, curves: Curves, at: Floats, threads: int) -> Floats:
        return _core.hermite(x, curves.values, curves.slopes, at, threads)

    def _plan(
        self, x: Floats, w: Floats | None, df_rule: str, threads: int
    ) -> tuple[Self, _core.SmootherPlan]:
        if self.df is not None:
            return self, _core.SmootherPlan.spline(x, df_rule, self.df)
        assert self.lam is not None
        return self, _core.SmootherPlan.spline(x, "lam", self.lam)


class SplineMap(SiteMap):
    """A spline with its sites, weights and lam."""

    def __init__(self, x: Floats, w: Floats, lam: float, threads: int) -> None:
        super().__init__(x, w, threads)
        self.lam = lam

    def smooth(self, y: Floats) -> tuple[Curves, Floats]:
        values, slopes, reach = _core.spline_fit(self.x, self.w, y, self.lam, self.threads)
        return Curves(values, slopes), reach

    def trace(self) -> float:
        return _core.spline_df(self.x, self.w, self.lam)

    def transposed(self, v: Floats) -> Floats:
        return np.asarray(self.w * self.smooth((v / self.w)[None])[0].values[0])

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
        if derivative > 1:
            raise ValueError("Standard errors are for derivative 0 or 1.")
        return self._probe(self.w, at, derivative, 1 if method == "bayes" else 2)

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        return self._probe(y, at, order, 0)

    def _probe(self, y: Floats, at: Floats | None, derivative: int, part: int) -> Floats:
        points = None if at is None else Sites.find(at, self.threads)
        x = self.x if points is None else points.x
        found = _core.spline_probe(self.x, self.w, y, self.lam, x, derivative, self.threads)[part]
        return found if points is None else points.expand(found, self.threads)
