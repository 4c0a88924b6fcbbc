"""The local likelihood at the rows and elsewhere, and the choice of its window."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from backfit._data.types import Floats, inner, weighted_mean
from backfit._families.distribution import Distribution
from backfit._families.fit import Working
from backfit._inference.criteria import Scores, ratio
from backfit._smoothers.binned import BinnedMap
from backfit._smoothers.local import LocalMap
from backfit._smoothers.metric import scaled
from backfit._smoothers.sites import Scatter
from backfit._smoothers.tuning import Choice, Search
from backfit._smoothers.windowed import Windowed

_CLEAR_GAIN = 10  # in an information criterion


class LocalSurface:
    """The linear predictor that the windows of a map give. The map has the prior weights."""

    def __init__(self, site_map: LocalMap | BinnedMap, data: Scatter, family: Distribution) -> None:
        self.site_map, self._family, y = site_map, family, data.row_y
        self._start = _valid_constant(family, y, data.row_w)
        means = data.sites.sums(y if data.row_w is None else data.row_w * y) / data.w
        self._ends = y.min(), y.max()
        self.means = site_map.means(means[None]) if isinstance(site_map, BinnedMap) else means[None]
        if isinstance(site_map, BinnedMap):
            found = self._solve(
                site_map.inner, self.means, site_map.patches.targets, site_map.radii
            )
            self.at_sites = site_map.patches.at_rows(found[:1])[0]
        else:
            found = self._solve(site_map, self.means, *site_map.targets(None))
            self.at_sites = found[0]
        self.at_targets, self.failures = found[:1], int(found[1].sum())

    def _solve(self, own: LocalMap, means: Floats, z: Floats, radii: Floats) -> Floats:
        y = means[0].clip(*self._ends)  # Rounding must not leave the family's range.
        return own.sources.likelihood(z, radii, y, *self._family.native(), self._start, own.threads)

    def direct(self, own: LocalMap, means: Floats, z: Floats, radii: Floats) -> Floats:
        """The linear predictor at points in the metric, as one row."""
        return self._solve(own, means, z, radii)[:1]

    def at(self, points: Floats) -> tuple[Floats, int]:
        """The linear predictor, and the number of further windows that have no maximum."""
        site_map, failures = self.site_map, [0]

        def direct(z: Floats, radii: Floats) -> Floats:
            own = site_map.inner if isinstance(site_map, BinnedMap) else site_map
            found = self._solve(own, self.means, z, radii)
            failures.append(int(found[1].sum()))
            return found[:1]

        if isinstance(site_map, BinnedMap):
            eta = site_map.anywhere(self.at_targets, scaled(points, site_map.metric), direct)
        else:
            eta = direct(*site_map.targets(points))
        return eta[0], sum(failures)


def _valid_constant(family: Distribution, y: Floats, w: Floats | None) -> float:
    link = family.native()[0]
    for guess in (weighted_mean(y, w), float(np.abs(y).mean()), 0.5):
        level = link.link(guess)
        if math.isfinite(level) and np.isfinite(family.deviances(y[:1], np.array([level]), 1)[0]):
            return level
    raise ValueError(f"The {family.link_name} link does not suit the mean of the response.")


class LocalSolution(NamedTuple):
    """A fit, with the data under its working weights."""

    surface: LocalSurface
    working: Working
    data: Scatter
    deviance: float


def fit_locally(
    site_map: LocalMap | BinnedMap, data: Scatter, family: Distribution
) -> LocalSolution:
    """Fit in the windows of the map."""
    threads, y = site_map.threads, data.row_y
    surface = LocalSurface(site_map, data, family)
    eta = data.sites.expand(surface.at_sites, threads)
    mean, complement, slope = family.inverse(eta, threads)
    variance, deviances = family.native()[1].evaluate(y, mean, complement)
    prior = np.ones(len(y)) if data.row_w is None else data.row_w
    w = np.nan_to_num(prior * ratio(slope**2, variance), posinf=0)
    residual = ratio(np.where(y == 1, complement, y - mean), slope)
    working = Working(eta, np.maximum(w, 1e-30 * w.max() + 1e-200), residual)
    return LocalSolution(
        surface, working, data.sites.collapse(eta, working.w, threads), inner(prior, deviances)
    )


def fit_closely(
    smoother: Windowed, data: Scatter, family: Distribution, threads: int
) -> LocalSolution:
    """Refine any binning until it is close enough."""
    site_map: LocalMap | BinnedMap | None = smoother._bind(data.sites, data.w, data.w, threads)
    while site_map is not None:
        solution = fit_locally(site_map, data, family)
        surface, (eta, w, residual) = solution[:2]
        if not isinstance(site_map, BinnedMap) or surface.failures:
            break
        dispersion = family.dispersion or inner(w * residual, residual) / len(w)
        noise, floor = dispersion * data.w.sum() / w.sum(), (2e-5 * float(eta.std())) ** 2 + 1e-20
        site_map = site_map.finer(surface.means, surface.at_targets, surface.direct, noise, floor)
    return solution


def deleted_deviance(
    solution: LocalSolution, leverage: Floats, y: Floats, prior: Floats | None, family: Distribution
) -> float:
    """Each row's deviance when it is left out, by one scoring step, summed."""
    if leverage.max() > 1 - 1e-10:
        return math.nan
    eta, _, residual = solution.working
    deviances = family.deviances(y, eta - residual * leverage / (1 - leverage), 1)
    return float(deviances.sum() if prior is None else inner(prior, deviances))


