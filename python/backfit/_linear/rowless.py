"""Linear fits without their training rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Column, Numbers
from backfit._data.concurrency import cached_property
from backfit._data.estimability import Estimability
from backfit._data.queries import Query
from backfit._data.rows import RowMap
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points, Variable
from backfit._inference.rowless import FIT_FIGURES, Record, Rowless, needs_rows
from backfit._linear.fit import LinearFit
from backfit._linear.min_mse_fit import MinMseFit
from backfit._linear.model import LinearModel
from backfit._linear.penalized_fit import ComponentsFit, PenalizedFit
from backfit._linear.robust_fit import RobustFit
from backfit._linear.subsets import SubsetsFit
from backfit._linear.wls import WeightedFit


class RowlessState(NamedTuple):
    """All that predictions and their errors need."""

    record: Record
    model: LinearModel
    coef: Floats  # of the centred columns
    level: float
    is_absent: Flags
    roots: dict[str, Floats | str]  # of the covariance by each method, or why there is none
    null: Floats | None  # the direction that the data do not determine
    extremes: Points  # of the numeric predictors
    method: Any = None  # of `wls` alone, like `detail`
    detail: Any = None

    data = solution = idle = property(needs_rows)  # type: ignore[misc]


class RowlessLinearFit(Rowless, LinearFit, figures=(*FIT_FIGURES, "vif")):
    """A `LinearFit` that was saved with ``rows=False``."""

    _state: Any

    @classmethod
    def _state_of(cls, fit: Any) -> RowlessState:
        roots = {method: _root(fit, method) for method in ("frequentist", "bayes", "jackknife")}
        points, used = fit._data.points, {encoder.variable for encoder in fit._model.encoders}
        extremes: dict[Variable, Column] = {
            variable: Numbers(np.array(column.extremes()))
            for variable, column in points.columns.items()
            if variable in used and isinstance(column, Numbers)
        }
        return RowlessState(
            cls._record_of(fit),
            fit._model,
            fit._centred_coef,
            fit._level,
            fit._is_absent,
            roots,
            fit._estimability.null,
            Points(extremes, 2),
        )

    _model = property(lambda self: self._state.model)
    _centred_coef = property(lambda self: self._state.coef)
    _level = property(lambda self: self._state.level)
    _is_absent = property(lambda self: self._state.is_absent)

    @cached_property
    def _cov_root(self) -> Floats:
        return self._root("frequentist")

    @cached_property
    def _training(self) -> Query:
        return Query(RowMap(2), self._state.extremes, None)

    @cached_property
    def _estimability(self) -> Estimability:
        return Estimability.known(self._model.matrix, self._state.null)

    def _root(self, method: str) -> Floats:
        if isinstance(root := self._state.roots[method], str):
            raise ValueError(root)
        return np.asarray(root)

    def _se(self, query: Query, method: str | None) -> Floats:
        root = self._root(self._method(method))
        return np.asarray(np.sqrt(query.collect(lambda points: self._model.spread(points, root))))

    def _query(self, new: Any, *settings: Any, **more: Any) -> Query:
        return needs_rows() if new is None else super()._query(new, *settings, **more)


def _root(fit: LinearFit, method: str) -> Floats | str:
    try:
        return fit._root(method)
    except ValueError as error:  # A row of leverage 1 has no jackknife.
        return str(error)


class RowlessPenalizedFit(RowlessLinearFit, PenalizedFit, figures=("lam", "standardized_coef")):
    """A `PenalizedFit` that was saved with ``rows=False``."""


class RowlessComponentsFit(RowlessLinearFit, ComponentsFit, figures=("components",)):
    """A `ComponentsFit` that was saved with ``rows=False``."""


class RowlessRobustFit(RowlessLinearFit, RobustFit, figures=("scale", "iterations", "criterion")):
    """A `RobustFit` that was saved with ``rows=False``."""


class RowlessSubsetsFit(RowlessLinearFit, SubsetsFit, figures=("selected", "subsets")):
    """A `SubsetsFit` that was saved with ``rows=False``."""


class RowlessWeightedFit(RowlessLinearFit, WeightedFit):
    """A `WeightedFit` that was saved with ``rows=False``."""

    @classmethod
    def _state_of(cls, fit: Any) -> RowlessState:
        method, detail = fit._state.method, fit._detail
        method = method._replace(
            columns=dict.fromkeys(method.columns),  # New rows are read by these names.
            groups=None if method.groups is None else method.groups[:0],
        )
        if detail.spread_model is not None:
            detail = detail._replace(spread_model=detail.spread_model._without_rows())
        return super()._state_of(fit)._replace(method=method, detail=detail)

    _detail = property(lambda self: self._state.detail)


def without_rows(fit: LinearFit) -> RowlessLinearFit:
    """Each class above stands for its last base."""
    kinds = {kind.__bases__[-1]: kind for kind in RowlessLinearFit.__subclasses__()}
    kind = kinds.get(type(fit), RowlessLinearFit)
    return kind(kind._state_of(fit))


class RowlessMinMseFit(Rowless, MinMseFit, figures=("rss", "r2", "press", "cv")):
    """A `MinMseFit` that was saved with ``rows=False``."""

    @classmethod
    def _of(cls, fit: MinMseFit) -> RowlessMinMseFit:
        return cls(fit._state._replace(full=without_rows(fit.full), record=cls._record_of(fit)))
