"""How each kind of smoother takes part in the core's backfitting loop."""

from __future__ import annotations

import dataclasses
from typing import Protocol

import numpy as np

from backfit import _core
from backfit._additive.model import Problem
from backfit._additive.solution import SmootherEstimate
from backfit._data.types import Floats, Ints
from backfit._smoothers.base import Smoothed, Smoother
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.planes import PlaneFitter, plane_at
from backfit._smoothers.running import RunningLine, RunningMean
from backfit._smoothers.sites import Scatter, observed_rows
from backfit._smoothers.spline import Spline, SplineMap

_CHECKED_SWEEPS = (2, 6)  # after which a binned smoother measures its error
_ADAPTING_SWEEPS, _ADAPTING_STEPS = 30, 10


class Plan(Protocol):
    """A recipe for the core, and the way back from its result."""

    def native(self) -> _core.SmootherPlan: ...

    def curve(
        self, x: Floats, w: Floats, values: Floats, slopes: Floats, lam: float
    ) -> SmootherEstimate: ...


def plan_for(smoother: Smoother, x: Floats, holds_line: bool, problem: Problem) -> Plan:
    """The smoother must not be automatic."""
    if isinstance(smoother, Spline):
        return _SplinePlan(smoother, x, problem)
    if isinstance(smoother, RunningLine | RunningMean):
        return _RunningPlan(smoother, x, problem)
    return _CalledPlan(smoother, x, holds_line, problem)


class TermSites:
    """The sites of the rows where a term's predictors are observed."""

    def __init__(self, smoother: Smoother, x: Floats, problem: Problem) -> None:
        self._smoother, self._threads = smoother, problem.threads
        seen = observed_rows(x)
        self.seen: Ints | slice = slice(None) if seen is None else seen
        self.sites = smoother._sites(x[self.seen], self._threads, problem.is_exact)
        self.site = np.full(len(x), -1, np.int32)
        self.site[self.seen] = self.sites.of_rows(self.sites.rows)

    def scatter(self, y: Floats | None, w: Floats | None) -> Scatter:
        """From values for all rows of the model. Without `y`, only the weights matter."""
        y = np.zeros(self.sites.rows) if y is None else y[self.seen]
        w = None if w is None else np.maximum(w[self.seen], 1e-50 * w.max())
        return self._smoother._collapse(self.sites, y, w, self._threads)


class _SplinePlan:
    def __init__(self, spline: Spline, x: Floats, problem: Problem) -> None:
        self._spline, self._x, self._problem = spline, x, problem

    def native(self) -> _core.SmootherPlan:
        if self._spline.df is not None:
            return _core.SmootherPlan.spline(self._x, self._problem.df_rule, self._spline.df)
        return _core.SmootherPlan.spline(self._x, "lam", self._spline._value)

    def curve(
        self, x: Floats, w: Floats, values: Floats, slopes: Floats, lam: float
    ) -> SmootherEstimate:
        site_map = SplineMap(x, w, lam, self._problem.threads)
        return SmootherEstimate(
            self._spline._with_parameter(lam), site_map, Curves(values[None], slopes[None])
        )


class _RunningPlan:
    def __init__(self, smoother: RunningLine | RunningMean, x: Floats, problem: Problem) -> None:
        # Windows are discrete, so retuning them to the working weights could cycle.
        term = TermSites(smoother, x, problem)
        data = term.scatter(None, problem.prior)
        self._x, self._site, self._fixed = x, term.site, smoother._resolve(data, problem.threads)[0]
        self._map = self._fixed._bind(data.sites, data.w, data.w, problem.threads)

    def native(self) -> _core.SmootherPlan:
        windows = self._map.rank, self._map.half_width, self._map.degree
        return _core.SmootherPlan.running(self._x, self._fixed._merges_ties, *windows)

    def curve(
        self, x: Floats, w: Floats, values: Floats, slopes: Floats, lam: float
    ) -> SmootherEstimate:
        return SmootherEstimate(
            self._fixed, self._map.reweighted(w), Curves(values[None], slopes[None]), self._site
        )


class _CalledPlan:
    """Any other smoother. The core calls it with the partial residuals of the observed rows."""

    def __init__(self, smoother: Smoother, x: Floats, holds_line: bool, problem: Problem) -> None:
        self._asked, self._holds_line, self._threads = smoother, holds_line, problem.threads
        self._term = TermSites(smoother, x, problem)
        data = self._term.scatter(None, problem.prior)
        self._smoother, self._prior = smoother._resolve(data, self._threads)[0], data.w
        self._map: SiteMap | None = None
        self._steps = self._sweeps = 0

    def native(self) -> _core.SmootherPlan:
        site = self._term.site
        return _core.SmootherPlan.python(np.where(site < 0, np.nan, np.arange(len(site))), self)

    def reweight(self, w: Floats) -> None:
        data = self._term.sites.collapse(w, w, self._threads)
        self._w, self._planes = w, PlaneFitter(data.sites.x, data.w, self._holds_line)
        self._steps, self._sweeps = self._steps + 1, 0
        if self._asked._parameter == "lam" and not self._asked._is_fixed:  # It scales with w.
            self._smoother, self._map = self._asked._resolve(data, self._threads)[0], None
        if self._map is None:
            self._map = self._smoother._bind(data.sites, data.w, self._prior, self._threads)
        else:
            self._map = self._map.reweighted(data.w)

    def smooth(self, wy: Floats) -> Floats:
        self._sweeps += 1
        # A smoother that is not linear may cycle, so at some point its curve is held.
        if self._smoother._is_linear or (
            self._sweeps <= _ADAPTING_SWEEPS and self._steps <= _ADAPTING_STEPS
        ):
            data = self._term.sites.collapse(wy / self._w, self._w, self._threads)
            data = dataclasses.replace(data, y=self._planes.residuals(data.y[None])[0])
            self._last = self._fit(data)
        values, x = self._last.curves.values, self._term.sites.x
        self._removed = self._planes.fit(values)
        return self._term.sites.expand((values - plane_at(self._removed, x, x))[0], self._threads)

    def _fit(self, data: Scatter) -> Smoothed:
        assert self._map is not None
        if not self._smoother._is_linear:
            return self._smoother._fit(data, self._threads)
        curves = self._map.smooth(data.y[None])
        while self._sweeps in _CHECKED_SWEEPS and (finer := self._map.refined(data, curves)):
            self._map, curves = finer, finer.smooth(data.y[None])
        return Smoothed(self._map, curves)

    def curve(
        self, x: Floats, w: Floats, values: Floats, slopes: Floats, lam: float
    ) -> SmootherEstimate:
        site_map, curves = self._last
        is_held = self._sweeps > _ADAPTING_SWEEPS and not self._smoother._is_linear
        note = f"its curve is that of sweep {_ADAPTING_SWEEPS}" if is_held else None
        return SmootherEstimate(
            self._smoother, site_map, curves, self._term.site, self._removed, note=note
        )
