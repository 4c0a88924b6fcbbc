"""The seasonal-trend decomposition by loess."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from backfit._data.settings import check_flag, thread_count
from backfit._data.warnings import announce
from backfit._report.extras import progress_counter
from backfit._seasonal.decompose import decompose
from backfit._seasonal.fit import StlFit, StlState
from backfit._seasonal.series import check_gaps, read_series
from backfit._seasonal.settings import make_plan, read_periods


def stl(
    y: Any,
    period: Any = None,
    *,
    seasonal_window: int | str | Sequence[int | str | None] | None = None,
    seasonal_degree: int | Sequence[int] = 1,
    trend_window: int | None = None,
    trend_degree: int = 1,
    low_pass_window: int | Sequence[int | None] | None = None,
    low_pass_degree: int | Sequence[int] = 1,
    robust: int = 0,
    iterations: int | None = None,
    regressors: Any = None,
    weights: Any = None,
    missing: str = "raise",
    exact: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> StlFit:
    """Split an evenly spaced series into a trend, seasonal patterns and a remainder.

    Parameters
    ----------
    y : array_like or pandas.Series
        The series in time order. If its index holds dates, they must rise evenly, and the
        components keep them.
    period : int, duration or a list of them, optional
        The rows in a cycle. With dates it may be a duration (``"7D"``, ``"1Y"``, a timedelta), and
        by default is a day for rows within a day, a week for days, and a year for months.
    seasonal_window : int or "periodic", optional
        How many cycles each point of the pattern is smoothed over: by default 11, and 4 more for
        each longer period. "periodic" holds the pattern fixed. This and the other seasonal and
        low-pass settings may be lists, with an entry for each period.
    trend_window : int, optional
        In rows. By default the least odd number from ``1.5 period / (1 - 1.5 / seasonal_window)``
        on, for the period that makes it largest.
    low_pass_window : int, optional
        In rows, for the filter that keeps the trend out of a pattern. By default the least odd
        number from the period on.
    seasonal_degree, trend_degree, low_pass_degree : {0, 1, 2}, default 1
        The degrees of the local polynomials.
    robust : int, default 0
        The number of refits with bisquare weights, cut at six median absolute residuals.
        True means 15.
    iterations : int, optional
        The passes over the smoothers in each fit: by default 2, or 1 if `robust`.
    regressors : array_like, data frame or dict, optional
        Numeric columns with linear effects, such as holidays or trading days.
    weights : array_like, optional
        Precisions. A row of weight zero is treated as a gap, but keeps its residual.
    missing : {"raise", "drop"}, default "raise"
        "drop" skips incomplete rows, which keep their place in time and get every smooth component.
    exact : bool, default False
        Has no effect: every point is always evaluated.
    threads : int, optional
        By default the cores that the process may use.
    progress : bool, default False
        Show a progress bar over the refits.

    Returns
    -------
    StlFit

    Examples
    --------
    >>> import numpy as np, backfit as bf
    >>> y = 0.5 * np.arange(40) + np.tile([3.0, -1.0, 0.0, -2.0], 10)
    >>> fit = bf.stl(y, 4)
    >>> fit.seasonal[:2].round(3), fit.trend[-2:].round(3)
    (array([ 3., -1.]), array([19. , 19.5]))
    """
    check_flag("exact", exact)
    count = thread_count(threads)
    series, doubts = read_series(y, regressors, weights, missing)
    periods = read_periods(period, series.spacing, series.rows.size)
    plan = make_plan(
        periods,
        (seasonal_window, seasonal_degree),
        (trend_window, trend_degree),
        (low_pass_window, low_pass_degree),
        robust,
        iterations,
    )
    doubts += check_gaps(series, plan)
    with progress_counter(check_flag("progress", progress), "STL", "fits") as tick:
        parts, more = decompose(series, plan, count, tick)
    announce(doubts + more)
    return StlFit(StlState(series, plan, tuple(periods), parts, tuple(map(str, doubts + more))))
