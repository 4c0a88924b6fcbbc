"""A decomposed series."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, inner, read_only, weighted_mean
from backfit._inference.estimate import Frozen
from backfit._report.extras import import_extra
from backfit._report.summary import Summary
from backfit._report.table import Table
from backfit._seasonal.decompose import Parts
from backfit._seasonal.series import Series
from backfit._seasonal.settings import Plan, Season


class StlState(NamedTuple):
    series: Series
    plan: Plan
    periods: tuple[int, ...]  # in the caller's order
    parts: Parts
    notes: tuple[str, ...]


class StlFit(Frozen):
    """The result of `stl`: y = trend + seasonal + regression + residuals.

    Components are read-only arrays, or pandas Series if y had dates. The fit cannot be changed,
    and it pickles.
    """

    _state: StlState

    @property
    def response(self) -> Any:
        """The series, as numbers."""
        return self._dated(self._state.series.y, self._state.series.name)

    @property
    def trend(self) -> Any:
        """The trend, which holds the level of the series."""
        return self._dated(self._state.parts.trend, "trend")

    @property
    def seasonal(self) -> Any:
        """The sum of the seasonal components."""
        return self._dated(self._seasonal, "seasonal")

    @property
    def seasonals(self) -> dict[int, Any]:
        """Each seasonal component, by its period in rows."""
        return {p: self._dated(self._by_period[p], f"seasonal_{p}") for p in self.periods}

    @property
    def regression(self) -> Any:
        """The centred effect of the regressors: 0 if there are none, NaN where one is missing."""
        return self._dated(self._regression, "regression")

    @property
    def fitted(self) -> Any:
        """The sum of `trend`, `seasonal` and `regression`, which also fills the gaps of y."""
        return self._dated(self._fitted, "fitted")

    @property
    def residuals(self) -> Any:
        """The remainder, y less `fitted`."""
        return self._dated(self._residuals, "residuals")

    @property
    def adjusted(self) -> Any:
        """The seasonally adjusted series, y less `seasonal`."""
        return self._dated(self._adjusted, "adjusted")

    @property
    def robust_weights(self) -> Any:
        """The factor, from 0 to 1, by which robust refits multiplied each row's weight."""
        return self._dated(self._shares, "robust_weights")

    @property
    def coef(self) -> Floats:
        """The coefficients of the regressors. There is no intercept."""
        return read_only(self._state.parts.coef)

    @property
    def coef_names(self) -> list[str]:
        """The names of the regressors."""
        return list(self._state.series.regressors)

    @property
    def periods(self) -> tuple[int, ...]:
        """The periods in rows, in the order given."""
        return self._state.periods

    @property
    def seasonal_windows(self) -> tuple[int | str, ...]:
        """The seasonal window of each period."""
        return tuple(season.cycle.size or "periodic" for season in self._seasons)

    @property
    def low_pass_windows(self) -> tuple[int, ...]:
        """The low-pass window of each period."""
        return tuple(season.low_pass.size for season in self._seasons)

    @property
    def trend_window(self) -> int:
        """The window of the trend."""
        return self._state.plan.trend.size

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        rows = self._state.series.rows
        return rows.size if rows.used is None else len(rows.used)

    @cached_property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        series = self._state.series
        errors = series.fitted_rows(self._residuals)
        return inner(errors if series.weights is None else series.weights * errors, errors)

    @cached_property
    def r2(self) -> float:
        """The share of the weighted sum of squares about the mean that the fit explains."""
        series = self._state.series
        total = self._variance(series.y) * self._total_weight
        return 1 - self.rss / total if total > 0 else math.nan

    @property
    def approximation(self) -> str | None:
        """None, since every point is evaluated."""
        return None

    def summary(self) -> Summary:
        """A report on the components, their smoothers and the coefficients.

        A component's ``strength`` is 1 - var(remainder) / var(component + remainder), or 0.

        Returns
        -------
        Summary
        """
        series, plan, _, parts, notes = self._state
        facts: dict[str, float | str] = {"Rows": self.n}
        if self.n < series.rows.size:
            facts["Gaps"] = series.rows.size - self.n
        facts |= {"R-squared": self.r2, "Iterations": plan.iterations}
        if plan.refits:
            rejected = 0 if parts.shares is None else int((parts.shares == 0).sum())
            facts |= {"Robust refits": plan.refits, "Rows rejected": rejected}
        smoothers = [(str(plan.trend.size), str(plan.trend.degree), "")]
        for _, cycle, low in self._seasons:
            settings = (str(cycle.size), str(cycle.degree), f"{low.size}, degree {low.degree}")
            smoothers.append(settings if cycle.size else ("periodic", "", ""))
        components = self._components()
        smoothers += [("", "", "")] * (len(components) - len(smoothers))
        noise = self._variance(self._residuals)
        totals = [self._variance(v + self._residuals) for v in list(components.values())[:-1]]
        floor = 1e-24 * self._variance(series.y)  # Below it, a variance is only rounding.
        strengths = [max(0.0, 1 - noise / total) if total > floor else 0.0 for total in totals]
        columns = {
            "component": list(components),
            **dict(
                zip(("window", "degree", "low_pass"), zip(*smoothers, strict=True), strict=True)
            ),
            "sd": [math.sqrt(self._variance(values)) for values in components.values()],
            "strength": [*strengths, math.nan],
        }
        tables = {"components": Table(columns, "Components")}
        if series.regressors:
            coefficients = {"name": self.coef_names, "coef": self.coef}
            tables["coefficients"] = Table(coefficients, "Coefficients")
        return Summary(self._title, facts, tables, notes)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the series, trend, each seasonal component, any regression part and the remainder.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each panel; by default in a new figure. A single one gets the series and trend.

        Returns
        -------
        matplotlib.figure.Figure, or the axes if they were given
        """
        from backfit._seasonal.plot import draw_components

        series = self._state.series
        panels = [(series.name, series.y), *self._components().items()]
        return draw_components(panels, series.dates, self._shares == 0, ax)

    def __repr__(self) -> str:
        return f"<StlFit: {self._title}, {self.n} rows>"

    @property
    def _title(self) -> str:
        periods = "s" * (len(self.periods) > 1) + " " + ", ".join(map(str, self.periods))
        return f"STL of {self._state.series.name}, period{periods}"

    @property
    def _seasons(self) -> list[Season]:
        return sorted(self._state.plan.seasons, key=lambda s: self.periods.index(s.period))

    @property
    def _by_period(self) -> dict[int, Floats]:
        return dict(zip(sorted(self.periods), self._state.parts.seasonals, strict=True))

    def _components(self) -> dict[str, Floats]:
        found = {"trend": self._state.parts.trend}
        found |= {f"seasonal {period}": self._by_period[period] for period in self.periods}
        if self.coef_names:
            found["regression"] = self._regression
        return found | {"remainder": self._residuals}

    @cached_property
    def _seasonal(self) -> Floats:
        first, *others = self._state.parts.seasonals
        return sum(others, first)

    @cached_property
    def _regression(self) -> Floats:
        series, parts = self._state.series, self._state.parts
        terms = zip(parts.coef, series.regressors.values(), parts.centres, strict=True)
        return sum((b * (x - centre) for b, x, centre in terms), np.zeros(series.rows.size))

    @cached_property
    def _fitted(self) -> Floats:
        smooth = self._state.parts.trend + self._seasonal
        return smooth + self._regression if self.coef_names else smooth

    @cached_property
    def _residuals(self) -> Floats:
        return self._state.series.y - self._fitted

    @cached_property
    def _adjusted(self) -> Floats:
        return self._state.series.y - self._seasonal

    @cached_property
    def _shares(self) -> Floats:
        shares = self._state.parts.shares
        return self._state.series.rows.spread(np.ones(self.n) if shares is None else shares, 0.0)

    @property
    def _total_weight(self) -> float:
        weights = self._state.series.weights
        return self.n if weights is None else float(weights.sum())

    def _variance(self, column: Floats) -> float:
        series = self._state.series
        values = series.fitted_rows(column)
        values = values - values[0]
        values -= weighted_mean(values, series.weights)
        return float(weighted_mean(values * values, series.weights))

    @cached_property
    def _index(self) -> Any:
        dates = self._state.series.dates
        return None if dates is None else dates.to_index()

    def _dated(self, values: Floats, name: str) -> Any:
        if self._index is None:
            return read_only(values)
        pandas = import_extra("pandas", "all")
        return pandas.Series(values, self._index.copy(), name=name, copy=True)
