"""The search for a spline's smoothing parameter, over t = log(unit / lam), which has no units."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._inference.criteria import Criterion, Scores, most_df
from backfit._inference.search import polynomial_minimum, refine_scan
from backfit._smoothers.sites import Scatter

_FEW_SITES = 3000  # With more, a criterion has no narrow dips that matter.
_NEAR = np.linspace(-0.06, 0.06, 4)
_PROBES = 6.0 * np.arange(1, 5)


def best_lam(data: Scatter, criterion: Criterion, threads: int) -> tuple[float, bool]:
    """The lam that minimizes the criterion, and whether it lies at the bound of the search."""
    x = data.sites.x
    if min(len(x), criterion.size) < 3:
        return math.inf, False
    unit = float(x[-1] - x[0]) ** 3 * float(data.w.sum())

    def exact(t: Floats) -> Scores:
        with np.errstate(over="ignore"):
            lams = unit * np.exp(-t)
        if criterion.name == "cv":
            return data.scores(_core.spline_press(data.native(), lams, threads))
        return data.scores(_core.spline_scores(x, data.w, data.y, lams, threads))

    if len(x) > _FEW_SITES and criterion.name != "cv":
        t = _by_coarse_data(data, criterion, exact, unit, threads)
        if t is not None:
            return unit * math.exp(-t) if t > -math.inf else math.inf, False

    step, batch = (1.0, 32) if len(x) <= _FEW_SITES else (3.0, 8)
    cap = min(most_df(criterion.size), len(x) - 1e-6)
    is_capped = cap < len(x) - 1e-3
    grid = np.append(-np.inf, np.arange(1, 240, step))
    dfs, values = np.empty(0), np.empty(0)
    while len(dfs) < len(grid) and not (dfs >= cap).any():
        found = exact(grid[len(dfs) : len(dfs) + batch])
        dfs, values = np.append(dfs, found.df), np.append(values, criterion(found))
    count = max(int(np.argmax(np.append(dfs, np.inf) >= cap)), 3)
    high = float(grid[count - 1])
    if is_capped and values[count - 1] <= values[count - 2]:
        high = math.log(unit / _core.spline_lambda(x, data.w, cap))
    t = _refine(lambda t: criterion(exact(t)), grid[:count], values[:count], high)
    return unit * math.exp(-t) if t > -math.inf else math.inf, is_capped and t == high


def lam_for_rss(data: Scatter, bound: float, threads: int) -> float:
    """The largest lam whose residual sum of squares, which rises with it, is within the bound."""
    x = data.sites.x
    if bound < data.within * (1 - 1e-12):
        raise ValueError(
            f"max_rss is {bound:g}, but the spread of y at tied x alone gives {data.within:g}. "
            "Raise it."
        )
    unit = float(x[-1] - x[0]) ** 3 * float(data.w.sum())

    def is_within(lams: Floats) -> Any:
        return data.scores(_core.spline_scores(x, data.w, data.y, lams, threads)).rss <= bound

    if len(x) < 3 or is_within(np.array([math.inf]))[0]:
        return math.inf
    if bound <= data.within:
        return 0.0
    low, high = -40.0, 240.0
    while high - low > 1e-11:
        grid = np.linspace(low, high, 10)
        first = 1 + int(np.argmax(np.append(is_within(unit * np.exp(-grid[1:-1])), True)))
        low, high = grid[first - 1], grid[first]
    return unit * math.exp(-high)


def _refine(
    objective: Callable[[Floats], Floats], grid: Floats, values: Floats, high: float
) -> float:
    """The best t from a scan that starts with the line, t = -inf, which wins any tie."""
    if (values[1:] >= values[:-1] - 1e-11).all():
        return -math.inf
    t, value = refine_scan(objective, grid[1:], values[1:], high)
    return -math.inf if values[0] <= value + 1e-11 else t


def _by_coarse_data(
    data: Scatter,
    criterion: Criterion,
    exact: Callable[[Floats], Scores],
    unit: float,
    threads: int,
) -> float | None:
    """Search binned data, then confirm on the real data; or None if the bins hide something."""
    x, w, y, within, least_lam = _core.spline_coarsen(
        data.sites.x, data.w, data.y, len(data.w) / 64, threads
    )
    high = math.log(unit / least_lam)
    if high < 10:
        return None
    binned = dataclasses.replace(data, within=data.within + within)

    def coarse(t: Floats) -> Floats:
        return criterion(binned.scores(_core.spline_scores(x, w, y, unit * np.exp(-t), threads)))

    grid = np.append(-np.inf, np.arange(1, high, 1.5 if len(x) < 5000 else 3.0))
    t = _refine(coarse, grid, coarse(grid), high)
    if t > high - 4:
        return None
    # One pass locates the exact minimum. Another looks for detail too fine for the bins: were there
    # only noise, the criterion would rise by at least twice the amount asked for here.
    found = exact(np.append(t + _NEAR, high + _PROBES))
    values = criterion(found)
    rise = (1.5 if criterion.name == "reml" else 0.35) * found.df[4:] / criterion.size
    is_searched = found.df[4:] < most_df(criterion.size)
    if found.df[-1] < len(data.w) / 4 or (values[4:] - values[:4].min() < rise)[is_searched].any():
        return None
    at = 0.0 if t == -math.inf else polynomial_minimum(values[:4])[0]
    return t + _NEAR[-1] * at if abs(at) < 1 else None
