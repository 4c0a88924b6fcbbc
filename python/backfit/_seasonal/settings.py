"""The periods, windows and degrees of a decomposition."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._data.settings import check_choice, check_count
from backfit._seasonal.dates import Spacing, is_duration, natural_period, steps_in

_WIDEST = 2**31 - 1
_ROBUST_REFITS = 15


class Window(NamedTuple):
    """A loess smoother. A size of 0 stands for the mean of a subseries."""

    size: int
    degree: int


class Season(NamedTuple):
    period: int
    cycle: Window
    low_pass: Window


class Plan(NamedTuple):
    seasons: tuple[Season, ...]  # from the shortest period to the longest
    trend: Window
    iterations: int
    refits: int


def read_periods(period: Any, spacing: Spacing | None, size: int) -> list[int]:
    """The periods in rows, in the order given."""
    if period is None:
        periods = [natural_period(spacing)]
    else:
        periods = [_period(one, spacing) for one in (period if _is_list(period) else [period])]
    if not periods:
        raise ValueError("period must hold at least one period.")
    if len(set(periods)) < len(periods):
        raise ValueError(f"period must not hold the same period twice, but has {periods}.")
    if size < 2 * max(periods):
        raise ValueError(
            f"y has {size} rows, but a period of {max(periods)} needs two full cycles, "
            f"{2 * max(periods)} rows. Give a longer series or a shorter period."
        )
    return periods


def _period(value: Any, spacing: Spacing | None) -> int:
    if is_duration(value):
        return steps_in(value, spacing)
    return check_count("period", value, 2)


def make_plan(
    periods: list[int],
    seasonal: tuple[Any, Any],
    trend: tuple[Any, Any],
    low_pass: tuple[Any, Any],
    robust: Any,
    iterations: Any,
) -> Plan:
    """Check each smoother's window and degree, and fill in the defaults."""
    names = ("seasonal_window", "seasonal_degree", "low_pass_window", "low_pass_degree")
    columns = [_each(*pair, len(periods)) for pair in zip(names, seasonal + low_pass, strict=True)]
    rows = sorted(zip(periods, *columns, strict=True), key=lambda row: row[0])
    seasons = []
    for rank, (period, size, degree, low_size, low_degree) in enumerate(rows):
        if isinstance(size, str):
            check_choice("seasonal_window", size, ("periodic",))
            cycle = _window("seasonal", None, degree, 0)._replace(degree=0)
        else:
            cycle = _window("seasonal", size, degree, 11 + 4 * rank)
        seasons.append(Season(period, cycle, _window("low_pass", low_size, low_degree, period | 1)))
    if isinstance(robust, bool | np.bool_):
        refits = _ROBUST_REFITS if robust else 0
    else:
        refits = check_count("robust", robust, 0, 100)
    if iterations is None:
        iterations = 1 if refits else 2
    return Plan(
        tuple(seasons),
        _window("trend", *trend, max(map(_trend_size, seasons))),
        check_count("iterations", iterations, 1, 10_000),
        refits,
    )


def _trend_size(season: Season) -> int:
    """The least odd number from 1.5 period / (1 - 1.5 / window) on."""
    period, size = season.period, season.cycle.size
    above, below = (3 * period * size, 2 * size - 3) if size else (3 * period, 2)
    return -(-above // below) | 1


def _window(name: str, size: Any, degree: Any, default: int) -> Window:
    return Window(
        default if size is None else check_count(f"{name}_window", size, 3, _WIDEST),
        check_count(f"{name}_degree", degree, 0, 2),
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _each(name: str, value: Any, count: int) -> list[Any]:
    if not _is_list(value):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"{name} must be one value, or one for each period ({count}), but has {len(value)}."
        )
    return list(value)
