"""A fitted scatterplot smoother."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import as_numbers, check_same_kind
from backfit._data.convert import to_column
from backfit._data.rows import RowMap, complete_rows, limit_to_range
from backfit._data.settings import check_choice, check_count, thread_count
from backfit._data.types import Floats
from backfit._inference.fit import Fit, Observed
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary
from backfit._smoothers.base import Curves, SiteMap, Smoother
from backfit._smoothers.operator import SmootherOperator
from backfit._smoothers.sites import Scatter


class SmoothState(NamedTuple):
    """All that a smoother's fit holds."""

    observed: Observed
    smoother: Smoother
    select: str | None
    data: Scatter
    curves: Curves  # of y less its centre
    reach: Floats
    idle_x: Floats | None
    x_kind: str
    labels: tuple[str, str]
    threads: int | None
    missing: str


class _Query(NamedTuple):
    at: Floats | None  # None stands for the fitted rows
    rows: RowMap
    derivative: int
    is_held: Any = False  # where extrapolate="constant" has flattened the curve


class SmoothFit(Fit):
    """The result of `smooth`. It cannot be changed, and it pickles."""

    _state: SmoothState

    @property
    def smoother(self) -> Any:
        """The smoother, with its parameter filled in."""
        return self._state.smoother

    @property
    def lam(self) -> float | None:
        """The smoothing parameter of a spline (infinity for a line), else None."""
        return getattr(self.smoother, "lam", None)

    @cached_property
    def press(self) -> float:
        """The weighted squared error of each row when left out, summed, at fixed smoothing."""
        direct = self._state.smoother._press(self._state.data, self._threads)
        return super().press if direct is None else direct

    def predict(
        self,
        new: Any = None,
        *,
        derivative: int = 0,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """The fit, or a derivative of it, at any points.

        Parameters
        ----------
        new : array_like, optional
            Values of x; by default those of the data.
        derivative : {0, 1, 2}, default 0
            For splines. With dates, derivatives are per second.
        scale : {"response", "link"}, default "response"
            The two are the same for a smoother.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            Beyond the data: follow the smoother's own formula, hold the end value, or refuse.

        Returns
        -------
        numpy.ndarray
        """
        return self._predict(self._query(new, derivative, scale, extrapolate))

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        derivative: int = 0,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the fit, or of a spline's slope, at fixed smoothing.

        Parameters
        ----------
        new : array_like, optional
            Values of x; by default those of the data.
        method : {"bayes", "frequentist"}, optional
            "bayes", the default for splines, allows for the bias of smoothing.
        derivative, scale, extrapolate
            As in `predict`; `derivative` is 0 or 1.

        Returns
        -------
        numpy.ndarray
        """
        query = self._query(new, derivative, scale, extrapolate)
        return np.asarray(np.sqrt(self.dispersion * self._variance(query, method)))

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        weights: Any = None,
        derivative: int = 0,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> tuple[Floats, Floats]:
        """Pointwise intervals, from Student's t on `df_err` degrees of freedom.

        Parameters
        ----------
        new : array_like, optional
            Values of x; by default those of the data.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction"}, default "confidence"
            For the curve, or for a new observation.
        method : {"bayes", "frequentist"}, optional
            As in `se`.
        weights : array_like, optional
            Of the new observations. By default 1, or at the data each row's own.
        derivative, scale, extrapolate
            As in `se`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction"))
        query = self._query(new, derivative, scale, extrapolate)
        variance = self._variance(query, method)
        if kind == "prediction":
            if derivative:
                raise ValueError(
                    "A derivative is never observed, so it has no prediction interval."
                )
            w = observation_weights(weights, query.rows.size, self._observed, new is not None)
            variance = variance + 1 / w
        return self._limits(self._predict(query), variance, level)

    def summary(self) -> Summary:
        """A report on the fit.

        Returns
        -------
        Summary
        """
        state = self._state
        chosen = f", chosen by {state.select.upper()}" if state.select else ""
        facts = {
            "Rows": self.n,
            "Distinct x": int(np.count_nonzero(np.diff(state.data.sites.x))) + 1,
            "df": self.df,
            "df for error": self.df_err,
            "Residual sd": float(np.sqrt(self.sigma2)),
            "R-squared": self.r2,
            "CV": self.cv,
            "GCV": self.gcv,
        }
        title = f"Smooth of {state.labels[1]} on {state.labels[0]}\n{self._label}{chosen}"
        return Summary(title, facts, {}, self._notes())

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the data, the fit and its confidence band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float or None, default 0.95
            The coverage of the band, or None for no band.
        points : bool, default True
            Draw the observations (at most 5,000), or else a rug.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, Cloud, CurvePanel, grid_over
        from backfit._report.plots import draw

        state = self._state
        grid = grid_over(state.data.sites.x, self.df)
        query = _Query(grid, RowMap(len(grid)), 0)
        centre = self._predict(query)
        limits = None if level is None else self._limits(centre, self._variance(query, None), level)
        cloud = Cloud(self._x, self._observed.y) if points else None
        bands, rug = [Band(grid, centre, limits)], None if points else self._x
        return draw(
            [CurvePanel(*state.labels, bands, cloud, rug, state.x_kind == "date")],
            ax,
            same_scale=False,
        )[0]

    @property
    def _observed(self) -> Observed:
        return self._state.observed

    @property
    def _label(self) -> str:
        return repr(self.smoother)

    @property
    def _is_penalized(self) -> bool:
        return self._state.smoother._is_penalized

    @property
    def _chose_smoothness(self) -> bool:
        return self._state.select is not None

    @property
    def _threads(self) -> int:
        return thread_count(self._state.threads)

    @property
    def _x(self) -> Floats:
        sites = self._state.data.sites
        return sites.expand(sites.x, self._threads)

    @property
    def _map(self) -> SiteMap:
        data = self._state.data
        return self._state.smoother._bind(data.sites, data.w, data.w, self._threads)

    @cached_property
    def _operator(self) -> SmootherOperator:
        return SmootherOperator(self._state.data.sites, self._map, self._state.reach, self._weights)

    @cached_property
    def _fitted(self) -> Floats:
        state = self._state
        return state.data.sites.expand(state.curves.values[0], self._threads, state.data.centre)

    @property
    def _idle_fitted(self) -> Floats | None:
        return None if self._state.idle_x is None else self._curve(self._state.idle_x, 0)

    def _curve(self, at: Floats, derivative: int) -> Floats:
        state, data = self._state, self._state.data
        if derivative:
            return self._map.derivative(data.y, at, derivative)
        return np.asarray(
            data.centre + state.smoother._evaluate(data.sites.x, state.curves, at, self._threads)[0]
        )

    def _query(self, new: Any, derivative: int, scale: str, extrapolate: str) -> _Query:
        derivative = check_count("derivative", derivative, 0, 2)
        check_choice("scale", scale, ("response", "link"))
        check_choice("extrapolate", extrapolate, ("extend", "constant", "raise"))
        if new is None:
            return _Query(None, self._observed.rows, derivative)
        column = as_numbers(to_column(new, "new"), "new")
        check_same_kind("x", column, self._state.x_kind)
        way_out = 'Remove it, or fit with missing="drop" to get NaN there.'
        rows = complete_rows(
            {"new": column}, column.size, way_out if self._state.missing == "raise" else None
        )
        given = column.values if rows.used is None else column.values[rows.used]
        x = self._state.data.sites.x
        at = limit_to_range(given, x[0], x[-1], extrapolate, "new", rows.used)
        return _Query(at, rows, derivative, derivative > 0 and at != given)

    def _predict(self, query: _Query) -> Floats:
        if query.at is not None:
            return query.rows.spread(
                np.where(query.is_held, 0, self._curve(query.at, query.derivative))
            )
        if not query.derivative:
            return self.fitted.copy()
        idle = self._state.idle_x
        at_idle = None if idle is None else self._curve(idle, query.derivative)
        return query.rows.spread(self._curve(self._x, query.derivative), at_idle)

    def _variance(self, query: _Query, method: str | None) -> Floats:
        method, idle = self._method(method), self._state.idle_x
        used = np.where(
            query.is_held, 0, self._operator.variance(query.at, method, query.derivative)
        )
        if query.at is not None or idle is None:
            return query.rows.spread(used)
        return query.rows.spread(used, self._operator.variance(idle, method, query.derivative))
