"""The rows at which a fitted model is asked for values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Numbers
from backfit._data.encoders import Encoder, Levels
from backfit._data.rows import RowMap, limit_to_range
from backfit._data.sample import Reader
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable


class Query(NamedTuple):
    """New rows, or those of the data."""

    rows: RowMap
    points: Points
    offset: Floats | None
    idle: Points | None = None
    idle_offset: Floats | None = None
    is_new: bool = True

    def collect(self, compute: Callable[[Points], Floats]) -> Floats:
        """Compute at all rows that have a value, in the caller's order."""
        return self.rows.spread(
            compute(self.points), None if self.idle is None else compute(self.idle)
        )

    def offsets(self) -> Floats | float:
        """The offset of each row."""
        return 0.0 if self.offset is None else self.rows.spread(self.offset, self.idle_offset)


def training_query(
    reader: Reader, encoders: Sequence[Encoder], points: Points, idle: Points | None, rows: RowMap
) -> Query:
    """The rows of the data. One of weight zero has no value if the fit cannot predict it."""
    if idle is None:
        return Query(rows, points, reader.offset(points), is_new=False)
    is_known = np.ones(idle.size, bool)
    for variable, column in idle.columns.items():
        if isinstance(column, Numbers):
            is_filled = reader.missing == "mean" and variable not in reader.offsets
            is_known &= ~np.isinf(column.values) if is_filled else np.isfinite(column.values)
    for encoder in encoders:
        if isinstance(encoder, Levels):
            is_known &= encoder.lookup(idle)[1] >= 0
    idle = idle.take(np.flatnonzero(is_known))
    rows = rows._replace(idle=idle.origin)
    return Query(rows, points, reader.offset(points), idle, reader.offset(idle), is_new=False)


def new_query(
    reader: Reader,
    encoders: Sequence[Encoder],
    training: Query,
    new: Any,
    offset: Any,
    extrapolate: str,
) -> Query:
    """Read any new rows, and apply the rule for the encoders' variables beyond their range."""
    if new is None:
        if offset is not None:
            raise ValueError("offset= goes with new data.")
        return training
    points, rows = reader.read(new, offset)
    shift = reader.offset(points)
    if check_choice("extrapolate", extrapolate, ("extend", "constant", "raise")) != "extend":
        for variable in _numeric(encoders):
            low, high = training.points.extremes(variable)
            x = limit_to_range(
                points.numbers(variable), low, high, extrapolate, repr(variable.name), rows.used
            )
            points.columns[variable] = Numbers(x)
    return Query(rows, points, shift)


def numeric_inputs(encoders: Sequence[Encoder], points: Points) -> list[Floats]:
    """The values of the predictors that are not factors."""
    return [points.numbers(variable) for variable in _numeric(encoders)]


def _numeric(encoders: Sequence[Encoder]) -> list[Variable]:
    return list(dict.fromkeys(e.variable for e in encoders if not isinstance(e, Levels)))