def choose_window(
    smoother: Windowed, data: Scatter, family: Distribution, name: str, threads: int
) -> Choice:
    """By a criterion on the deviance.

    Windows with no maximum are avoided, unless that costs much of the fit, as it does if one
    stretch of zeros holds the windows wide everywhere.
    """

    @cache
    def trial(value: Any) -> tuple[Scores, int]:
        site_map = smoother._with_parameter(value)._bind(data.sites, data.w, data.w, threads)
        solution = fit_locally(site_map, data, family)
        if not math.isfinite(solution.deviance):
            return unfit, 1
        reach = data.sites.expand(site_map.reweighted(solution.data.w).reach, threads)
        leverage, press = solution.working.w * reach, math.nan
        if name == "cv":
            press = deleted_deviance(solution, leverage, data.row_y, data.row_w, family)
        scores = Scores.of(float(leverage.sum()), solution.deviance, press)
        return scores if np.isfinite(leverage).all() else unfit, solution.surface.failures

    def score(value: Any) -> Scores:
        return trial(value)[0]

    def score_if_finite(value: Any) -> Scores:
        scores, failures = trial(value)
        if failures:
            vetoed.append(value)
        return unfit if failures else scores

    unfit, vetoed = Scores.of(math.inf, math.inf, math.inf), list[Any]()
    dial, criterion = smoother._dial(data, threads)._replace(far_df=50), data.criterion(name)
    criterion = criterion._replace(
        rounding=1e-13 * float(data.w.sum()) * (not family.is_least_squares) + criterion.rounding
    )
    if name == "cp":
        sigma2 = family.dispersion
        if sigma2 is None:
            by_gcv = score(choose_window(smoother, data, family, "gcv", threads).value)
            sigma2 = float(by_gcv.rss[0] / (criterion.size - by_gcv.df[0]))
        criterion = criterion._replace(sigma2=sigma2)
    safe = Search(dial, score_if_finite, criterion, len(data.w)).choice()
    if not (vetoed and math.isfinite(safe.df)):
        return safe
    # Windows with no maximum are slow to fit, so this scan stops soon after its best.
    free = Search(dial._replace(far_df=0), score, criterion, len(data.w))
    deviance = float(score(safe.value).rss[0])
    dispersion = family.dispersion or deviance / (criterion.size - safe.df)
    scores = score(dial.value(dial.scan[free.place]))
    drop, added = deviance - float(scores.rss[0]), max(free.df - safe.df, 1)
    if drop <= dispersion * (2 * added + _CLEAR_GAIN):
        return safe
    # The df of a window at the edge of the range are a rough count, so they are charged as by BIC.
    if drop > dispersion * (math.log(criterion.size) * added + _CLEAR_GAIN):
        return free.choice()
    return safe._replace(is_at_bound=True)
