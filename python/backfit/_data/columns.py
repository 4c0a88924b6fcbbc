"""The two kinds of checked column: numbers and labels."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from backfit._data.types import Flags, Floats, Ints


class Numbers(NamedTuple):
    """Finite values, with NaN where missing. Dates and durations are in seconds."""

    values: Floats
    kind: str = "number"  # or "boolean", "date", "duration"
    bounds: tuple[float, float] | None = None  # known only if nothing is missing
    integers: Ints | None = None  # kept when too large for a float, since they may be labels

    @property
    def size(self) -> int:
        return len(self.values)

    def missing(self) -> Flags | None:
        """Which rows are missing, or None if none is."""
        if self.bounds is not None:
            return None
        flags = np.isnan(self.values)
        return flags if flags.any() else None

    def extremes(self) -> tuple[float, float]:
        """The least and greatest value, or NaN if there is none."""
        if self.bounds is not None:
            return self.bounds
        return float(np.fmin.reduce(self.values, initial=np.nan)), float(
            np.fmax.reduce(self.values, initial=np.nan)
        )

    def take(self, rows: Ints | slice) -> Numbers:
        integers = None if self.integers is None else self.integers[rows]
        return self._replace(values=self.values[rows], bounds=None, integers=integers)


class Labels(NamedTuple):
    """Positions in `levels`, with -1 where missing. Some levels may be unused."""

    codes: Ints
    levels: tuple[Hashable, ...]
    is_ordered: bool = False  # whether the caller said that their order means something

    @property
    def size(self) -> int:
        return len(self.codes)

    def missing(self) -> Flags | None:
        """Which rows are missing, or None if none is."""
        flags = self.codes < 0
        return flags if flags.any() else None

    def take(self, rows: Ints | slice) -> Labels:
        return self._replace(codes=self.codes[rows])

    def present(self) -> tuple[Hashable, ...]:
        """The levels that occur, in order."""
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]
        return tuple(self.levels[k] for k in np.flatnonzero(counts))


Column: TypeAlias = Numbers | Labels


def first_row(flags: Flags, origin: Ints | None = None) -> int:
    """The caller's number for the first flagged row, where `origin` numbers a subset."""
    row = int(np.argmax(flags))
    return row if origin is None else int(origin[row])


def as_numbers(column: Column, name: str, origin: Ints | None = None) -> Numbers:
    """Return the column if it is numeric, or name its first offending value."""
    if isinstance(column, Numbers):
        return column
    is_observed = column.codes >= 0
    if not is_observed.any():
        return Numbers(np.full(column.size, np.nan))
    plain = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    is_odd = np.array([not plain.fullmatch(str(level)) for level in column.levels])
    culprits = is_odd[column.codes] & is_observed
    if not culprits.any():
        culprits = is_observed
    value = column.levels[column.codes[np.argmax(culprits)]]
    raise ValueError(
        f"{name} must be numeric, but it holds text or categories: {value!r} in row "
        f"{first_row(culprits, origin)}. Convert it to numbers first."
    )


def holds_levels(column: Column) -> bool:
    """Whether it is a factor as it stands. One stray "NA" must not turn measurements into one."""
    if isinstance(column, Numbers):
        return column.kind == "boolean"
    return not {str, float} <= set(map(type, column.levels))


def as_quantities(column: Column, name: str) -> Numbers:
    """Return the column if it is numeric and holds no dates."""
    numbers = as_numbers(column, name)
    if numbers.kind == "date":
        raise TypeError(f"{name} must be numeric, but it holds dates.")
    return numbers


def as_labels(column: Column) -> Labels:
    """Treat each distinct value as a level."""
    if isinstance(column, Labels):
        return column
    is_observed = ~np.isnan(column.values)
    source: Any = column.values if column.integers is None else column.integers
    distinct, inverse = np.unique(source[is_observed], return_inverse=True)
    codes = np.full(column.size, -1, dtype=np.int32)
    codes[is_observed] = inverse
    if column.kind == "boolean":
        return Labels(codes, tuple(distinct.astype(bool).tolist()))
    if column.kind == "date":
        return Labels(codes, tuple(np.datetime_as_string(to_dates(distinct), "auto").tolist()))
    return Labels(codes, tuple(int(v) if v == int(v) else v for v in distinct.tolist()))


def to_dates(seconds: Floats) -> Any:
    """Seconds since 1970 as ``datetime64``, to the microsecond."""
    return np.round(seconds * 1e6).astype("datetime64[us]")


def check_same_kind(name: str, column: Column, kind: str) -> None:
    """Refuse numbers where the fit had dates or durations, and the reverse."""
    if not isinstance(column, Numbers) or column.kind == kind:
        return
    if {kind, column.kind} & {"date", "duration"} and not np.isnan(column.values).all():
        raise TypeError(f"{name} held {kind}s in the fit, but the new values are {column.kind}s.")
