"""The whole procedure: least squares, the choice of the smoothness, and that of the mix."""

from __future__ import annotations

import dataclasses
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from backfit._data.types import Floats, Ints
from backfit._data.warnings import FitWarning
from backfit._hatlink.mixing import Mixing
from backfit._hatlink.parts import Parts
from backfit._hatlink.regressors import Regressors
from backfit._hatlink.settings import Settings
from backfit._inference.criteria import PRESS_RULES, Scores, criterion_label
from backfit._inference.resampling import take
from backfit._linear.model import LinearData, project
from backfit._smoothers.base import Smoothed, Smoother
from backfit._smoothers.kernel import Kernel
from backfit._smoothers.metric import as_matrix, scaled
from backfit._smoothers.procedure import Outcome, run_smoother
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.tuning import Search


class Link(NamedTuple):
    """A finished fit."""

    parts: Parts
    mix: float
    regressors: Regressors
    settings: Settings

    @property
    def errors(self) -> Floats:
        return self.parts.errors - self.mix * self.parts.gap

    @property
    def doubts(self) -> tuple[FitWarning, ...]:
        """If least squares is exact, the smoother plays no part."""
        parts = self.parts
        own = () if parts.is_exact and not self.mix else parts.outcome.doubts
        return *parts.data.observed.doubts, *parts.solution.doubts, *own

    def mixing(self) -> Mixing:
        return _mixing(self.parts, self.settings)

    def again(self, rows: Any, y: Floats | None) -> Link:
        """On some of the rows, or on another response."""
        data, settings = (
            self.parts.data,
            self.settings._replace(judged=take(self.settings.judged, rows)),
        )
        if rows is None:
            return link(
                data.resampled(None, y), self.regressors, settings, self.parts.outcome.data.sites
            )
        distinct, w = merged_repeats(rows, data.w)
        if len(distinct) == len(rows) or not settings.is_chosen:
            return link(data.resampled(rows, y), self.regressors, settings)
        observed = data.observed.resampled(distinct, None)._replace(weights=w)
        merged = LinearData(data.model, data.points.take(distinct), observed, 1)
        first = link(
            merged, self.regressors, settings._replace(judged=take(self.settings.judged, distinct))
        )
        fixed = Settings(
            first.parts.outcome.smoother, first.mix, settings.is_residual, settings.is_exact
        )
        return link(data.resampled(rows, y), self.regressors, fixed)._replace(settings=settings)


def merged_repeats(rows: Ints, w: Floats | None) -> tuple[Ints, Floats]:
    """The distinct rows and their total weights. A copy would vouch for a row in a criterion."""
    distinct, counts = np.unique(rows, return_counts=True)
    return distinct, counts * (1.0 if w is None else w[distinct])


def link(
    data: LinearData, regressors: Regressors, settings: Settings, sites: Sites | None = None
) -> Link:
    """`sites` are those of the regressors, if they are known."""
    asked, threads = settings.smoother if regressors.encoders else Kernel(bandwidth=1), data.threads
    if sites is None:
        regressors.check(data.points)
        x = regressors.matrix(data.points)
        _check_predictors(asked, x, regressors)
        sites = asked._sites(x, threads, settings.is_exact)
    solution, offset = project(data, data.basis.projector()), data.model.reader.offset(data.points)
    y = data.observed.y if offset is None else data.observed.y - offset
    scatter = asked._collapse(
        sites, solution.errors if settings.is_residual else y, data.w, threads
    )
    chosen, doubts = _smoothness(asked, scatter, settings, threads)
    parts = Parts(data, solution, run_smoother(chosen, scatter, threads), settings.is_residual)
    parts.outcome.smoothed.site_map.check_linear()
    if (other := _instead(parts, settings)) is not None:
        chosen, doubts = other
        parts = Parts(data, solution, run_smoother(chosen, scatter, threads), settings.is_residual)
    parts.outcome.doubts[:0] = doubts
    mix = settings.mix
    if isinstance(mix, str) and math.isnan(mix := _mixing(parts, settings).best(mix)):
        raise ValueError(
            f"{criterion_label(str(settings.mix))} is undefined for the mix: too few degrees of "
            f"freedom for error are left by {chosen!r} or by the model. Smooth more, or give mix "
            "as a number."
        )
    return Link(parts, float(mix), regressors, settings)


