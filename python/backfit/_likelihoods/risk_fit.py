"""What the fits of survival times and of matched sets share."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.queries import Query
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, read_only
from backfit._inference.resampling import take
from backfit._likelihoods.fit import LikelihoodFit
from backfit._likelihoods.risks import Risks, Sets


class RiskFit(LikelihoodFit):
    """The linear predictor has mean zero under the final working weights."""

    @cached_property
    def response(self) -> Floats:
        """1 for an event or a case, else 0."""
        return self._per_row(self._observed.y.copy(), self._observed.idle_y)

    @cached_property
    def fitted(self) -> Floats:
        """Each row's expected number of events; in a matched set, its chance to be the case."""
        return self._per_row(self._expected, self._idle_expected)

    @cached_property
    def residuals(self) -> Floats:
        """`response` less `fitted`: the martingale residuals."""
        return read_only(self.response - self.fitted)

    def residuals_of(self, kind: str) -> Floats:
        """Residuals of any kind.

        Parameters
        ----------
        kind : {"response", "martingale", "deviance", "working"}
            The first two are `residuals`. Deviance residuals include the root of the weight.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("kind", kind, ("response", "martingale", "deviance", "working"))
        if kind == "working":
            return self._per_row(self._state.solution.residual.copy(), None)
        if kind != "deviance":
            return self.residuals
        y, expected = self._observed.y, self._expected
        squares = 2 * (expected - y - y * np.log(expected.clip(1e-300))).clip(0)
        return self._per_row(np.copysign(np.sqrt(self._weights * squares), y - expected), 0.0)

    def predict(
        self,
        new: Any = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict the hazard or the odds, relative to a row whose linear predictor is zero.

        Parameters
        ----------
        new, offset, extrapolate
            As in `GamFit.predict`.
        scale : {"response", "link"}, default "response"
            That ratio, or its logarithm.

        Returns
        -------
        numpy.ndarray
        """
        return _on_scale(self._eta(self._query(new, offset, extrapolate)) - self._origin, scale)

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of `predict`, from the full information.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `predict`.
        method : {"bayes", "frequentist"}, optional
            As in `GamFit.se`.

        Returns
        -------
        numpy.ndarray
        """
        query = self._query(new, offset, extrapolate)
        slope = 1 if scale == "link" else _on_scale(self._eta(query) - self._origin, scale)
        with np.errstate(over="ignore"):  # Under separation the ratio is at its own cap.
            se = slope * np.sqrt(self._link_variance(query, self._method(method)))
        return np.asarray(np.minimum(se, np.finfo(float).max))

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals for `predict`, formed on the scale of the link.

        Parameters
        ----------
        new, level, method, scale, offset, extrapolate, seed
            As in `GamFit.interval`.
        kind : {"confidence", "simultaneous"}, default "confidence"
            At each point, or at all of them at once.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "simultaneous"))
        lower, upper = self._link_limits(
            self._query(new, offset, extrapolate), level, kind, method, seed
        )
        return _on_scale(lower, scale), _on_scale(upper, scale)

    @property
    def _risks(self) -> Risks:
        found = self._state.problem.coupling
        assert isinstance(found, Risks)
        return found

    @cached_property
    def _sets(self) -> Sets:
        return Sets.of(self._information.native)

    @property
    def _origin(self) -> float:
        return self._information.level

    @property
    def _outcomes(self) -> list[Any]:
        return [self._observed.y, self._risks.strata, self._risks.time]

    @property
    def _family_name(self) -> str:
        return self._state.problem.family.name + ", efron" * self._risks.is_efron

    @property
    def _expected(self) -> Floats:
        """From the score, which is exactly 0 for a row that is never at risk."""
        solution = self._state.solution
        return (self._observed.y - solution.w * solution.residual / self._weights).clip(0)

    @property
    def _idle_expected(self) -> Floats | None:
        idle, rows = self._risks.idle, self._observed.rows.idle
        if idle is None or rows is None:
            return None
        hazard, (strata, times) = np.full(len(rows), np.nan), idle
        for stratum in np.unique(strata[strata >= 0]).tolist():
            own = (strata == stratum) & ~np.isnan(times)
            hazard[own] = self._accumulated(stratum, times[own], self._hazard_steps)
        return np.asarray(hazard * _on_scale(self.linear_predictor[rows], "response"))

    @property
    def _hazard_steps(self) -> Floats:
        sets = self._sets
        steps = sets.hazard + sets.hazard_before
        return steps / sets.weight if self._risks.is_matched else steps

    @cached_property
    def _last_rows(self) -> Ints:
        return np.asarray(self._sets.end.astype(int) - 1)

    @cached_property
    def _set_strata(self) -> Ints:
        return self._risks.strata[self._last_rows]

    def _span(self, stratum: int) -> slice:
        """The stratum's risk sets, from the last time to the first."""
        return slice(*np.searchsorted(self._set_strata, [stratum, stratum + 1]).tolist())

    def _counts_until(self, stratum: int, times: Floats) -> Ints:
        """How many of the stratum's sets each time has reached."""
        return np.searchsorted(
            self._risks.time[self._last_rows[self._span(stratum)]][::-1], times, "right"
        )

    def _accumulated(self, stratum: int, times: Floats, steps: Floats) -> Floats:
        totals = np.append(0, np.cumsum(steps[self._span(stratum)][::-1]))
        return totals[self._counts_until(stratum, times)]

    def _link_variance(self, query: Query, method: str) -> Floats:
        """The level that the operator fits is uncorrelated with the rest."""
        level = 1 / self._information.w.sum()
        return query.collect(lambda at: (self._operator.variance(at, method) - level).clip(0))

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        rows = np.arange(self.n) if rows is None else rows
        y, risks = take(self._observed.y, rows) if y is None else y, self._resampled(rows)
        if not y.any():
            raise ValueError("There are no events.")
        order = risks.order(y)
        return self._refitted(rows[order], y[order], risks.take(order), order)

    def _resampled(self, rows: Ints) -> Risks:
        return self._risks.take(rows)._replace(idle=None)


def _on_scale(eta: Floats, scale: str) -> Floats:
    if check_choice("scale", scale, ("response", "link")) == "link":
        return eta
    return np.exp(np.minimum(eta, 700))
