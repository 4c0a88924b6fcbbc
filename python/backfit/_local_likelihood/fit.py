"""A fit by local likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.rows import RowMap
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, inner, weighted_mean
from backfit._data.warnings import announce
from backfit._families.distribution import (
    Distribution,
)
from backfit._families.fit import FamilyFit, Working
from backfit._inference.prediction import observation_weights
from backfit._inference.resampling import take
from backfit._local_likelihood.scoring import (
    deleted_deviance,
)
from backfit._local_likelihood.solve import LocalState, separation_doubts, solve_locally
from backfit._report.summary import Summary
from backfit._smoothers.copies import chosen_without_copies
from backfit._smoothers.scatterplot import Query
from backfit._smoothers.smoothed import SiteFit


class LocalLikelihoodFit(SiteFit, FamilyFit):
    """The result of `local_likelihood`. It cannot be changed, and it pickles.

    Its df and standard errors are those of the plain smoother under the fit's working weights.
    """

    _state: LocalState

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
            asked, plot, rows, lambda part: solve_locally(part, asked, *rest).outcome.smoother
        )
        return type(self)(
            replace(solve_locally(plot, chosen, *rest), asked=asked, select=state.select)
        )

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        return self._distribution.mean(self._state.solution.surface.at(take(source._x, rows))[0], 1)

    def _at(self, points: Floats) -> Floats:
        eta, failures = self._state.solution.surface.at(points)
        announce(separation_doubts(failures * self.converged))
        return eta

    def _eta(self, query: Query) -> Floats:
        return (
            self.linear_predictor.copy()
            if query.at is None
            else query.rows.spread(self._at(query.at))
        )
