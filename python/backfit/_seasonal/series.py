"""The checked data of a decomposition."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Column, Numbers, as_quantities, first_row
from backfit._data.convert import library_of, to_column
from backfit._data.frames import Frame
from backfit._data.rows import RowMap, check_magnitude, fitting_rows
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._seasonal.dates import Dates, Spacing, read_dates, time_index
from backfit._seasonal.settings import Plan


class Series(NamedTuple):
    """Columns have a value for every row, `weights` only for those that are fitted."""

    name: str
    y: Floats
    regressors: dict[str, Floats]
    weights: Floats | None
    rows: RowMap
    dates: Dates | None
    spacing: Spacing | None

    def fitted_rows(self, values: Floats) -> Floats:
        return values if self.rows.used is None else values[self.rows.used]


def read_series(
    y: Any, regressors: Any, weights: Any, missing: str
) -> tuple[Series, list[FitWarning]]:
    """The data, and a warning if there are gaps."""
    check_choice("missing", missing, ("raise", "drop"))
    response = as_quantities(to_column(y, "y"), "y")
    index = time_index(y, "y")
    dates, spacing = (None, None) if index is None else read_dates(y, index)

    def aligned(value: Any, name: str) -> Numbers:
        column = as_quantities(to_column(value, name), name)
        if column.size != response.size:
            raise ValueError(f"{name} has length {column.size}, but y has {response.size} rows.")
        own = None if index is None else time_index(value, name)
        if own is not None and not own.equals(index) and not _same_times(own, index):
            raise ValueError(f"{name} has other dates than y. Align it with reindex(y.index).")
        return column

    extra = {key: aligned(raw, f"Regressor {key!r}") for key, raw in _columns(regressors).items()}
    named = {"y": response} | {f"Regressor {key!r}": column for key, column in extra.items()}
    required: dict[str, Column] = dict(named)
    given = None if weights is None else aligned(weights, "weights")
    rows, w, doubts = fitting_rows(required, given, response.size, missing)
    for name, column in named.items():
        low, high = (column if rows.used is None else column.take(rows.used)).extremes()
        check_magnitude(name, high - low)
    columns = {key: column.values for key, column in extra.items()}
    return Series(_name(y) or "y", response.values, columns, w, rows, dates, spacing), doubts


def _same_times(first: Any, second: Any) -> bool:
    """Whether they differ only in time zone or resolution."""
    try:
        return bool((first == second).all())
    except (TypeError, ValueError):
        return False


def _name(value: Any) -> str:
    name = getattr(value, "name", None) if library_of(value) else None
    return name if isinstance(name, str) else ""


def _columns(regressors: Any) -> dict[str, Any]:
    if regressors is None:
        return {}
    if library_of(regressors) and not hasattr(type(regressors), "columns"):
        return {_name(regressors) or "x0": regressors}
    frame = Frame(regressors, "regressors")
    return {name: frame.raw(name) for name in frame.names}


def check_gaps(series: Series, plan: Plan) -> list[FitWarning]:
    """Refuse a subseries without data, and doubt a gap that the trend cannot bridge."""
    used = series.rows.used
    if used is None:
        return []
    doubts = []
    for period, window, *_ in plan.seasons:
        counts = np.bincount(used % period, minlength=period)
        if not counts.all():
            row = first_row(counts == 0)
            raise ValueError(
                f"Rows {row}, {row + period}, ... are all missing or of weight zero, so that point "
                f"of the cycle of {period} has no seasonal value. Remove those rows from every "
                "cycle and shorten the period."
            )
        first, last = np.full(period, used[-1]), np.zeros(period, int)
        np.minimum.at(first, used % period, used)
        np.maximum.at(last, used % period, used)
        beyond = np.maximum(first - used[0], used[-1] - last) // period
        if window.size and window.degree and (beyond > np.maximum(counts, 2)).any():
            row = first_row(beyond > np.maximum(counts, 2))
            text = f"Rows {row}, {row + period}, ... have few values, whose line is carried far."
            doubts.append(FitWarning(f"{text} Give seasonal_degree=0."))
    edges = np.concatenate([[-1], used, [series.rows.size]])
    lengths = np.diff(edges) - 1
    worst = int(lengths.argmax())
    if lengths[worst] <= plan.trend.size:
        return doubts
    text = (
        f"The gap of {lengths[worst]} rows from row {edges[worst] + 1} is longer than the trend "
        f"window of {plan.trend.size}, so the components in and beside it rest on extrapolation."
    )
    return [*doubts, FitWarning(text)]
