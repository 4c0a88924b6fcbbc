"""A fitted proportional hazards model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from backfit._data.columns import (
    Numbers,
    as_labels,
    as_numbers,
    check_same_kind,
    first_row,
    to_dates,
)
from backfit._data.concurrency import cached_property
from backfit._data.convert import to_column
from backfit._data.frames import Frame
from backfit._data.queries import Query
from backfit._data.types import Floats, Ints, read_only
from backfit._inference.criteria import ratio
from backfit._inference.matrices import check_entries
from backfit._likelihoods.risk_fit import RiskFit
from backfit._likelihoods.risks import set_means
from backfit._report.table import Table

_MOST_CURVES, _MOST_STEPS = 20, 1000


class CoxFit(RiskFit):
    """The result of `cox`. It cannot be changed, and it pickles."""

    @cached_property
    def event_times(self) -> Any:
        """The distinct times of the events, ascending."""
        return read_only(self._shown(self._event_times.copy()))

    def baseline_hazard(self) -> Table:
        """The hazard of a row whose linear predictor is zero, by Breslow's or Efron's estimate.

        Returns
        -------
        Table
            For each event ``time``, and any ``stratum``: the weight of its ``events``, the step in
            the ``hazard``, its ``cumulative`` sum, and the ``survival``.
        """
        sets, steps, names = self._sets, self._hazard_steps, self._risks.names
        spans = np.split(np.arange(len(steps)), np.flatnonzero(sets.is_first)[1:])
        spans = [span[sets.weight[span] > 0][::-1] for span in spans]
        at, total = np.concatenate(spans), np.concatenate([np.cumsum(steps[s]) for s in spans])
        columns = (
            {} if names is None else {"stratum": np.array(names, object)[self._set_strata[at]]}
        )
        columns["time"] = self._shown(self._risks.time[self._last_rows[at]])
        rest = {"events": sets.weight[at], "hazard": steps[at], "cumulative": total}
        return Table(columns | rest | {"survival": np.exp(-total)}, "Baseline hazard")

    def survival(
        self,
        new: Any = None,
        times: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """The chance of lasting beyond each time. It stays level after the last event.

        Parameters
        ----------
        new, offset, extrapolate
            As in `predict`.
        times : array_like, optional
            By default `event_times`.
        strata : array_like, optional
            Of the new rows, unless `new` has the column that the fit took them from.

        Returns
        -------
        numpy.ndarray
            One row for each row of `new`, and one column for each time.
        """
        query = self._query(new, offset, extrapolate)
        return _survival(
            self._log_hazard(query, self._times(times), self._strata(query, new, strata))
        )

    def survival_interval(
        self,
        new: Any = None,
        times: Any = None,
        level: float = 0.95,
        *,
        method: str | None = None,
        strata: Any = None,
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> tuple[Floats, Floats]:
        """Pointwise intervals for `survival`, formed on the log of the cumulative hazard.

        They allow for the errors of the baseline and of the terms, and for their correlation.

        Parameters
        ----------
        new, times, strata, offset, extrapolate
            As in `survival`.
        level, method
            As in `interval`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        query, at = self._query(new, offset, extrapolate), self._times(times)
        codes = self._strata(query, new, strata)
        centre = self._log_hazard(query, at, codes)
        with np.errstate(over="ignore", invalid="ignore"):  # Separation makes the hazard overflow.
            variance = self._log_hazard_variance(query, at, codes, self._method(method))
            low, high = self._limits(centre, variance.clip(0), level)
        is_unbounded = ~np.isfinite(variance) & ~np.isnan(centre)
        low[is_unbounded], high[is_unbounded] = -np.inf, np.inf
        return _survival(high), _survival(low)

    def plot_survival(
        self,
        new: Any,
        *,
        ax: Any = None,
        level: float | None = 0.95,
        labels: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> Any:
        """Draw the survival curve of each new row, for up to 20.

        Parameters
        ----------
        new, strata, offset
            As in `survival`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float or None, default 0.95
            The coverage of the pointwise bands, or None for no bands.
        labels : sequence of str, optional
            For the legend; by default the rows' numbers.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, CurvePanel
        from backfit._report.plots import draw

        size = self._query(new, offset, "extend").rows.size
        if not 0 < size <= _MOST_CURVES:
            raise ValueError(f"new has {size} rows, and a plot takes from 1 to {_MOST_CURVES}.")
        labels = [f"row {k}" for k in range(size)] if labels is None else list(map(str, labels))
        if len(labels) != size:
            raise ValueError(f"labels has length {len(labels)}, but new has {size} rows.")
        time, kind = self._risks.time, self._risks.time_kind
        at = np.unique(
            np.quantile(self._event_times, np.linspace(0, 1, _MOST_STEPS), method="nearest")
        )
        given = {"times": Numbers(at, kind), "strata": strata, "offset": offset}
        curves = [self.survival(new, **given)]
        curves += [] if level is None else self.survival_interval(new, level=level, **given)
        start = time.min() if kind == "date" else min(time.min(), 0)
        x = np.concatenate([[start], np.repeat(at, 2), [time.max()]])
        steps = np.repeat(np.insert(np.array(curves), 0, 1, axis=2), 2, axis=2)
        bands = [
            Band(x, steps[0, k], None if level is None else (steps[1, k], steps[2, k]), label)
            for k, label in enumerate(labels)
        ]
        panel = CurvePanel(self._state.response, "survival", bands, None, None, kind == "date")
        return draw([panel], ax, same_scale=False)[0]

    @property
    def _title(self) -> str:
        marker = "" if self._risks.event is None else f"Events: {self._risks.event}. "
        rule = "Efron" if self._risks.is_efron else "Breslow"
        return f"Cox model: {self._label}\n{marker}Ties by {rule}"

    def _counts(self) -> dict[str, float]:
        counts: dict[str, float] = {"Events": int(self._observed.y.sum())}
        return counts | (
            {"Strata": len(np.unique(self._risks.strata))} if self._risks.names else {}
        )

    @cached_property
    def _event_times(self) -> Floats:
        return np.unique(self._risks.time[self._observed.y > 0])

    def _shown(self, times: Floats) -> Any:
        kind = self._risks.time_kind
        if kind not in ("date", "duration"):
            return times
        return to_dates(times) if kind == "date" else to_dates(times) - np.datetime64(0, "us")

    def _times(self, times: Any) -> Floats:
        if times is None:
            return self._event_times
        column = as_numbers(to_column(times, "times"), "times")
        check_same_kind("times", column, self._risks.time_kind)
        if (is_missing := column.missing()) is not None:
            raise ValueError(f"times is missing in row {first_row(is_missing)}.")
        return column.values

    def _strata(self, query: Query, new: Any, given: Any) -> Ints:
        """For each of the caller's rows; -1 where it has none."""
        risks, size = self._risks, query.rows.size
        if given is not None and (risks.names is None or new is None):
            raise ValueError("strata= goes with new data, and a model that has strata.")
        if new is None:
            idle = None if risks.idle is None else risks.idle[0] * 1.0
            return np.nan_to_num(self._per_row(risks.strata * 1.0, idle), nan=-1).astype(int)
        if risks.names is None:
            return np.zeros(size, int)
        if given is None and risks.column is None:
            raise ValueError("The fit had a strata array, so pass strata= for the new rows too.")
        column = (
            Frame(new, "new").column(str(risks.column))
            if given is None
            else to_column(given, "strata")
        )
        if column.size not in (1, size):
            raise ValueError(f"strata has length {column.size}, but new has {size} rows.")
        labels, index = (
            as_labels(column),
            {risks.names[k]: k for k in np.unique(risks.strata).tolist()},
        )
        codes = np.array([*(index.get(level, -1) for level in labels.levels), -1])[labels.codes]
        is_bad = (codes < 0) & ((labels.codes >= 0) | (self._state.reader.missing == "raise"))
        if is_bad.any():
            raise ValueError(f"Row {first_row(is_bad)} of new has no stratum that the fit saw.")
        return np.broadcast_to(codes, size)

    def _log_hazard(self, query: Query, times: Floats, strata: Ints) -> Floats:
        """Of the cumulative hazard."""
        check_entries(query.rows.size, len(times))
        out, eta = np.full((query.rows.size, len(times)), np.nan), self._eta(query) - self._origin
        for stratum, own in _groups(strata):
            with np.errstate(divide="ignore"):
                out[own] = eta[own, None] + np.log(
                    self._accumulated(stratum, times, self._hazard_steps)
                )
        return out

    def _log_hazard_variance(self, query: Query, at: Floats, codes: Ints, chosen: str) -> Floats:
        operator = self._operator
        variance = np.tile(query.collect(lambda p: operator.variance(p, chosen))[:, None], len(at))
        for stratum, own in _groups(codes):
            total = self._accumulated(stratum, at, self._hazard_steps)
            total[total == 0] = np.inf
            means = operator.in_theta(self._weighted_means(stratum, at) / total[:, None])
            spread = operator.times(means.T, chosen)
            baseline = ratio(self._accumulated(stratum, at, self._sets.hazard_variance), total**2)
            crossed = query.collect(lambda p, spread=spread: operator.against(p, spread))  # type: ignore[misc]
            variance[own] += baseline + np.einsum("ij,ji->i", means, spread) - 2 * crossed[own]
        return variance

    def _weighted_means(self, stratum: int, times: Floats) -> Floats:
        """The risk sets' mean rows of the basis, times the hazard's steps, summed to each time."""
        sets, span = self._sets, self._span(stratum)
        basis = self._operator.basis(self._operator.points)
        check_entries(len(times), basis.width)
        counts, place = np.unique(self._counts_until(stratum, times), return_inverse=True)
        picked, sums = np.arange(span.start, span.stop), np.zeros((len(counts) + 1, basis.width))
        for part, last, means in set_means(self._information.native, basis, picked, span.start - 1):
            k = picked[part]
            earlier = np.vstack([last, means[:-1]])
            steps = sets.hazard[k, None] * means + sets.hazard_before[k, None] * earlier
            np.add.at(sums, np.searchsorted(counts, span.stop - k), steps)
        return np.asarray(np.cumsum(sums, axis=0)[place])

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        raise ValueError('A Cox model has no law of censoring to draw from. Use kind="random".')


def _groups(strata: Ints) -> Iterator[tuple[int, Any]]:
    return ((stratum, strata == stratum) for stratum in np.unique(strata[strata >= 0]).tolist())


def _survival(log_hazard: Floats) -> Floats:
    return np.exp(-np.exp(np.minimum(log_hazard, 700)))
