"""A fitted generalized additive model."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from backfit._additive import refits, robust_shares
from backfit._data.concurrency import cached_property
from backfit._data.partitions import is_dask, lazily
from backfit._data.settings import check_choice
from backfit._data.types import Floats, read_only
from backfit._gam.link_estimate import LinkEstimate
from backfit._gam.solved_model import SolvedModel
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary


class GamFit(SolvedModel):
    """The result of `gam`. It cannot be changed, and it pickles."""

    @property
    def shape(self) -> float | None:
        """The shape of a negative binomial, else None."""
        return self._state.problem.family.shape

    @cached_property
    def robust_weights(self) -> Floats:
        """The factor, from 0 to 1, by which robust refits multiplied each row's weight."""
        return self._per_row(robust_shares(self._state.problem, self._state.solution).copy(), 0.0)

    @property
    def scale(self) -> float | None:
        """Under ``robust=True``, the `sigma` that was given or estimated; else None."""
        tapered = self._state.solution.tapered
        return None if tapered is None else tapered[0]

    @property
    def link_estimate(self) -> LinkEstimate | None:
        """The link with its profile and its test, if it was estimated; else None."""
        solution = self._state.solution
        if solution.link_search is None:
            return None
        return LinkEstimate((solution.link_search, solution.family, solution.eta, self._scale_df))

    @property
    def coef(self) -> Floats:
        """The intercept, then the coefficients of each term in the data's units.

        A plain smooth term has the slopes of its weighted least-squares line or plane; `te`, random
        effects and splines with further settings have none. Aliased coefficients are 0.
        """
        return read_only(self._effects.coef)

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        names = [name for term in self._state.terms for name in term.product.names()]
        return ["Intercept", *names] if self._state.problem.has_intercept else names

    @cached_property
    def cov(self) -> Floats:
        """The frequentist covariance of `coef`, with NaN for aliased coefficients."""
        return read_only(self.dispersion * self._effects.coef_covariance)

    @cached_property
    def coef_se(self) -> Floats:
        """The standard errors of `coef`."""
        return read_only(np.sqrt(np.diag(self.cov).clip(0)))

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian fit is `rss`."""
        return max(self._state.solution.deviance, 0.0)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the intercept and the offset alone."""
        return refits.null_deviance(self._state.problem)

    @cached_property
    def press(self) -> float:
        """The deviance of each row when it is left out, summed, at fixed smoothing.

        Unless the fit is by least squares, up to 500 rows are refitted one by one; with more, or
        with terms that have no `smoother`, each deletion takes one scoring step.
        """
        state = self._state
        if state.problem.family.is_least_squares:
            return super().press
        return refits.deleted_deviance(state.problem, state.terms, state.solution, self._leverage)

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
            rows of the data. A Dask frame or array gives a lazy Dask series or array.
        scale : {"response", "link"}, default "response"
            The mean, or the linear predictor.
        offset : array_like, optional
            Needed if the fit was given its offset as an array.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            For a numeric predictor beyond its training range: follow the term's own formula
            (linear, for splines), hold it at the end of the range, or refuse.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("scale", scale, ("response", "link"))
        if is_dask(new):
            settings = {"scale": scale, "offset": offset, "extrapolate": extrapolate}
            return cast("Floats", lazily(self.predict, new, 0, **settings))
        eta = self._eta_of_table(new) if offset is None and extrapolate == "extend" else None
        if eta is None:
            eta = self._eta(self._query(new, offset, extrapolate))
        return self._on_scale(eta, scale)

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
        new : data frame, dict or array, optional
            As in `predict`.
        method : {"bayes", "frequentist", "jackknife"}, optional
            "bayes" allows for the bias of smoothing, and for the uncertainty in smoothing
            parameters that the data chose. It is the default, if all smooth terms are penalized.
            "jackknife" does not rest on the family's variance.
        scale : {"response", "link"}, default "response"
            On the response scale they come from the delta method.
        offset, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("scale", scale, ("response", "link"))
        if is_dask(new):
            settings = {"scale": scale, "offset": offset, "extrapolate": extrapolate}
            return cast("Floats", lazily(self.se, new, 0, method=method, **settings))
        query = self._query(new, offset, extrapolate)
        is_plain = scale == "link" or self._distribution.link == "identity"
        return self._se_on_scale(
            None if is_plain else self._eta(query), self._variance(query, method)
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
        offset: Any = None,
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals, formed on the scale of the link.

        They use Student's t on `df_err` degrees of freedom if the dispersion is estimated.

        Parameters
        ----------
        new : data frame, dict or array, optional
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            For the mean at each point, for a new observation, or for all the means at once.
        method : str, optional
            As in `se`.
        weights : array_like, optional
            Of the new observations. By default 1, or at the data each row's own.
        scale, offset, extrapolate
            As in `predict`.
        seed : int, default 0
            For the simulation behind a simultaneous band.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        check_choice("scale", scale, ("response", "link"))
        if is_dask(new):
            settings = {"scale": scale, "offset": offset, "extrapolate": extrapolate}
            own = {"level": level, "kind": kind, "method": method, "weights": weights}
            lower, upper = lazily(self.interval, new, 2, **own, **settings)
            return lower, upper
        query, family = self._query(new, offset, extrapolate), self._state.problem.family
        eta, variance = self._eta(query), self._variance(query, method)
        if kind == "prediction":
            w = observation_weights(weights, len(eta), self._state.observed, query.is_new)
            return self._prediction_limits(eta, variance, w, level, scale)
        if kind == "simultaneous":
            limits = self._band(None, query, eta, variance, method, level, seed)
        else:
            limits = self._limits(eta, variance, level)
        return limits if scale == "link" else family.mean_limits(eta, *limits)

    def summary(self) -> Summary:
        """A report on the fit, with a table of terms and one of parametric coefficients.

        Returns
        -------
        Summary
        """
        from backfit._gam.summary import summarize

        return summarize(self)

    def plot_residuals(self, *, ax: Any = None) -> Any:
        """Draw four checks of the family and the link.

        They are normal quantiles, the residuals and their size against the linear predictor, and
        the response against the fit. Quantile residuals are used where the family has them.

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

        eta = self._state.solution.eta
        panels = check_panels(
            self, *self._check_residuals(), eta, "linear predictor", self._state.response
        )
        return draw(panels, ax, same_scale=False)[0].figure

    def _eta_of_table(self, new: Any) -> Floats | None:
        """A short cut for a plain array, or None. Whatever is amiss is left to the long way."""
        if type(new) is not np.ndarray or new.dtype != float or self._table_columns is None:
            return None
        table, curves = new[None] if new.ndim == 1 else new, self._effects.curve_sum
        if curves is None or table.shape[1:] != (self._state.reader.width,):
            return None
        return curves.of_table(table, self._table_columns, self._effects.threads)

    @cached_property
    def _table_columns(self) -> list[int] | None:
        """The position of each term's column, if the fit was on an array and reads it as it is."""
        state = self._state
        reader = state.reader
        is_plain = not (
            reader.width is None
            or reader.offsets
            or any(variable.is_expression for variable in reader.variables)
            or set(reader.kinds.values()) != {"number"}
            or len(reader.variables) > len({term.variable for term in state.terms})
            or state.solution.is_aliased.any()
        )
        return [int(term.variable.name[1:]) for term in state.terms] if is_plain else None

    def _without_rows(self) -> GamFit:
        from backfit._gam.rowless import gam_without_rows

        return gam_without_rows(self)

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        return self.coef_names, self._operator.weights_of(self._effects.coef_functional)
