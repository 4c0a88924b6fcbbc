"""The two kinds of checked column: numbers and labels."""

from __future__ import annotations

import operator
import re
import weakref
from collections.abc import Callable, Hashable
from itertools import compress
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from backfit._data.types import Flags, Floats, Ints

_Result = TypeVar("_Result")
_Memo: TypeAlias = tuple[tuple[object, ...], object]  # the inputs, and what they gave

# By the id of a live array: the weak reference that removes the entry, and the latest results.
# An entry is replaced whole and never changed, so threads can at worst repeat each other's work.
_MEMOS: dict[int, tuple[object, tuple[_Memo, ...]]] = {}
_MEMOS_PER_ARRAY = 8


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
        return tuple(compress(self.levels, counts.tolist()))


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


def remembered(array: Any, inputs: tuple[object, ...], compute: Callable[[], _Result]) -> _Result:
    """Call `compute` once for this array and these very objects, and forget when the array goes.

    The array must never change. Neither the inputs nor the result may refer to it, or it would
    live for ever. The result is held outside any fit, so it is never pickled or saved.
    """
    key, memos = id(array), _MEMOS
    for known, result in memos.get(key, (None, ()))[1]:
        if len(known) == len(inputs) and all(map(operator.is_, known, inputs)):
            return cast(_Result, result)
    computed = compute()
    watcher, older = memos.get(key) or (weakref.ref(array, lambda _: memos.pop(key, None)), ())
    memos[key] = watcher, ((inputs, computed), *older[: _MEMOS_PER_ARRAY - 1])
    return computed


def read_only_view(codes: Ints) -> Ints:
    """A new view each time, so that a fit which keeps it is saved as if it had its own array."""
    view = codes.view()
    view.flags.writeable = False
    return view


def as_labels(column: Column) -> Labels:
    """Treat each distinct value as a level. The codes of numbers are shared, so read-only."""
    if isinstance(column, Labels):
        return column
    labels = remembered(column.values, (column.kind, column.integers), lambda: _label(column))
    return Labels(read_only_view(labels.codes), labels.levels)


def _label(column: Numbers) -> Labels:
    source = column.values if column.integers is None else column.integers
    is_missing = np.isnan(column.values)
    if is_missing.any():
        codes: Ints = np.full(column.size, -1, dtype=np.int32)
        distinct, codes[~is_missing] = _distinct_and_codes(source[~is_missing])
    else:
        distinct, codes = _distinct_and_codes(source)
    codes.flags.writeable = False
    if column.kind == "boolean":
        return Labels(codes, tuple(distinct.astype(bool).tolist()))
    if column.kind == "date":
        return Labels(codes, tuple(np.datetime_as_string(to_dates(distinct), "auto").tolist()))
    if distinct.dtype.kind != "f":
        return Labels(codes, tuple(distinct.tolist()))
    return Labels(codes, tuple(int(v) if v == int(v) else v for v in distinct.tolist()))


def _distinct_and_codes(values: Any) -> tuple[Any, Ints]:
    """The distinct values in order, and each row's position among them.

    Whole numbers whose range is at most a few times their count need no sort.
    """
    if (
        len(values)
        and (low := int(values.min())) > -(2**53)
        and (high := int(values.max())) < 2**53
    ):
        whole = values.astype(np.int64)
        if (whole == values).all():
            if high - low < 4 * len(values):
                whole -= low
                occurs = np.zeros(high - low + 1, dtype=bool)
                occurs[whole] = True
                positions = np.cumsum(occurs, dtype=np.int32) - np.int32(1)
                return np.flatnonzero(occurs) + low, positions[whole]
            values = whole
    distinct, inverse = np.unique(values, return_inverse=True)
    return distinct, inverse.astype(np.int32)


def to_dates(seconds: Floats) -> Any:
    """Seconds since 1970 as ``datetime64``, to the microsecond."""
    return np.round(seconds * 1e6).astype("datetime64[us]")


def check_same_kind(name: str, column: Column, kind: str) -> None:
    """Refuse numbers where the fit had dates or durations, and the reverse."""
    if not isinstance(column, Numbers) or column.kind == kind:
        return
    if {kind, column.kind} & {"date", "duration"} and not np.isnan(column.values).all():
        raise TypeError(f"{name} held {kind}s in the fit, but the new values are {column.kind}s.")
