"""The dates of a pandas series: their spacing, and periods that are given as durations."""

from __future__ import annotations

import contextlib
import datetime
import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import first_row
from backfit._data.convert import library_of
from backfit._data.types import Ints
from backfit._report.extras import import_extra

_DAY = 86_400 * 10**9
_CALENDARS = ("B", "bh", "SMS", "SME")  # weekdays, business hours and half months
_IN_MONTHS = re.compile(r"(\d*) ?(?:(Y[SE]?|years?)|(Q[SE]?|quarters?)|M[SE]?|months?)")
_DATE_AS_TEXT = re.compile(
    r"\d{4}[-/]\d\d?([-/ T].*)?|\d{4}-?Q\d|\d\d?[-/.]\d\d?[-/.]\d{2,4}( .*)?"
)


class Spacing(NamedTuple):
    """The time from one row to the next."""

    size: int
    unit: str  # "nanosecond", "month", "weekday", or "other" for another regular calendar


class Dates(NamedTuple):
    """An index as plain data."""

    kind: str  # "datetime", "timedelta", "period" or "date"
    values: Any  # datetime64 in UTC, timedelta64, or the ordinals of periods
    zone: str | None
    frequency: str | None
    name: str | None

    def to_index(self) -> Any:
        pd = _pandas()
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(self.values, freq=self.frequency, name=self.name)
        index = pd.Index(self.values, name=self.name)
        if self.kind == "date":
            return pd.Index(index.date, name=self.name)
        if self.zone is not None:
            index = index.tz_localize("UTC").tz_convert(self.zone)
        with contextlib.suppress(ValueError):  # A calendar with holidays has no name.
            index = type(index)(index, freq=self.frequency)
        return index

    def on_axis(self) -> Any:
        """Local times, or elapsed days."""
        if self.kind == "timedelta":
            return self.values / np.timedelta64(1, "D")
        if self.kind == "period":
            return self.to_index().to_timestamp().to_numpy()
        return self.values if self.zone is None else self.to_index().tz_localize(None).to_numpy()


def _pandas() -> Any:
    return import_extra("pandas", "all")


def time_index(value: Any, name: str) -> Any:
    """The index of a pandas series or frame if it holds times, else None."""
    if library_of(value) != "pandas" or not hasattr(value, "iloc") or len(value) == 0:
        return None
    pd, index = _pandas(), value.index
    kinds = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
    if isinstance(index, kinds):
        return index
    for label in index[0] if index.nlevels > 1 else [index[0]]:
        is_time = isinstance(label, datetime.date | datetime.timedelta | pd.Period)
        if is_time and index.nlevels == 1 and isinstance(label, datetime.date):
            with contextlib.suppress(ValueError, TypeError):
                return pd.DatetimeIndex(index)
        if is_time or (isinstance(label, str) and _DATE_AS_TEXT.fullmatch(label)):
            raise ValueError(
                f"The index of {name} holds {label!r}, but is not an index of dates. Make it one "
                f"with pd.to_datetime, or pass {name}.to_numpy() if the rows are evenly spaced."
            )
    return None


def read_dates(y: Any, index: Any) -> tuple[Dates, Spacing]:
    """Check that the `index` of y rises evenly."""
    pd = _pandas()
    if index.hasnans:
        raise ValueError(f"The date of y is missing in row {first_row(index.isna())}.")
    if not index.is_unique:
        row = first_row(index.duplicated())
        raise ValueError(
            f"The dates of y repeat: {index[row]} comes again in row {row}. Combine such rows, "
            "for example with y.groupby(level=0).mean()."
        )
    if not index.is_monotonic_increasing:
        row = first_row(np.diff(index.asi8) < 0) + 1
        raise ValueError(
            f"The dates of y are not in order: row {row} goes back to {index[row]}. "
            "Use y.sort_index()."
        )
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        dates = Dates("period", index.asi8.copy(), None, index.freqstr, name)
        return dates, _spacing(index.to_timestamp())
    kind = "timedelta" if isinstance(index, pd.TimedeltaIndex) else "datetime"
    if type(y.index[0]) is datetime.date:
        kind = "date"
    zone = _zone(index)
    values = (index if zone is None else index.tz_convert(None)).to_numpy(copy=True)
    return Dates(kind, values, zone, index.freqstr, name), _spacing(index)


def _zone(index: Any) -> str | None:
    zone = getattr(index, "tz", None)
    if zone is None:
        return None
    offset = zone.utcoffset(None)
    fixed = "UTC" if offset is None else str(datetime.timezone(offset))
    for name in (str(zone), f"dateutil/{getattr(zone, '_filename', '?')}"):
        with contextlib.suppress(KeyError, ValueError, TypeError, OSError):
            if index[:1].tz_convert(name).tz is not None:
                return name
    return fixed


def _common_step(values: Ints) -> int:
    steps = np.diff(values)
    return int(steps[0]) if len(steps) and (steps == steps[0]).all() else 0


