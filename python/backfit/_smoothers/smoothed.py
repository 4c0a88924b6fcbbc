"""What a fitted smoother holds, and how it serves the statistics that all fits share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from backfit._data.settings import thread_count
from backfit._data.types import Floats
from backfit._inference.fit import Fit, Observed
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.operator import SmootherOperator
from backfit._smoothers.procedure import Outcome
from backfit._smoothers.scatterplot import Predictors, Query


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
        chosen = f", chosen by {state.select.upper()}" if state.select else ""
        return f"{state.response} on {', '.join(state.predictors.names)}\n{self._label}{chosen}"

    @property
    def _chose_smoothness(self) -> bool:
        return self._state.select is not None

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
        chosen, idle = self._method(method), self._state.idle_x
        used = self._operator.variance(query.at, chosen, derivative)
        used = np.where(query.is_held, 0, used) if derivative else used
        if query.at is not None or idle is None:
            return query.rows.spread(used)
        return query.rows.spread(used, self._operator.variance(idle, chosen, derivative))
