"""What a fitted smoother holds, and how it serves the statistics that all fits share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import thread_count
from backfit._data.types import Floats, Ints
from backfit._inference.criteria import criterion_label
from backfit._inference.fit import Fit
from backfit._inference.influence import REPLACED, REWEIGHTED
from backfit._inference.resampling import Observed, take
from backfit._inference.scale import deletion_gain
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.operator import SmootherOperator
from backfit._smoothers.procedure import Outcome
from backfit._smoothers.scatterplot import Predictors, Query, Scatterplot


@dataclass(frozen=True)
class SmoothState:
    """All that a smoother's fit holds."""

    observed: Observed
    outcome: Outcome
    select: str | None
    idle_x: Floats | None
    predictors: Predictors
    response: str
    threads: int | None
    asked: Smoother
    is_exact: bool

    @staticmethod
    def of(
        plot: Scatterplot, outcome: Outcome, asked: Smoother, is_exact: bool, threads: int | None
    ) -> SmoothState:
        observed = plot.observed._replace(doubts=(*plot.observed.doubts, *outcome.doubts))
        select = asked._select if asked._is_automatic else None
        return SmoothState(
            observed,
            outcome,
            select,
            plot.idle_x,
            plot.predictors,
            plot.response,
            threads,
            asked,
            is_exact,
        )


class SiteFit(Fit):
    """A fit whose operator is a map of sites."""

    _state: SmoothState

    @property
    def smoother(self) -> Any:
        """The smoother, with its parameter filled in."""
        return self._state.outcome.smoother

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        return self._map.approximation

    @property
    def converged(self) -> bool:
        """Whether any iterations met their tolerance."""
        return self._state.outcome.has_converged

    @property
    def _observed(self) -> Observed:
        return self._state.observed

    @property
    def _label(self) -> str:
        return repr(self.smoother)

    @property
    def _title(self) -> str:
        state = self._state
        chosen = f", chosen by {criterion_label(state.select)}" if state.select else ""
        return f"{state.response} on {', '.join(state.predictors.names)}\n{self._label}{chosen}"

    @property
    def _chose_smoothness(self) -> bool:
        return self._state.select is not None

    @property
    def _smoothers(self) -> list[Any]:
        return [self.smoother]

    @property
    def _threads(self) -> int:
        return thread_count(self._state.threads)

    @property
    def _x(self) -> Floats:
        sites = self._state.outcome.data.sites
        return sites.x[sites.of_rows(self.n)]

    @property
    def _map(self) -> SiteMap:
        return self._state.outcome.smoothed.site_map

    @cached_property
    def _operator(self) -> SmootherOperator:
        data = self._state.outcome.data
        return SmootherOperator(
            data.sites, self._map, self._weights if data.row_w is None else data.row_w
        )

    def _query(self, new: Any, scale: str = "response", extrapolate: str = "extend") -> Query:
        return self._state.predictors.query(new, self._observed.rows, scale, extrapolate)

    def _variance(self, query: Query, method: str | None, derivative: int = 0) -> Floats:
        idle = self._state.idle_x
        at = self._x if query.at is None and derivative and method == "jackknife" else query.at
        used = self._unit_variance(at, method, derivative)
        used = np.where(query.is_held, 0, used) if derivative else used
        if query.at is not None or idle is None:
            return query.rows.spread(used)
        return query.rows.spread(used, self._unit_variance(idle, method, derivative))

    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        query = self._query(new)
        return query.at, query.rows.spread

    @property
    def _is_resistant(self) -> bool:
        outcome = self._state.outcome
        return outcome.influence is not None or outcome.smoother._is_median

    @property
    def _deletion_note(self) -> str | None:
        notes = [super()._deletion_note, self.approximation]
        notes += [REWEIGHTED] * (self._state.outcome.influence is not None)
        notes += [REPLACED] * (not self._map.is_least_squares)
        return "; ".join(filter(None, notes)) or None

    @property
    def _deletion_gain(self) -> float:
        influence = self._state.outcome.influence
        if not self._is_resistant:
            return 1.0
        return deletion_gain(
            self._operator.weights / self._weights,
            None if influence is None else influence.is_huber,
        )

    def _resampled(self, rows: Ints | None, y: Floats | None) -> Scatterplot:
        state = self._state
        x = take(self._x, rows)
        ranges = tuple((float(column.min()), float(column.max())) for column in as_matrix(x).T)
        predictors = state.predictors._replace(ranges=ranges)
        return Scatterplot(x, state.observed.resampled(rows, y), None, predictors, state.response)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return list(as_matrix(self._x).T)