def _follows(index: Any, calendar: str) -> bool:
    regular = _pandas().date_range(index[0], periods=len(index), freq=calendar)
    return bool((regular == index).all())


def _spacing(index: Any) -> Spacing:
    pd = _pandas()
    if len(index) < 3:  # too short for any period, as the caller will say
        return Spacing(1, "other")
    tick = int(np.timedelta64(1, index.unit) // np.timedelta64(1, "ns"))
    local, months = index, 0
    if isinstance(index, pd.DatetimeIndex):
        local = index.tz_localize(None)
        if int(np.diff(local.asi8).min()) * tick >= 26 * _DAY:
            months = _common_step(local.values.astype("datetime64[M]").astype(np.int64))
        # Months differ in length, and a month's date may move off a weekend.
        if months and np.ptp(local.day.to_numpy()) <= 6:
            return Spacing(months, "month")
    if step := _common_step(index.asi8) or _common_step(local.asi8):
        return Spacing(step * tick, "nanosecond")
    if isinstance(index, pd.DatetimeIndex):
        for calendar in [index.freqstr] if index.freq else _CALENDARS:
            if index.freq or (_follows(local[:50], calendar) and _follows(local, calendar)):
                return Spacing(1, "weekday" if calendar == "B" else "other")
    steps = np.diff(local.asi8)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    is_odd = np.abs(steps - usual) > 0.15 * usual
    row = first_row(is_odd if is_odd.any() else steps != usual) + 1
    raise ValueError(
        f"The dates of y are not evenly spaced: row {row} moves from {index[row - 1]} to "
        f"{index[row]}. Put y on a regular grid with y.asfreq or y.resample, and pass "
        'missing="drop" if that leaves gaps.'
    )


def natural_period(spacing: Spacing | None) -> int:
    """A day for rows within a day, a week for days, a year for months."""
    if spacing is None:
        raise ValueError(
            "Give period, the number of rows in a cycle. It is inferred only for a pandas Series "
            "with dates as its index."
        )
    count, unit = spacing
    cycle = {"month": 12, "weekday": 5, "nanosecond": _DAY if count < _DAY else 7 * _DAY}
    period, rest = divmod(cycle.get(unit, 0), count)
    if rest or period < 2:
        is_weekly = spacing == (7 * _DAY, "nanosecond")
        hint = " A year is 52.18 weeks; period=52 comes nearest." if is_weekly else ""
        raise ValueError(
            "These dates have no natural cycle of a whole number of rows, so give period." + hint
        )
    return period


def is_duration(value: Any) -> bool:
    """Whether a period is meant as a length of time."""
    is_offset = library_of(value) == "pandas" and hasattr(value, "freqstr")
    return is_offset or isinstance(value, str | datetime.timedelta | np.timedelta64)


def steps_in(duration: Any, spacing: Spacing | None) -> int:
    """The number of rows in a duration."""
    if spacing is None:
        raise TypeError(
            f"period must be a whole number of rows, not {duration!r}. A duration needs a pandas "
            "Series with dates as its index."
        )
    count, unit = _length(duration)
    if (unit, spacing.unit) == ("nanosecond", "weekday") and count % (7 * _DAY) == 0:
        count, unit = count // (7 * _DAY) * 5, "weekday"
    steps = Fraction(count, spacing.size)
    if unit != spacing.unit or steps.denominator != 1 or steps < 2:
        found = f"{float(steps):g}" if unit == spacing.unit else "no fixed number of"
        raise ValueError(
            f"period must be a whole number of rows above 1, but {duration!r} spans {found} rows "
            "of y. Give the period in rows."
        )
    return int(steps)


def _length(duration: Any) -> Spacing:
    pd, given = _pandas(), duration
    if isinstance(duration, np.timedelta64) and np.datetime_data(duration.dtype)[0] in ("Y", "M"):
        return Spacing(int(duration / np.timedelta64(1, "M")), "month")
    if type(duration) is pd.DateOffset and duration.kwds:
        parts = {name: duration.n * value for name, value in duration.kwds.items()}
        if set(parts) <= {"years", "months"}:
            return Spacing(12 * parts.get("years", 0) + parts.get("months", 0), "month")
        with contextlib.suppress(TypeError):
            duration = datetime.timedelta(**parts)
    if hasattr(duration, "freqstr"):
        duration = re.sub(r"-[A-Z]{3}$", "", duration.freqstr)
    if isinstance(duration, str):
        if match := _IN_MONTHS.fullmatch(duration):
            return Spacing(int(match[1] or 1) * (12 if match[2] else 3 if match[3] else 1), "month")
        duration = re.sub(r" ?weeks?$", "W", "1" * duration[:1].isalpha() + duration)
    with contextlib.suppress(ValueError):
        has_unit = not isinstance(duration, str) or duration[-1:].isalpha()
        if has_unit and (length := pd.Timedelta(duration)) is not pd.NaT:
            return Spacing(int(length.value), "nanosecond")
    raise ValueError(
        f'period must be a number of rows or a duration such as "12h", "7D" or "1Y", not {given!r}.'
    )
