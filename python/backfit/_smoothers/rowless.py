"""A regression smoother without its training rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._data.rows import RowMap
from backfit._data.types import Floats
from backfit._inference.rowless import FIT_FIGURES, Record, Rowless, needs_rows
from backfit._smoothers.fit import SmoothFit
from backfit._smoothers.projections import Projection
from backfit._smoothers.scatterplot import Predictors, Query


class RowlessState(NamedTuple):
    """A basis, its coefficients, and their covariance over the dispersion."""

    record: Record
    predictors: Predictors
    response: str
    basis: Projection
    centre: float
    coef: Floats
    covariance: Floats

    outcome = idle_x = select = property(needs_rows)  # type: ignore[misc]


class RowlessSmoothFit(Rowless, SmoothFit, figures=(*FIT_FIGURES, "smoother")):
    """A `SmoothFit` that was saved with ``rows=False``."""

    @classmethod
    def _of(cls, fit: SmoothFit, site_map: Projection) -> RowlessSmoothFit:
        state, outcome = fit._state, fit._state.outcome
        return cls(
            RowlessState(
                cls._record_of(fit),
                state.predictors,
                state.response,
                site_map.on_ends(),
                outcome.data.centre,
                outcome.smoothed.curves.state[0],
                site_map._covariance,
            )
        )

    @property
    def _is_penalized(self) -> bool:
        return False  # With no penalty, the two methods agree.

    def _notes(self) -> list[str]:
        return self.summary().notes

    def _query(self, new: Any, scale: str = "response", extrapolate: str = "extend") -> Query:
        predictors: Predictors = self._state.predictors
        return needs_rows() if new is None else predictors.query(new, RowMap(0), scale, extrapolate)

    def _curve(self, at: Floats, derivative: int) -> Floats:
        values = self._state.basis._basis(at, derivative).times(self._state.coef)
        return np.asarray(values if derivative else self._state.centre + values)

    def _variance(self, query: Query, method: str | None, derivative: int = 0) -> Floats:
        if self._method(method) == "jackknife":
            needs_rows()
        basis = self._state.basis._basis(query.at, derivative)
        found = basis.quadratic_form(self._state.covariance).clip(0)
        return query.rows.spread(np.where(query.is_held, 0, found) if derivative else found)
