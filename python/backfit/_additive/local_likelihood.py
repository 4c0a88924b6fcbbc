"""Local likelihood: a small generalized linear model around each point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from backfit._additive.families import (
    Distribution,
    Family,
    NegativeBinomial,
    Tweedie,
    resolve_family,
    response_values,
)
from backfit._additive.family_fit import FamilyFit, Working
from backfit._additive.links import Link
from backfit._additive.local_scoring import (
    LocalSolution,
    choose_window,
    deleted_deviance,
    fit_closely,
)
from backfit._data.columns import Numbers
from backfit._data.concurrency import cached_property
from backfit._data.convert import to_column
from backfit._data.rows import RowMap
from backfit._data.settings import check_choice, check_flag, thread_count
from backfit._data.types import Floats, Ints, inner, weighted_mean
from backfit._data.warnings import BoundaryWarning, FitWarning, SeparationWarning, announce
from backfit._inference.prediction import observation_weights
from backfit._inference.resampling import take
from backfit._report.summary import Summary
from backfit._smoothers.base import Smoothed
from backfit._smoothers.copies import chosen_without_copies
from backfit._smoothers.kernel import Kernel
from backfit._smoothers.loess import Loess
from backfit._smoothers.maps import Curves
from backfit._smoothers.procedure import Outcome
from backfit._smoothers.scatterplot import Columns, Query, Scatterplot, read_scatterplot
from backfit._smoothers.smoothed import SiteFit, SmoothState


def local_likelihood(
    x: Any,
    y: Any,
    smoother: Loess | Kernel | None = None,
    *,
    family: str | Family | NegativeBinomial | Tweedie = "gaussian",
    link: str | Link | None = None,
    weights: Any = None,
    missing: str = "raise",
    exact: bool = False,
    threads: int | None = None,
) -> LocalLikelihoodFit:
    """Fit a polynomial GLM in a window around each point (Tibshirani and Hastie 1987).

    Parameters
    ----------
    x : array_like
        One or several predictors, as in `smooth`.
    y : array_like
        The response, as in `gam`. For rates, give the counts over their exposures, and those as
        `weights`.
    smoother : Loess or Kernel, optional
        The windows and the degree; by default ``Loess()``. Its criteria use the deviance; with a
        known dispersion the default is "cp", which is AIC. `df` refers to the plain smoother.
    family, link, weights
        As in `gam`. A negative binomial needs its shape.
    missing, exact, threads
        As in `smooth`.

    Returns
    -------
    LocalLikelihoodFit

    Warns
    -----
    SeparationWarning
        If the likelihood in some window has no maximum, as when it holds only zeros.

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.kyphosis()
    >>> x, y = data["age"], data["kyphosis"]
    >>> fit = bf.local_likelihood(x, y, bf.Loess(span=0.7), family="binomial")
    >>> fit.predict([100]).round(3)
    array([0.326])
    """
    distribution = resolve_family(family, link)
    if distribution.estimates_shape:
        raise ValueError("Give the shape of the negative binomial: bf.NegativeBinomial(shape=2).")
    smoother = _check_windows(Loess() if smoother is None else smoother)
    column = to_column(y, "y")
    response = Numbers(response_values(column, distribution.levels_of(column, "y"), "y", None))
    name = getattr(y, "name", None)
    plot = read_scatterplot(
        Columns.read(x, "x"),
        response,
        "y",
        name if isinstance(name, str) and name else "y",
        weights,
        missing,
    )
    distribution.check_response(plot.observed.y, "y", plot.observed.rows.used)
    smoother._check_predictors(plot.x, repr(smoother))
    state = _fit(plot, smoother, distribution, check_flag("exact", exact), threads)
    announce(state.observed.doubts)
    return LocalLikelihoodFit(state)


def _fit(
    plot: Scatterplot, asked: Any, distribution: Distribution, is_exact: bool, threads: int | None
) -> _State:
    observed, smoother, count = plot.observed, asked, thread_count(threads)
    sites = smoother._sites(plot.x, count, is_exact)
    data, select, doubts = (
        sites.collapse(observed.y, observed.weights, count),
        None,
        observed.doubts,
    )
    if smoother._is_automatic:
        select = smoother.select or ("gcv" if distribution.dispersion is None else "cp")
        check_choice("select", select, smoother._criteria)
        choice = choose_window(smoother, data, distribution, select, count)
        smoother = smoother._with_parameter(choice.value)
        if choice.is_at_bound:
            doubts += (
                BoundaryWarning("The search ended at the narrowest window that can be fitted."),
            )
    smoother = smoother._resolve(data, count)[0]
    solution = fit_closely(smoother, data, distribution, count)
    surface = solution.surface
    doubts += tuple(_separation(surface.failures))
    doubts += (FitWarning(surface.site_map.doubt),) if surface.site_map.doubt else ()
    smoothed = Smoothed(
        surface.site_map.reweighted(solution.data.w), Curves(surface.at_sites[None], surface.means)
    )
    outcome = Outcome(smoother, solution.data, smoothed, [], None, not surface.failures)
    common = (
        observed._replace(doubts=doubts),
        outcome,
        select,
        plot.idle_x,
        plot.predictors,
        plot.response,
        threads,
    )
    return _State(*common, asked, is_exact, distribution, solution)


def _check_windows(smoother: object) -> Loess | Kernel:
    if not isinstance(smoother, Loess | Kernel):
        raise TypeError(f"smoother must be a Loess or a Kernel, not {smoother!r}.")
    is_signed = isinstance(smoother, Kernel) and smoother.kernel == "minimum_variance"
    if smoother.robust or smoother._is_by_spacing or is_signed:
        raise ValueError(
            f"A likelihood needs plain kernel weights that are not negative, which {smoother!r} "
            "does not give."
        )
    return smoother


def _separation(failures: int) -> list[FitWarning]:
    text = (
        f"The likelihood has no maximum in {failures} of the windows, where the fitted means run "
        "to the edge of their range and standard errors mean nothing. Use wider windows."
    )
    return [SeparationWarning(text)] if failures else []


@dataclass(frozen=True)
class _State(SmoothState):
    family: Distribution
    solution: LocalSolution


class LocalLikelihoodFit(SiteFit, FamilyFit):
    """The result of `local_likelihood`. It cannot be changed, and it pickles.

    Its df and standard errors are those of the plain smoother under the fit's working weights.
    """

    _state: _State

    @cached_property
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link."""
        idle = self._state.idle_x
        return self._per_row(self._working.eta, None if idle is None else self._at(idle))

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian fit is `rss`."""
        return max(self._state.solution.deviance, 0.0)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of a constant fit."""
        y, family = self._observed.y, self._distribution
        if y.min() == y.max():
            return 0.0
        level = family.native()[0].link(weighted_mean(y, self._observed.weights))
        return inner(self._weights, family.deviances(y, np.full(len(y), level), self._threads))

    @cached_property
    def press(self) -> float:
        """The deviance of each row when it is left out, summed, by one scoring step for each."""
        state = self._state
        return deleted_deviance(
            state.solution, self._leverage, state.observed.y, state.observed.weights, state.family
        )

    def predict(
        self, new: Any = None, *, scale: str = "response", extrapolate: str = "extend"
    ) -> Floats:
        """Predict the mean.

        Parameters
        ----------
        new, extrapolate
            As in `SmoothFit.predict`.
        scale : {"response", "link"}, default "response"
            The mean, or the linear predictor.

        Returns
        -------
        numpy.ndarray
        """
        return self._on_scale(self._eta(self._query(new, scale, extrapolate)), scale)

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the predicted mean, at fixed smoothing.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.
        method : {"frequentist", "bayes", "jackknife"}, optional
            As in `SmoothFit.se`.

        Returns
        -------
        numpy.ndarray
        """
        query = self._query(new, scale, extrapolate)
        return self._se_on_scale(
            None if scale == "link" else self._eta(query), self._variance(query, method)
        )

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        weights: Any = None,
        scale: str = "response",
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals, formed on the scale of the link.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.
        level, kind, method, weights, seed
            As in `GamFit.interval`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        query = self._query(new, scale, extrapolate)
        eta, variance = self._eta(query), self._variance(query, method)
        if kind == "prediction":
            w = observation_weights(weights, len(eta), self._observed, new is not None)
            return self._prediction_limits(eta, variance, w, level, scale)
        if kind == "simultaneous":
            limits = self._resampled_band(eta, variance, query.at, level, seed)
        else:
            limits = self._limits(eta, variance, level)
        return limits if scale == "link" else self._distribution.mean_limits(eta, *limits)

    def summary(self) -> Summary:
        """A report on the fit.

        Returns
        -------
        Summary
        """
        title = f"Local likelihood of {self._title}\nFamily {self.family}, link {self.link}"
        return Summary(title, self._facts(), {}, self._notes())

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the data, the fitted mean and its confidence band.

        Parameters
        ----------
        ax, level, points
            As in `SmoothFit.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, Cloud
        from backfit._report.plots import draw
        from backfit._smoothers.panels import smooth_panel

        def band_at(at: Floats, with_limits: bool) -> Band:
            family, eta = self._distribution, self._state.solution.surface.at(at)[0]
            if level is None or not with_limits:
                return Band(at, family.mean(eta, 1), None)
            limits = self._limits(eta, self._variance(Query(at, RowMap(len(at))), None), level)
            return Band(at, family.mean(eta, 1), family.mean_limits(eta, *limits))

        state, cloud = self._state, Cloud(self._x, self._observed.y)
        panel = smooth_panel(
            state.predictors, state.response, cloud, self._fitted, self.df, band_at, points
        )
        return draw([panel], ax, same_scale=False)[0]

    @property
    def _distribution(self) -> Distribution:
        return self._state.family

    @property
    def _working(self) -> Working:
        return self._state.solution.working

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        state, plot = self._state, self._resampled(rows, y)
        asked, rest = state.asked, (state.family, state.is_exact, 1)
        chosen = chosen_without_copies(
            asked, plot, rows, lambda part: _fit(part, asked, *rest).outcome.smoother
        )
        return type(self)(replace(_fit(plot, chosen, *rest), asked=asked, select=state.select))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        return self._distribution.mean(self._state.solution.surface.at(take(source._x, rows))[0], 1)

    def _at(self, points: Floats) -> Floats:
        eta, failures = self._state.solution.surface.at(points)
        announce(_separation(failures * self.converged))
        return eta

    def _eta(self, query: Query) -> Floats:
        return (
            self.linear_predictor.copy()
            if query.at is None
            else query.rows.spread(self._at(query.at))
        )
