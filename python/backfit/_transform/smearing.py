"""The mean of y at an additive predictor m: the average of inverse(m + r) over the residuals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats
from backfit._smoothers.base import EXACT_ROWS

_CUTS = 64  # of each of three kinds
_GRID = 512  # of each of two kinds
_BATCH = 200_000


class Smearing:
    """For a large fit, the residuals are merged into a few, and the mean is tabulated.

    Both depend on the fit alone, so no value depends on the other points that are asked for.
    """

    def __init__(
        self, inverse: Callable[[Floats], Floats], fit: Floats, residuals: Floats, w: Floats
    ) -> None:
        self._inverse, self._fit, self._is_large = inverse, fit, len(fit) > EXACT_ROWS
        self._nodes, self._shares = residuals, np.asarray(w / w.sum())
        if self._is_large:
            self._nodes, self._shares = _merged(residuals, self._shares)

    def _sum(self, at: Floats) -> Floats:
        step, parts = _BATCH // len(self._nodes), [np.empty(0)]
        for first in range(0, len(at), step):
            shifted = at[first : first + step, None] + self._nodes
            values = self._inverse(shifted.ravel()).reshape(shifted.shape)
            parts.append(np.einsum("ij,j->i", values, self._shares))
        return np.concatenate(parts)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        fit, levels = np.sort(self._fit), np.linspace(0, 1, _GRID)
        even = fit[0] + np.ptp(fit) * (1.5 * np.linspace(0, 1, 2 * _GRID) - 0.25)
        grid = np.unique(np.append(even, fit[(levels * (len(fit) - 1)).astype(int)]))
        return grid, self._sum(grid)

    def at(self, fit: Floats) -> Floats:
        if not self._is_large:
            return self._sum(fit)
        grid, means = self._table
        found, is_outside = np.interp(fit, grid, means), (fit < grid[0]) | (fit > grid[-1])
        found[is_outside] = self._sum(fit[is_outside])
        return np.asarray(found)


def _merged(residuals: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Two points for each narrow bin, which keep its mass, mean and variance."""
    order = np.argsort(residuals)
    r, shares, size = residuals[order], shares[order], len(order)
    tail = np.geomspace(1, size / _CUTS, _CUTS // 2).astype(int)
    even = np.searchsorted(r, np.linspace(r[0], r[-1], _CUTS, endpoint=False))
    starts = np.unique([*np.arange(_CUTS) * size // _CUTS, *tail, *(size - tail), *even])
    mass = np.add.reduceat(shares, starts)
    mean = np.add.reduceat(shares * r, starts) / mass
    gaps = r - np.repeat(mean, np.diff(starts, append=size))
    spread = np.sqrt(np.add.reduceat(shares * gaps**2, starts) / mass)
    return np.append(mean - spread, mean + spread), np.tile(mass / 2, 2)
