"""A model fitted by Speckman's estimator."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.queries import Query
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, read_only, weighted_mean
from backfit._data.variables import Points
from backfit._inference.contrasts import coefficient_table
from backfit._inference.fit import Fit
from backfit._inference.influence import REPLACED
from backfit._inference.prediction import observation_weights
from backfit._inference.resampling import Observed
from backfit._report.summary import Summary
from backfit._smoothers.fit import SmoothFit
from backfit._speckman.operator import (
    SpeckmanOperator,
    coefficient_names,
    parametric_columns,
)
from backfit._speckman.solve import SpeckmanState, solve_speckman


class SpeckmanFit(Fit):
    """The result of `speckman`. It cannot be changed, and it pickles."""

    _state: SpeckmanState

    @property
    def smoother(self) -> Any:
        """The smoother, with its parameter filled in."""
        return self._state.curve.smoother

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        return self._state.curve.approximation

    @cached_property
    def coef(self) -> Floats:
        """The intercept, beside which the curve has mean zero, then the parametric coefficients."""
        _, curve, coef = self._state
        level = weighted_mean(curve.fitted, self._observed.weights)
        return read_only(np.append(level - self._centres @ coef, coef))

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        return coefficient_names(self._state.model)

    @cached_property
    def cov(self) -> Floats:
        """The covariance of `coef`."""
        rows = self._coefficient_rows()[1]
        return read_only(self.dispersion * (rows / self._weights) @ rows.T)

    @property
    def coef_se(self) -> Floats:
        """The standard errors of `coef`."""
        return read_only(np.sqrt(np.diag(self.cov)))

    def predict(
        self, new: Any = None, *, scale: str = "response", extrapolate: str = "extend"
    ) -> Floats:
        """Predict the mean.

        Parameters
        ----------
        new, scale, extrapolate
            As in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        query = self._query(new, scale, extrapolate)
        return query.collect(self._total) + query.offsets()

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
        method : {"frequentist", "jackknife"}, optional
            The estimator has no posterior.

        Returns
        -------
        numpy.ndarray
        """
        variance = self._variance(self._query(new, scale, extrapolate), method)
        return np.asarray(np.sqrt(self.dispersion * variance))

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
        """Intervals for the mean or for new observations.

        Parameters
        ----------
        new, level, kind, weights, scale, extrapolate, seed
            As in `GamFit.interval`.
        method : str, optional
            As in `se`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        query = self._query(new, scale, extrapolate)
        centre, variance = (
            query.collect(self._total) + query.offsets(),
            self._variance(query, method),
        )
        if kind == "prediction":
            variance += 1 / observation_weights(weights, len(centre), self._observed, query.is_new)
        if kind != "simultaneous":
            return self._limits(centre, variance, level)
        at = query.points if query.is_new else None
        return self._resampled_band(centre, variance, at, level, seed)

    def summary(self) -> Summary:
        """A report on the fit, with a table of the coefficients.

        Returns
        -------
        Summary
        """
        table = coefficient_table(
            self.coef_names, self.coef, self.coef_se, self.df_err, "Coefficients"
        )
        return Summary(
            f"Speckman's estimator: {self._label}",
            self._facts(),
            {"coefficients": table},
            self._notes(),
        )

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the curve with its partial residuals. The band holds the coefficients fixed.

        Parameters
        ----------
        ax, level, points
            As in `SmoothFit.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        model, curve, _ = self._state
        encoders, columns = self._operator._term.encoders, model._state.problem.points.columns
        predictors = curve._state.predictors._replace(
            names=tuple(e.variable.name for e in encoders),
            kinds=tuple(getattr(columns[e.variable], "kind", "number") for e in encoders),
        )
        named = dataclasses.replace(
            curve._state, predictors=predictors, response=self._operator._term.label
        )
        return SmoothFit(named).plot(ax=ax, level=level, points=points)

    @property
    def _observed(self) -> Observed:
        return self._state.model._observed

    @property
    def _label(self) -> str:
        return self._state.model._label

    @property
    def _centres(self) -> Floats:
        terms = (term for term in self._state.model._state.terms if term.smoother is None)
        return np.concatenate([np.empty(0), *(term.product.centres for term in terms)])

    @cached_property
    def _operator(self) -> SpeckmanOperator:
        return SpeckmanOperator(self._state.model, self._state.curve)

    @cached_property
    def _fitted(self) -> Floats:
        return self._observed.y - self._state.curve.residuals

    @property
    def _idle_fitted(self) -> Floats | None:
        idle = self._observed.rows.idle
        return None if idle is None else self.predict()[idle]

    def _query(self, new: Any, scale: str, extrapolate: str) -> Query:
        check_choice("scale", scale, ("response", "link"))
        return self._state.model._query(new, None, extrapolate)

    def _total(self, points: Points) -> Floats:
        model, curve, coef = self._state
        smooth_part = curve._curve(self._operator._term.predictors(points), 0)
        return np.asarray(
            smooth_part + np.einsum("i,ij->j", coef, parametric_columns(model, points))
        )

    def _variance(self, query: Query, method: str | None) -> Floats:
        return query.collect(lambda points: self._unit_variance(points, method))

    @property
    def _deletion_note(self) -> str:
        return REPLACED

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        to_coef = self._operator.to_coef
        return self.coef_names, np.vstack(
            [self._operator.to_level() - self._centres @ to_coef, to_coef]
        )

    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        return self._state.model._points_of(new)

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        return type(self)(solve_speckman(self._state.model._refit(rows, y)))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        model = source._state.model._state
        points = model.problem.points.take(rows)
        offset = model.reader.offset(points)
        return self._total(points) + (0 if offset is None else offset)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return self._state.model._numeric_inputs
