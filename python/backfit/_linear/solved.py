"""What a fitted linear model holds, and how it serves the statistics that all fits share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.columns import Column, Numbers, as_numbers
from backfit._data.concurrency import cached_property
from backfit._data.convert import to_column
from backfit._data.estimability import Estimability
from backfit._data.queries import Query, new_query, numeric_inputs, training_query
from backfit._data.settings import check_choice, nearest
from backfit._data.types import Flags, Floats, Ints, inner, weighted_mean
from backfit._data.variables import Points
from backfit._data.warnings import announce
from backfit._inference.bands import covariance_root
from backfit._inference.fit import Fit
from backfit._inference.influence import checked_deleted
from backfit._inference.resampling import Observed
from backfit._linear.model import LinearData, LinearModel, Method, Solution
from backfit._linear.operator import LinearOperator


class LinearState(NamedTuple):
    """All that a linear fit holds."""

    data: LinearData
    idle: Points | None
    method: Any
    solution: Solution


class SolvedFit(Fit):
    """A method's solution, with the data that it came from."""

    _state: LinearState
    _title = "Linear model"

    @classmethod
    def _solve(cls, data: LinearData, idle: Points | None, method: Method) -> Self:
        fit = cls(LinearState(data, idle, method, method.solve(data)))
        announce(fit._observed.doubts)
        return fit

    @property
    def converged(self) -> bool:
        """Whether any iterations met their tolerance."""
        return self._state.solution.converged

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of a constant and any offset."""
        spread = self._data.y - self._data.y[0]
        spread -= weighted_mean(spread, self._observed.weights)
        return inner(self._weights * spread, spread)

    @property
    def _data(self) -> LinearData:
        return self._state.data

    @property
    def _model(self) -> LinearModel:
        return self._state.data.model

    @cached_property
    def _observed(self) -> Observed:
        observed = self._data.observed
        return observed._replace(doubts=observed.doubts + self._state.solution.doubts)

    @property
    def _label(self) -> str:
        return self._model.formula

    @cached_property
    def _operator(self) -> LinearOperator:
        return LinearOperator(self._model, self._data.points, self._state.solution.projector)

    @property
    def _errors(self) -> Floats:
        return self._state.solution.errors

    @property
    def _scaled_errors(self) -> Floats:
        return np.sqrt(self._weights) * self._errors

    @cached_property
    def _fitted(self) -> Floats:
        return self._observed.y - self._errors

    @property
    def _idle_fitted(self) -> Floats | None:
        query, idle = self._training, self._observed.rows.idle
        return None if idle is None else (query.collect(self._total) + query.offsets())[idle]

    @property
    def _centred_coef(self) -> Floats:
        return self._state.solution.centred_coef(self._data)

    @property
    def _level(self) -> float:
        return self._data.level

    @property
    def _is_absent(self) -> Flags:
        """The coefficients that were not estimated."""
        return self._state.solution.projector.is_aliased

    @property
    def _is_tested(self) -> Flags:
        return ~self._is_absent & (np.arange(len(self._is_absent)) >= self._model.has_intercept)

    @cached_property
    def _lengths(self) -> Floats:
        """Of the columns, about their means if there is an intercept."""
        columns, w = self._model.columns(self._data.points), self._weights
        if self._model.has_intercept:
            columns -= (columns @ w / w.sum())[:, None]
        return np.asarray(np.sqrt(np.einsum("ij,ij,j->i", columns, columns, w)))

    @property
    def _has_plain_cov(self) -> bool:
        """Whether `cov` is the dispersion times that of the operator."""
        return True

    @cached_property
    def _cov_root(self) -> Floats:
        """For the centred coefficients."""
        return self._plain_root

    @property
    def _plain_root(self) -> Floats:
        return np.asarray(self._state.solution.projector.to_coef * self.dispersion**0.5)

    def _root(self, method: str) -> Floats:
        if method == "jackknife":
            projector, deleted, n = self._operator.projector, checked_deleted(self), self.n
            total = projector.coordinates(deleted)
            spread = projector.noise_covariance(deleted**2) - np.outer(total, total) / n
            return projector.to_coef @ covariance_root((n - 1) / n * spread)
        if method == "bayes" and self._has_plain_cov:
            return np.asarray(self._state.solution.projector.posterior_root * self.dispersion**0.5)
        return self._cov_root

    def _se(self, query: Query, method: str | None) -> Floats:
        chosen, operator = self._method(method), self._operator
        if chosen != "jackknife" and self._has_plain_cov:
            variance = query.collect(
                lambda points: self.dispersion * operator.variance(points, chosen)
            )
        else:
            root = self._root(chosen)
            variance = query.collect(lambda points: operator.spread(points, root))
        return np.asarray(np.sqrt(variance))

    def _total(self, points: Points) -> Floats:
        return self._model.matrix(points).times(self._centred_coef)

    def _mean(self, query: Query) -> Floats:
        return query.collect(self._total) + query.offsets() if query.is_new else self.fitted.copy()

    @cached_property
    def _training(self) -> Query:
        model, data = self._model, self._data
        return training_query(
            model.reader, model.encoders, data.points, self._state.idle, data.observed.rows
        )

    @cached_property
    def _estimability(self) -> Estimability:
        is_aliased, model = self._state.solution.projector.is_aliased, self._model
        return Estimability(model.matrix, self._data.points, model.centres, is_aliased, is_aliased)

    def _query(
        self, new: Any, scale: str = "response", offset: Any = None, extrapolate: str = "extend"
    ) -> Query:
        check_choice("scale", scale, ("response", "link"))
        query = new_query(
            self._model.reader, self._model.encoders, self._training, new, offset, extrapolate
        )
        if query.is_new:
            announce(self._estimability.doubts(query.points))
        return query

    def _column(self, key: Any) -> Column:
        """At the fitted rows: the fit, a column by name, or values for the caller's rows."""
        model, rows = self._model, self._observed.rows
        if isinstance(key, str) and key in model.names:
            k = model.names.index(key)
            return Numbers(model.columns(self._data.points)[k] + model.centres[k])
        if isinstance(key, str):
            if key != "fitted":
                raise ValueError(
                    f'{key!r} is neither "fitted" nor in coef_names.{nearest(key, model.names)}'
                )
            return Numbers(self._fitted)
        column = to_column(key, "The variable to test")
        if column.size != rows.size:
            raise ValueError(f"The variable to test has length {column.size}, not {rows.size}.")
        column = column if rows.used is None else column.take(rows.used)
        if column.missing() is not None:
            raise ValueError("The variable to test has missing values in rows that were fitted.")
        return column

    def _values(self, key: Any) -> Floats:
        return as_numbers(self._column(key), "The variable to test").values

    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        query = self._query(new)
        return query.points, query.rows.spread

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        projector = self._operator.projector
        rows = self._model.uncentred(projector.to_coef) @ projector.q
        return self._model.names, rows if projector.w is None else rows * projector.w

    def _leverage_bounds(self) -> tuple[Floats, Floats]:
        projector, w = self._operator.projector, self._operator.weights
        shrinkage = (
            np.ones(len(projector.q)) if projector.shrinkage is None else projector.shrinkage
        )
        is_free = shrinkage > 1 - 1e-12
        free, rest = (w * np.sum(projector.q[part] ** 2, axis=0) for part in (is_free, ~is_free))
        return free + rest * shrinkage.min(initial=1), free + rest * shrinkage[~is_free].max(
            initial=0
        )

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        data, method = self._data.resampled(rows, y), self._state.method
        return type(self)(LinearState(data, None, method, method.solve(data)))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        points = source._data.points.take(rows)
        offset = self._model.reader.offset(points)
        return self._total(points) + (0 if offset is None else offset)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return numeric_inputs(self._model.encoders, self._data.points)
