"""Local regression, computed exactly at every point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.metric import Metric, scaled
from backfit._smoothers.spans import SpacedSpan, Span

# In the order of the core's enumerations.
KERNELS = ("gaussian", "epanechnikov", "minimum_variance", "tricube", "box", "butler")
WEIGHTINGS = ("least_squares", "priestley_chao", "gasser_muller", "uniform", "triangular")


class LocalRule(NamedTuple):
    """The radius is `bandwidth`; or, given a `mass`, that times the distance that holds it."""

    kernel: str
    weighting: str
    degree: int
    bandwidth: float
    mass: float | None = None

    @property
    def is_by_spacing(self) -> bool:
        """Whether the sites count by the gaps between them, and not by their weights."""
        return self.weighting in ("priestley_chao", "gasser_muller")

    @property
    def has_step(self) -> bool:
        """Whether the weights jump at the edge of a window."""
        return self.weighting == "uniform" or self.kernel in ("box", "minimum_variance")

    @property
    def is_gaussian_mean(self) -> bool:
        """Whether the core can fit the sites by pairs, several times faster."""
        return self[:3] == ("gaussian", "least_squares", 0) and self.mass is None

    @property
    def is_by_rank(self) -> bool:
        return self.weighting in ("uniform", "triangular")


class Neighbours:
    """The part of a local smoother that does not depend on the weights."""

    def __init__(
        self, rule: LocalRule, z: Floats, masses: Floats | None, spread: Floats | None = None
    ) -> None:
        self.rule, self.z, self.spread = rule, z, None if rule.is_by_rank else spread
        self.masses = np.broadcast_to(1.0, len(z)) if masses is None else masses
        self._own: Floats | None = None

    def radii(self, at: Floats | None, threads: int) -> Floats:
        """At the points or at the sites; or one radius for all."""
        rule = self.rule
        if rule.mass is None:
            return np.array([rule.bandwidth])
        if at is None:
            self._own = self.radii(self.z, threads) if self._own is None else self._own
            return self._own
        found = _core.neighbour_radii(self.z, self.masses, self.spread, rule.mass, at, threads)
        return found * rule.bandwidth


class Spacing(NamedTuple):
    """The stretch of the axis that each site stands for."""

    lengths: Floats
    edges: Floats

    @classmethod
    def of(cls, x: Floats, weighting: str) -> Spacing:
        if weighting == "priestley_chao":
            edges = np.append(x, x[-1])
        else:
            edges = np.concatenate([x[:1], x[:-1] + np.diff(x) / 2, x[-1:]])
        return cls(np.maximum(np.diff(edges), 1e-100 * (x[-1] - x[0] or 1)), edges)


class LocalFit(NamedTuple):
    """One entry for each target."""

    values: Floats
    reach: Floats  # over the weight that a source counts with
    variance: Floats
    deleted: Floats


class LocalMap(SiteMap):
    """The state of a curve is the response itself. `z` are the sites in the metric."""

    def __init__(
        self,
        x: Floats,
        w: Floats,
        z: Floats,
        near: Neighbours,
        spacing: Spacing | None,
        metric: Metric | None,
        threads: int,
    ) -> None:
        super().__init__(x, w, threads)
        self.z, self.near, self.spacing, self.metric = z, near, spacing, metric

    @property
    def counted(self) -> Floats:
        """The weight that each site counts with in a window."""
        return self.w if self.spacing is None else self.spacing.lengths

    @cached_property
    def sources(self) -> _core.LocalSources:
        rule = self.near.rule
        extra = self.near.masses if rule.is_by_rank else None
        if self.spacing is not None and rule.weighting == "gasser_muller":
            extra = self.spacing.edges
        codes = KERNELS.index(rule.kernel), WEIGHTINGS.index(rule.weighting)
        return _core.LocalSources(
            self.z, self.counted, extra, *codes, rule.degree, rule.mass or 0, self.threads
        )

    def fit_at(
        self,
        z: Floats,
        radii: Floats,
        y: Floats | None = None,
        derivative: int = 0,
        own: Ints | None = None,
        with_variance: bool = False,
        noise: Floats | None = None,
    ) -> LocalFit:
        """The core's pass over points in the metric."""
        if derivative > self.near.rule.degree or (derivative and self.z.size > len(self.z)):
            super().derivative(self.w, z, derivative)
        y = np.empty((0, len(self.w))) if y is None else y
        noise = 1 / self.w if with_variance else noise
        return LocalFit(*self.sources.fit(z, radii, derivative, y, noise, own, self.threads))

    def targets(self, at: Floats | None) -> tuple[Floats, Floats]:
        """The points, or the sites, in the metric and with their radii."""
        z = None if at is None else scaled(at, self.metric)
        return self.z if z is None else z, self.near.radii(z, self.threads)

    def smooth(self, y: Floats) -> Curves:
        if len(y) == 1 and (rule := self.near.rule).is_gaussian_mean:
            values, self.reach, _ = self.sources.gaussian_means(
                rule.bandwidth, y[0], False, self.threads
            )
            return Curves(values[None], y)
        found = self.fit_at(*self.targets(None), y)
        self.reach = found.reach * (self.counted / self.w)
        return Curves(found.values, y)

    def _reach(self) -> Floats:
        if self.near.rule.is_gaussian_mean:
            self.smooth(self.w[None])
            return self.reach
        return self.fit_at(*self.targets(None)).reach * (self.counted / self.w)

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        return self.fit_at(*self.targets(at), curves.state).values

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        return np.asarray(self.fit_at(*self.targets(at), y[None], order).values[0])

    def deleted(self, y: Floats) -> Floats | None:
        own = np.flatnonzero(np.abs(1 - self.w * self.reach) < 1e-5)
        if len(own) == 0:
            return None
        z, radii = self.targets(None)
        out = np.full(len(y), np.nan)
        out[own] = self.fit_at(z[own], radii[own % len(radii)], y[None], own=own).deleted
        return out

    def span(self, trace: float, x: Floats) -> Span:
        plain = super().span(trace, x)
        return plain if self.spacing is None else SpacedSpan(plain, self.x, self.counted / self.w)

    def transposed(self, v: Floats) -> Floats:
        return self.sources.transposed(*self.targets(None), v, self.threads)

    def rows(self, at: Floats) -> Floats:
        return self.sources.rows(*self.targets(at), 0, self.threads)

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        return self.noise_variance(at, 1 / self.w, derivative)

    def noise_variance(self, at: Floats | None, noise: Floats, derivative: int) -> Floats:
        return self.fit_at(*self.targets(at), None, derivative, noise=noise).variance
