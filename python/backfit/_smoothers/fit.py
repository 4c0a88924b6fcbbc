"""A fitted scatterplot smoother."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.rows import RowMap
from backfit._data.settings import check_choice, check_count
from backfit._data.types import Floats, Ints, inner
from backfit._inference.contrasts import contrast_matrix, contrast_table
from backfit._inference.estimate import Frozen
from backfit._inference.influence import bounds_from_null_space
from backfit._inference.prediction import observation_weights
from backfit._inference.quadratic import whiten
from backfit._inference.resampling import take
from backfit._inference.scale import shares_of
from backfit._report.summary import Summary
from backfit._report.table import Table
from backfit._smoothers.anatomy import Anatomy
from backfit._smoothers.base import Smoother
from backfit._smoothers.copies import chosen_without_copies
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.procedure import Outcome, run_smoother
from backfit._smoothers.projections import CubicMap, PolynomialMap, Projection, StepMap
from backfit._smoothers.scatterplot import Query, Scatterplot
from backfit._smoothers.sites import distinct_up_to
from backfit._smoothers.smoothed import SmoothState


class SmoothFit(Anatomy):
    """The result of `smooth`. It cannot be changed, and it pickles."""

    @property
    def lam(self) -> float | None:
        """The smoothing parameter of a spline (infinity for a line) or of kriging, else None."""
        return self.smoother._value if self.smoother._parameter == "lam" else None

    @cached_property
    def press(self) -> float:
        """The weighted squared error of each row when left out, summed, at fixed smoothing."""
        outcome = self._state.outcome
        if outcome.influence is None:
            return outcome.smoother._press(outcome.data, outcome.smoothed, self._threads)
        data, slack = outcome.data, 1 - self._leverage
        misses = self._errors / np.where(slack > 1e-13, slack, np.nan)
        if slack.min() < 1e-5 and (fits := outcome.smoothed.site_map.deleted(data.y)) is not None:
            # Where one row decides its own fit, the leverage does not tell the fit without it.
            refitted = data.row_y - data.at_rows(fits, self._threads)
            misses = np.where((slack < 1e-5) & ~np.isnan(refitted), refitted, misses)
        return inner(self._weights * misses, misses)

    @cached_property
    def dispersion(self) -> float:
        """The scale that standard errors use: `sigma2`, unless the smoother resists outliers."""
        outcome = self._state.outcome
        if outcome.influence is not None:
            return outcome.influence.pearson() / self.df_err if self.df_err else math.nan
        own = outcome.smoother._dispersion(self._errors, self._weights)
        return self.sigma2 if own is None else own

    @cached_property
    def robust_weights(self) -> Floats:
        """The factor, from 0 to 1, by which robust refits multiplied each row's weight."""
        return self._per_row(shares_of(self._operator.weights, self._weights), 0.0)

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
            Values of x; by default those of the data. Several predictors come as a matrix, or as
            a frame whose columns are matched by name.
        derivative : {0, 1, 2}, default 0
            For splines, polynomials and local polynomials, in one predictor. That of a local
            polynomial is taken in each window. With dates, derivatives are per second.
        scale : {"response", "link"}, default "response"
            The two are the same for a smoother.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            Beyond the data: follow the smoother's own formula, hold the end value, or refuse.

        Returns
        -------
        numpy.ndarray
        """
        return self._predict(self._query(new, scale, extrapolate), _order(derivative))

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        derivative: int = 0,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the fit, or of a derivative, at fixed smoothing.

        Parameters
        ----------
        new : array_like, optional
            As in `predict`.
        method : {"bayes", "frequentist", "jackknife"}, optional
            "bayes" allows for the bias of smoothing. It is the default for splines and kriging.
            "jackknife" does not assume a constant variance.
        derivative, scale, extrapolate
            As in `predict`; for a smoothing spline, `derivative` is 0 or 1.

        Returns
        -------
        numpy.ndarray
        """
        variance = self._variance(self._query(new, scale, extrapolate), method, _order(derivative))
        return np.asarray(np.sqrt(self.dispersion * variance))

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
        band: str = "simulation",
        draws: int | None = None,
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals. Pointwise ones come from Student's t on `df_err` degrees of freedom.

        Parameters
        ----------
        new : array_like, optional
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            For the curve at each point, for a new observation, or for the curve at all at once.
        method : str, optional
            As in `se`.
        weights : array_like, optional
            Of the new observations. By default 1, or at the data each row's own.
        derivative, scale, extrapolate
            As in `se`.
        band : {"simulation", "bootstrap"}, default "simulation"
            A simultaneous band smooths normal errors, or resampled residuals.
        draws : int, optional
            How many times; by default from 4,000 for small data down to 1,000.
        seed : int, default 0
            For those draws.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        check_choice("band", band, ("simulation", "bootstrap"))
        query, derivative = self._query(new, scale, extrapolate), _order(derivative)
        centre, variance = (
            self._predict(query, derivative),
            self._variance(query, method, derivative),
        )
        if kind == "simultaneous":
            errors = self._errors if band == "bootstrap" else None
            at = self._x if query.at is None and derivative else query.at
            return self._resampled_band(
                centre, variance, at, level, seed, derivative=derivative, errors=errors, draws=draws
            )
        if kind == "prediction":
            if derivative:
                raise ValueError(
                    "A derivative is never observed, so it has no prediction interval."
                )
            w = observation_weights(weights, query.rows.size, self._observed, new is not None)
            return self._limits(centre, self.dispersion * variance + self.sigma2 / w, level, 1.0)
        return self._limits(centre, variance, level)

    def contrast(self, new: Any, coefficients: Any, *, level: float = 0.95) -> Table:
        """Linear functionals of the curve, such as a difference, a mean slope or an integral.

        Standard errors are frequentist, at fixed smoothing.

        Parameters
        ----------
        new : array_like
            Points, as in `predict`.
        coefficients : array_like
            One for each point, so that ``contrast([a, b], [-1, 1])`` is ``f(b) - f(a)``; or a
            matrix with one functional in each row.
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        Table
            Columns ``estimate``, ``se``, ``lower``, ``upper``, and ``p_value`` for being zero.
        """
        query = self._query(new)
        if query.at is None or query.rows.used is not None:
            raise ValueError("A contrast needs its points, with none missing.")
        matrix = contrast_matrix(coefficients, len(query.at))
        se = np.sqrt(self.dispersion * self._operator.contrast_variance(query.at, matrix))
        return contrast_table(matrix @ self._curve(query.at, 0), se, level, self._scale_df)

    def summary(self) -> Summary:
        """A report on the fit.

        Returns
        -------
        Summary
        """
        facts: dict[str, float | str] = {
            "Rows": self.n,
            "Distinct x": distinct_up_to(self._map.x, self.n),
        }
        facts |= self._facts() if self._map.is_linear else {"R-squared": self.r2}
        return Summary(f"Smooth of {self._title}", facts, {}, self._notes())

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the data, the fit and its confidence band.

        Two predictors give a contour map, and more give the response against the fit.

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
        from backfit._report.plots import draw

        return draw([self._panel(level, points)], ax, same_scale=False)[0]

    def _panel(self, level: float | None, points: bool) -> Any:
        from backfit._report.panels import Band, Cloud
        from backfit._smoothers.panels import smooth_panel

        def band_at(at: Floats, with_limits: bool) -> Band:
            centre = self._curve(at, 0)
            if level is None or not with_limits:
                return Band(at, centre, None)
            variance = self._variance(Query(at, RowMap(len(at))), None)
            return Band(at, centre, self._limits(centre, variance, level))

        state, cloud = self._state, Cloud(self._x, self._observed.y)
        df = self.df if state.outcome.smoothed.site_map.is_linear else 50
        return smooth_panel(
            state.predictors, state.response, cloud, self._fitted, df, band_at, points
        )

    @property
    def _is_penalized(self) -> bool:
        return self._state.outcome.smoother._is_penalized

    @cached_property
    def _fitted(self) -> Floats:
        data, (_, curves) = self._state.outcome.data, self._state.outcome.smoothed
        return data.at_rows(curves.values[0], self._threads)

    @property
    def _idle_fitted(self) -> Floats | None:
        return None if self._state.idle_x is None else self._curve(self._state.idle_x, 0)

    def _leverage_bounds(self) -> tuple[Floats, Floats]:
        if not self._is_penalized:
            return super()._leverage_bounds()
        if isinstance(self._map, Projection):
            return self._leverage, self._leverage
        w, x = self._operator.weights, as_matrix(self._x)
        free = np.column_stack(
            [np.ones(self.n), *((x - x[0]).T if self.smoother._keeps_lines else ())]
        )
        free *= np.sqrt(w)[:, None]
        q = free @ whiten(free.T @ free, np.empty((free.shape[1], 0)))
        return bounds_from_null_space(self, np.einsum("ij,ij->i", q, q))

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        asked, is_exact = self._state.asked, self._state.is_exact

        def run(smoother: Smoother, plot: Scatterplot) -> Outcome:
            data = smoother._collapse(smoother._sites(plot.x, 1, is_exact), *plot.observed[:2], 1)
            return run_smoother(smoother, data, 1)

        plot = self._resampled(rows, y)
        chosen = chosen_without_copies(asked, plot, rows, lambda part: run(asked, part).smoother)
        return type(self)(SmoothState.of(plot, run(chosen, plot), asked, is_exact, 1))

    def _without_rows(self) -> Frozen:
        from backfit._smoothers.rowless import RowlessSmoothFit

        if not isinstance(self._map, CubicMap | PolynomialMap | StepMap):
            raise ValueError(
                f"{type(self.smoother).__name__} computes its predictions or their errors from the "
                "training rows, so it cannot be saved without them. Use rows=True; or smooth with "
                "RegressionSpline, Polynomial or Bins."
            )
        return RowlessSmoothFit._of(self, self._map)

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        return self._curve(take(source._x, rows), 0)

    def _curve(self, at: Floats, derivative: int) -> Floats:
        data, (site_map, curves) = self._state.outcome.data, self._state.outcome.smoothed
        if derivative:
            return site_map.derivative(data.y, at, derivative)
        return np.asarray(data.centre + site_map.evaluate(curves, at)[0])

    def _predict(self, query: Query, derivative: int) -> Floats:
        if query.at is not None:
            values = self._curve(query.at, derivative)
            return query.rows.spread(np.where(query.is_held, 0, values) if derivative else values)
        if not derivative:
            return self.fitted.copy()
        idle = self._state.idle_x
        at_idle = None if idle is None else self._curve(idle, derivative)
        return query.rows.spread(self._curve(self._x, derivative), at_idle)


def _order(derivative: int) -> int:
    return check_count("derivative", derivative, 0, 2)
