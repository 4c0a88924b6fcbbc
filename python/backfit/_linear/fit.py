"""A fitted linear model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice
from backfit._data.types import Floats, read_only
from backfit._inference.bands import simultaneous_multiplier
from backfit._inference.contrasts import coefficient_table
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_quantile, f_tail, two_sided_quantile
from backfit._inference.prediction import observation_weights
from backfit._linear import variance_tests
from backfit._linear.solved import SolvedFit
from backfit._report.summary import Summary
from backfit._report.table import Table

_BAND_POINTS = 2000


class LinearFit(SolvedFit):
    """The result of `lm`, and the base of other linear fits. It cannot be changed, and pickles."""

    @cached_property
    def coef(self) -> Floats:
        """The intercept, then the coefficients in the data's units. Aliased ones are 0."""
        return read_only(self._model.uncentred(self._centred_coef))

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        return self._model.names

    @cached_property
    def cov(self) -> Floats:
        """The frequentist covariance of `coef`, with NaN for those not estimated."""
        root, is_absent = self._model.uncentred(self._cov_root), self._is_absent
        cov = root @ root.T
        cov[is_absent] = cov[:, is_absent] = np.nan
        return read_only(cov)

    @property
    def coef_se(self) -> Floats:
        """The standard errors of `coef`."""
        return read_only(np.sqrt(self.cov.diagonal()))

    def coef_interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Confidence intervals for `coef`, from Student's t on `df_err` degrees of freedom.

        Parameters
        ----------
        level : float, default 0.95
            The coverage. For a penalized fit it is of the expected, biased coefficients.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        reach = two_sided_quantile(level, self._scale_df) * self.coef_se
        return self.coef - reach, self.coef + reach

    @cached_property
    def vif(self) -> Floats:
        """The variance inflation factor of each coefficient after the intercept."""
        first, projector = int(self._model.has_intercept), self._state.solution.projector
        found = np.sum(projector.to_coef**2, axis=1) * self._lengths**2
        return read_only(np.where(self._is_absent, np.nan, found)[first:])

    @property
    def adj_r2(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        return 1 - (1 - self.r2) * (self.n - 1) / self.df_err if self.df_err else math.nan

    @cached_property
    def f_statistic(self) -> float:
        """Wald's F for all coefficients after the intercept being zero, under `cov`."""
        coef, root = self._centred_coef[self._is_tested], self._cov_root[self._is_tested]
        if len(coef) == 0 or np.isnan(root).any():
            return math.nan
        if not root.any():
            return math.inf if coef.any() else math.nan
        sizes = np.linalg.norm(root, axis=1).clip(1e-300)
        solved, _, rank, _ = np.linalg.lstsq(root / sizes[:, None], coef / sizes, rcond=1e-13)
        return float(solved @ solved / rank)

    def predict(
        self,
        new: Any = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict the mean.

        Parameters
        ----------
        new : data frame, dict or array, optional
            Columns are matched by name, or by position if the fit was on an array. By default the
            rows of the data.
        scale : {"response", "link"}, default "response"
            The two are the same for a linear model.
        offset : array_like, optional
            Needed if the fit was given its offset as an array.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            For a numeric predictor beyond its training range: follow the formula, hold it at the
            end of the range, or refuse.

        Returns
        -------
        numpy.ndarray
        """
        return self._mean(self._query(new, scale, offset, extrapolate))

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the predicted mean.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `predict`.
        method : {"frequentist", "bayes", "jackknife"}, optional
            "frequentist" follows `cov`. "bayes", the default for a penalized fit, allows for its
            bias. "jackknife" does not assume a constant variance.

        Returns
        -------
        numpy.ndarray
        """
        return self._se(self._query(new, scale, offset, extrapolate), method)

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        weights: Any = None,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals, from Student's t on `df_err` degrees of freedom.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            For the mean at each point, for a new observation, or for all the means at once. Beyond
            2,000 points the last is Working and Hotelling's band, which holds everywhere.
        method : str, optional
            As in `se`.
        weights : array_like, optional
            Of the new observations. By default 1, or at the data each row's own; after `wls`, those
            of its variance function.
        seed : int, default 0
            For the simulation behind a simultaneous band.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        query = self._query(new, scale, offset, extrapolate)
        centre, se = self._mean(query), self._se(query, method)
        multiplier = two_sided_quantile(level, self._scale_df)
        if kind == "prediction":
            if weights is None and new is not None:
                weights = self._new_weights(new, centre)
            w = observation_weights(weights, len(centre), self._observed, query.is_new)
            se = np.sqrt(se**2 + (self.dispersion if self._knows_dispersion else self.sigma2) / w)
        elif kind == "simultaneous" and query.points.size > _BAND_POINTS:
            rank = max(int(np.sum(~self._is_absent)), 1)
            multiplier = math.sqrt(rank * f_quantile(level, rank, self._scale_df))
        elif kind == "simultaneous" and self._scale_df > 0:
            root = self._model.columns(query.points).T @ self._root(self._method(method))
            multiplier = simultaneous_multiplier(root, level, self._scale_df, seed)
        return centre - multiplier * se, centre + multiplier * se

    def breusch_pagan(self, on: Any = None, *, studentize: bool = False) -> Table:
        """Test for a variance that changes with some columns (Breusch and Pagan 1979).

        Parameters
        ----------
        on : str, array_like or a list of them, optional
            "fitted", names from `coef_names`, or values for each row. By default all the model's.
        studentize : bool, default False
            Use Koenker's ``n R^2``, which does not assume normal errors.

        Returns
        -------
        Table
            One row, with ``statistic``, ``df`` and ``p_value``.
        """
        keys = (
            on
            if isinstance(on, list | tuple)
            and not np.isscalar(on[0] if on and not isinstance(on[0], str) else [])
            else [on]
        )
        columns = (
            list(self._model.columns(self._data.points))
            if on is None
            else [self._values(key) for key in keys]
        )
        return variance_tests.breusch_pagan(self._scaled_errors, columns, studentize)

    def brown_forsythe(self, by: Any = "fitted", *, cut: float | None = None) -> Table:
        """Test whether the residuals spread equally in some groups (Brown and Forsythe 1974).

        Parameters
        ----------
        by : str or array_like, default "fitted"
            "fitted", a name from `coef_names`, or a number or label for each row. Labels make a
            group each, and numbers two groups.
        cut : float, optional
            The numbers up to this form the first group; by default their median.

        Returns
        -------
        Table
            One row, with ``statistic``, ``df``, ``df_err`` and ``p_value``. For two groups the
            statistic is t, positive if the first spreads more, and for more it is F.
        """
        return variance_tests.brown_forsythe(self._scaled_errors, self._column(by), cut)

    def summary(self) -> Summary:
        """A report on the fit, with a table of the coefficients.

        Returns
        -------
        Summary
        """
        table = coefficient_table(
            self.coef_names, self.coef, self.coef_se, self._scale_df, "Coefficients"
        )
        lower, upper = self.coef_interval()
        vif = np.append([np.nan] * self._model.has_intercept, self.vif)
        columns = {name: table[name] for name in table} | {
            "lower": lower,
            "upper": upper,
            "vif": vif,
        }
        tables = {
            "coefficients": Table(columns, "Coefficients, with 95% intervals"),
            **self._more_tables(),
        }
        return Summary(f"{self._title}: {self._label}", self._facts(), tables, self._notes())

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the data and the fit against the one predictor; with more, y against the fit.

        Parameters
        ----------
        ax, level, points
            As in `SmoothFit.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._linear.panels import fit_panel
        from backfit._report.plots import draw

        return draw([fit_panel(self, level, points)], ax, same_scale=False)[0]

    def plot_residuals(self, *, ax: Any = None) -> Any:
        """Draw normal quantiles; and the residuals, their size and y, each against the fit.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Four axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._linear.checks import check_panels
        from backfit._report.plots import draw

        residuals = ratio(self._scaled_errors, self._error_scale)
        panels = check_panels(
            self, residuals, "scaled residual", self._fitted, "fitted value", self._model.response
        )
        return draw(panels, ax, same_scale=False)[0].figure

    def _facts(self) -> dict[str, float | str]:
        facts = super()._facts() | {"Adjusted R-squared": self.adj_r2}
        if self._is_penalized or self._chose_smoothness:
            return facts
        p_value = f_tail(self.f_statistic, int(self._is_tested.sum()), self._scale_df)
        return facts | {"F": self.f_statistic, "p-value of F": p_value}

    def _without_rows(self) -> LinearFit:
        from backfit._linear.rowless import without_rows

        return without_rows(self)

    def _more_tables(self) -> dict[str, Table]:
        return {}

    def _new_weights(self, new: Any, means: Floats) -> Floats | None:
        return None
