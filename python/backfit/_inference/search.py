"""Searches in one dimension. Objectives take a batch of candidates, which run side by side."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from backfit._data.types import Floats

Objective = Callable[[Floats], Floats]

_NODES = np.linspace(-1, 1, 8)
_FINE = np.linspace(-1, 1, 65)


def refine_scan(
    objective: Objective, grid: Floats, values: Floats, high: float
) -> tuple[float, float]:
    """The lowest minimum, and its value, near the dips of a scan on an even grid.

    The objective must be smooth on the scale of the grid. The result is at most `high`.
    """
    step = float(grid[1] - grid[0])
    values = np.minimum(values, 1e300)
    padded = np.concatenate([values[:1], values, values[-1:]])
    rise = np.maximum(padded[:-2], padded[2:]) - values
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    best = float(grid[np.argmin(values)]), np.inf
    for k in dips[np.argsort(values[dips], kind="stable")][:3]:
        # Between grid points a parabola falls by at most an eighth of the larger rise.
        if values[k] - rise[k] / 4 < best[1]:
            best = min(best, _descend(objective, float(grid[k]), step, high), key=lambda p: p[1])
    return best


def _descend(objective: Objective, centre: float, reach: float, high: float) -> tuple[float, float]:
    """Minimize the polynomial through eight points, then do so again on a narrower interval."""
    is_narrow = False
    for _ in range(4):
        middle = min(centre, high - reach)
        values = objective(middle + reach * _NODES)
        if not np.isfinite(values).all():
            return float(middle + reach * _NODES[np.argmin(values)]), float(values.min())
        at, value = polynomial_minimum(values)
        centre = middle + reach * at
        if at == 1 and middle == high - reach:
            return high, value
        if abs(at) < 1:
            if is_narrow:
                break
            reach, is_narrow = reach / 8, True
    return centre, value


@cache
def _interpolation(count: int) -> tuple[Floats, Floats]:
    """From values at even nodes to the polynomial's coefficients, and its values on a grid."""
    to_powers = np.linalg.inv(np.vander(np.linspace(-1, 1, count)))
    return to_powers, np.vander(_FINE, count) @ to_powers


def polynomial_minimum(values: Floats) -> tuple[float, float]:
    """Where on [-1, 1] the polynomial through evenly spaced values is lowest, and its value."""
    level = float(values.min())
    powers, fine = (matrix @ (values - level) for matrix in _interpolation(len(values)))
    at = float(_FINE[np.argmin(fine)])
    coefficients = powers.tolist()
    for _ in range(5):
        value = slope = half_bend = 0.0
        for coefficient in coefficients:
            value, slope, half_bend = (
                value * at + coefficient,
                slope * at + value,
                half_bend * at + slope,
            )
        if half_bend <= 0:
            break
        at = min(max(at - slope / (2 * half_bend), -1.0), 1.0)
    return at, value + level


def minimize_whole(objective: Objective, high: int, budget: int) -> int:
    """The best whole number from 0 to `high`, and of equals the largest.

    All are tried if there are at most `budget`. Otherwise a geometric scan is refined.
    """
    if high < budget:
        grid = np.arange(high + 1.0)
    else:
        grid = np.unique(np.round(np.geomspace(1, high + 1, int(3 * np.log(high + 1)) + 2)) - 1)
    values = objective(grid)
    while True:
        k = int(np.flatnonzero(values <= values.min() + 1e-11)[-1])
        near = np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)], 10)
        fresh = np.setdiff1d(np.round(near), grid)
        if len(fresh) == 0:
            return int(grid[k])
        grid, order = np.unique(np.concatenate([grid, fresh]), return_index=True)
        values = np.concatenate([values, objective(fresh)])[order]
