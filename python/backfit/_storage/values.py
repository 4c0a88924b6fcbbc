"""The types of Python and pandas that a file may hold, most of them as the levels of factors."""

from __future__ import annotations

import datetime as dt
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID

from backfit._report.extras import import_extra


class ValueType(NamedTuple):
    """A value is stored as a list of simpler ones."""

    home: str  # where its class is found, if that module is loaded
    items: Callable[[Any], Any]
    build: Callable[[list[Any]], Any]


def _pandas() -> Any:
    return import_extra("pandas", "all")


def _as_text(home: str, write: Callable[[Any], str], read: Callable[[str], Any]) -> ValueType:
    def build(items: list[Any]) -> Any:
        (text,) = items
        if not isinstance(text, str):
            raise TypeError(f"a {home} is stored as text")
        return read(text)

    return ValueType(home, lambda value: [write(value)], build)


def _dict(items: list[Any]) -> dict[Any, Any]:
    return dict(zip(items[::2], items[1::2], strict=True))


# A time keeps its offset from UTC but not its zone, and so stays equal and prints the same.
VALUE_TYPES = {
    "tuple": ValueType("builtins.tuple", list, tuple),
    "list": ValueType("builtins.list", list, list),
    "dict": ValueType("builtins.dict", lambda d: [v for pair in d.items() for v in pair], _dict),
    "range": ValueType("builtins.range", lambda r: [r.start, r.stop, r.step], lambda v: range(*v)),
    "slice": ValueType("builtins.slice", lambda s: [s.start, s.stop, s.step], lambda v: slice(*v)),
    "bytes": _as_text("builtins.bytes", bytes.hex, bytes.fromhex),
    "decimal": _as_text("decimal.Decimal", str, Decimal),
    "fraction": ValueType(
        "fractions.Fraction", Fraction.as_integer_ratio, lambda v: Fraction(v[0], v[1])
    ),
    "uuid": _as_text("uuid.UUID", str, UUID),
    "date": _as_text("datetime.date", dt.date.isoformat, dt.date.fromisoformat),
    "time": _as_text("datetime.time", dt.time.isoformat, dt.time.fromisoformat),
    "datetime": _as_text("datetime.datetime", dt.datetime.isoformat, dt.datetime.fromisoformat),
    "timedelta": ValueType(
        "datetime.timedelta",
        lambda t: [t.days, t.seconds, t.microseconds],
        lambda v: dt.timedelta(*v),
    ),
    "pandas_timestamp": _as_text(
        "pandas.Timestamp", lambda t: t.isoformat(), lambda text: _pandas().Timestamp(text)
    ),
    "pandas_timedelta": ValueType(
        "pandas.Timedelta", lambda t: [t.to_timedelta64()], lambda v: _pandas().Timedelta(v[0])
    ),
    "pandas_period": ValueType(
        "pandas.Period",
        lambda p: [p.ordinal, p.freqstr],
        lambda v: _pandas().Period(ordinal=v[0], freq=v[1]),
    ),
    "pandas_interval": ValueType(
        "pandas.Interval", lambda i: [i.left, i.right, i.closed], lambda v: _pandas().Interval(*v)
    ),
}


def value_type_of(value: Any) -> str | None:
    """The name for exactly its class. Saving imports nothing to find that out."""
    for name, stored in VALUE_TYPES.items():
        module, _, cls = stored.home.partition(".")
        if type(value) is getattr(sys.modules.get(module), cls, None):
            return name
    return None