def _mixing(parts: Parts, settings: Settings) -> Mixing:
    return Mixing(parts, settings.judged, settings.df_offset)


def _check_predictors(smoother: Smoother, x: Floats, regressors: Regressors) -> None:
    if x.ndim == 2 and not smoother._takes_several:
        raise ValueError(
            f"{smoother!r} takes one regressor, but there are {', '.join(regressors.names)}. Use "
            'Kernel, Loess or ThinPlate; or name one in regressors=, with form="residual".'
        )
    smoother._check_predictors(x, repr(smoother))


def _smoothness(
    asked: Smoother, data: Scatter, settings: Settings, threads: int
) -> tuple[Smoother, list[FitWarning]]:
    data = dataclasses.replace(data, judged=settings.judged)
    if settings.has_eight_steps and asked._is_automatic:
        return _in_eight_steps(asked, data, threads), []
    return asked._resolve(data, threads)


def _instead(parts: Parts, settings: Settings) -> tuple[Smoother, list[FitWarning]] | None:
    """Another smoothness, if the bounds on the df or the joint search call for one."""
    chosen, data = parts.outcome.smoother, parts.outcome.data
    if settings.is_joint and not parts.is_exact:
        return _jointly(parts, settings)
    if settings.df_bounds is None:
        return None
    df, (low, high) = parts.smoother.trace(), settings.df_bounds
    if low <= df <= high:
        return None
    bound = min(low, len(data.w)) if df < low else high
    return chosen._matching_df(data, bound, parts.data.threads), []


def _jointly(start: Parts, settings: Settings) -> tuple[Smoother, list[FitWarning]] | None:
    """The smoothness at which the criterion, at its best mix, is least."""
    chosen, data, threads = start.outcome.smoother, start.outcome.data, start.data.threads
    name = str(settings.mix)

    def scores_of(parts: Parts) -> Scores:
        mixing = _mixing(parts, settings)
        # The search takes logs, and Cp + n is positive.
        value = mixing.value(name, mixing.best(name)) + parts.n * (name == "cp3")
        return Scores.of(parts.smoother.trace(), math.nan, value)

    def score(value: Any) -> Scores:
        own = chosen._with_parameter(value)
        site_map = own._bind(data.sites, data.w, data.w, threads)
        outcome = Outcome(own, data, Smoothed(site_map, site_map.smooth(data.y[None])), [])
        return scores_of(Parts(start.data, start.solution, outcome, start.is_residual))

    dial, criterion = chosen._dial(data, threads), data.criterion("cv")._replace(rounding=0.0)
    dial = dial._replace(far_df=min(dial.far_df, max(100, 3 * start.smoother.trace())))
    value = Search(dial, score, criterion, len(data.w)).choice().value
    if criterion(score(value))[0] >= criterion(scores_of(start))[0] - 1e-11:
        return None
    return chosen._with_parameter(value), []


def _in_eight_steps(asked: Smoother, data: Scatter, threads: int) -> Smoother:
    """Appendix C of Einsporn (1987), over a with 2 sd^2 = sum of d_ij^2 / (0.05 a n^3)."""
    sites, name = data.sites, asked._select
    z = as_matrix(scaled(sites.x, sites.metric))[sites.of_rows(len(data.row_y))]
    unit = 20 * float(z.var(axis=0).sum()) / len(z) or 1.0
    data = data.without_ends() if name in PRESS_RULES else data
    criterion = asked._criterion(data, name, threads)

    score = asked._scorer(data, criterion.name == "cv", threads)

    @cache
    def value(a: float) -> float:
        return float(criterion(score(math.sqrt(unit / a)))[0])

    low, middle, high = 5.0, 15.0, 25.0
    for _ in range(8):
        best = int(np.argmin([value(low), value(middle), value(high)]))
        if best == 0:
            low, middle, high = (last := max(low / 2, 2 * low - middle)), low, middle
        elif best == 2:
            low, middle, high = middle, high, (last := 2 * high - middle)
        else:
            low, high = (middle, high) if value(low) > value(high) else (low, middle)
            middle = last = (low + high) / 2
    return asked._with_parameter(math.sqrt(unit / last))
