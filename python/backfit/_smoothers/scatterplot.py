"""The way in for a scatterplot's columns, at fitting and at prediction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Numbers, as_numbers, check_same_kind
from backfit._data.convert import library_of, to_column
from backfit._data.frames import Frame
from backfit._data.rows import RowMap, check_magnitude, complete_rows, fitting_rows, limit_to_range
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._inference.resampling import Observed
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.sites import observed_rows


def _as_frame(value: Any, name: str) -> Frame | None:
    """None for what is one column."""
    if isinstance(value, Mapping) or (library_of(value) and hasattr(type(value), "columns")):
        return Frame(value, name)
    if isinstance(value, list | tuple) and value and np.ndim(value[0]) == 1:
        if len({np.shape(row) for row in value}) > 1:
            raise ValueError(f"The rows of {name} differ in length.")
    elif getattr(value, "ndim", 1) != 2:
        return None
    return None if np.shape(value)[1] == 1 else Frame(value, name)


class Columns(NamedTuple):
    """The checked columns of x or y, by what errors call them."""

    columns: dict[str, Numbers]
    names: tuple[str, ...]
    are_named: bool = False

    @classmethod
    def read(cls, value: Any, argument: str) -> Columns:
        frame = _as_frame(value, argument)
        if frame is None:
            name = getattr(value, "name", None)
            column = as_numbers(to_column(value, argument), argument)
            return cls({argument: column}, (name if isinstance(name, str) and name else argument,))
        if not frame.names:
            raise ValueError(f"{argument} has no columns.")
        names = [argument + name[1:] if frame.is_array else name for name in frame.names]
        titles = [f"Column {name!r} of {argument}" for name in names]
        columns = {
            title: as_numbers(frame.aligned(frame.raw(key), title), title)
            for title, key in zip(titles, frame.names, strict=True)
        }
        return cls(columns, tuple(names), not frame.is_array)


def _stacked(columns: Mapping[str, Numbers], rows: Any) -> Floats:
    values = [c.values if rows is None else c.values[rows] for c in columns.values()]
    return values[0] if len(values) == 1 else np.column_stack(values)


class Query(NamedTuple):
    """The points at which a fit is asked for values."""

    at: Floats | None  # None stands for the fitted rows
    rows: RowMap
    is_held: Any = False  # where extrapolate="constant" has moved a point


class Predictors(NamedTuple):
    """What is kept of x in order to read new points the same way."""

    names: tuple[str, ...]
    are_named: bool
    kinds: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]
    missing: str

    def _columns(self, new: Any) -> dict[str, Numbers]:
        count = len(self.names)
        if count > 1 and _as_frame(new, "new") is None and np.shape(new) in ((count,), (0,)):
            new = [new] if len(new) else np.empty((0, count))
        frame = _as_frame(new, "new")
        if (
            frame is not None
            and not frame.is_array
            and (self.are_named or self.names[0] in frame.names)
        ):
            new = {name: frame.raw(name) for name in self.names}
        columns = Columns.read(new, "new").columns
        if len(columns) != count:
            raise ValueError(f"The fit had {count} column(s) of x, but new has {len(columns)}.")
        return columns

    def query(self, new: Any, rows: RowMap, scale: str, extrapolate: str) -> Query:
        """Read new points; `rows` are those of the data."""
        check_choice("scale", scale, ("response", "link"))
        check_choice("extrapolate", extrapolate, ("extend", "constant", "raise"))
        if new is None:
            return Query(None, rows)
        columns = self._columns(new)
        for name, column, kind in zip(self.names, columns.values(), self.kinds, strict=True):
            check_same_kind(name, column, kind)
        way_out = 'Remove it, or fit with missing="drop" to get NaN there.'
        size = next(iter(columns.values())).size
        rows = complete_rows(columns, size, way_out if self.missing == "raise" else None)
        given = _stacked(columns, rows.used)
        limited = [
            limit_to_range(x, *ends, extrapolate, name, rows.used)
            for x, ends, name in zip(as_matrix(given).T, self.ranges, columns, strict=True)
        ]
        if len(limited) > 1:
            return Query(np.column_stack(limited), rows)
        return Query(limited[0], rows, limited[0] != given)


class Scatterplot(NamedTuple):
    """The rows to fit."""

    x: Floats
    observed: Observed
    idle_x: Floats | None
    predictors: Predictors
    response: str


def read_scatterplot(
    x: Columns, y: Numbers, title: str, name: str, weights: Any, missing: str
) -> Scatterplot:
    """Check one response against x. `title` is what errors call it."""
    check_choice("missing", missing, ("raise", "drop"))
    w_column = None if weights is None else as_numbers(to_column(weights, "weights"), "weights")
    size = next(iter(x.columns.values())).size
    for what, column in ((title, y), ("weights", w_column)):
        if column is not None and column.size != size:
            raise ValueError(f"{what} has length {column.size}, but x has length {size}.")
    rows, w, doubts = fitting_rows(x.columns | {title: y}, w_column, size, missing)
    if (
        rows.idle is not None
        and (seen := observed_rows(_stacked(x.columns, rows.idle))) is not None
    ):
        rows = rows._replace(idle=rows.idle[seen])
    used = {
        k: c if rows.used is None else c.take(rows.used)
        for k, c in (x.columns | {title: y}).items()
    }
    response = used.pop(title)
    ranges = tuple(column.extremes() for column in used.values())
    for what, (low, high) in zip(used, ranges, strict=True):
        check_magnitude(what, high - low)
    check_magnitude(title, max(map(abs, response.extremes())))
    idle_x, idle_y = None, None
    if rows.idle is not None:
        idle_x, idle_y = _stacked(x.columns, rows.idle), y.values[rows.idle]
    kinds = tuple(column.kind for column in used.values())
    return Scatterplot(
        _stacked(used, None),
        Observed(response.values, w, rows, idle_y, tuple(doubts)),
        idle_x,
        Predictors(x.names, x.are_named, kinds, ranges, missing),
        name,
    )
