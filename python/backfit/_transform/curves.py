"""A fitted transformation as plain data: a table, a power, or a score for each level."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from backfit import _core
from backfit._data.types import Floats

_CELLS = 2048  # in which the inverse of a cubic is bracketed
_ROUNDING = 1e-9  # of a curve's range


class Tabulated(NamedTuple):
    """Cubic between the knots if it has slopes, else straight; straight beyond them."""

    knots: Floats
    values: Floats
    slopes: Floats | None = None

    @staticmethod
    def of_spline(knots: Floats, coef: Floats) -> Tabulated:
        """From the coefficients of cubic B-splines."""
        values, slopes = (_core.cubic_basis(knots, knots, order) @ coef for order in (0, 1))
        return Tabulated(knots, values, slopes)

    def rescaled(self, centre: float, spread: float) -> Tabulated:
        slopes = None if self.slopes is None else self.slopes / spread
        return Tabulated(self.knots, (self.values - centre) / spread, slopes)

    @property
    def is_monotone(self) -> bool:
        """Whether it never falls."""
        rises, least = np.diff(self.values), -_ROUNDING * np.ptp(self.values)
        if self.slopes is None or rises.min() < least:
            return bool(rises.min() >= least)
        # On each piece the slope is a (1 - t)^2 + 2 b t (1 - t) + c t^2.
        a, c = self.slopes[:-1] * np.diff(self.knots), self.slopes[1:] * np.diff(self.knots)
        b = 3 * rises - a - c
        return bool(min(a.min(), c.min(), (b + np.sqrt(np.abs(a * c))).min()) >= least)

    def inside(self, y: Floats) -> Floats:
        """At points within the knots."""
        if self.slopes is None:
            return np.asarray(np.interp(y, self.knots, self.values))
        return np.asarray(_core.hermite(self.knots, self.values[None], self.slopes[None], y, 1)[0])

    def _end_slopes(self) -> Floats:
        """Chords over the outer tenths. The tangent at an end may be noisy, or flat."""
        ends, levels, tenth = self.knots[[0, -1]], self.values[[0, -1]], np.array([0.1, -0.1])
        if not self.is_monotone:
            step = tenth * np.ptp(ends)
            return np.asarray((self.inside(ends + step) - levels) / step)
        rise = tenth * np.ptp(levels)
        run = np.abs(self._solve(levels + rise) - ends)
        return np.asarray(np.abs(rise) / np.maximum(run, np.spacing(np.abs(ends)) + 1e-300))

    def at(self, y: Floats) -> Floats:
        near = y.clip(self.knots[0], self.knots[-1])
        values = self.inside(near)
        if (beyond := y - near).any():
            values += beyond * self._end_slopes()[1 * (beyond > 0)]
        return values

    def inverse(self, z: Floats) -> Floats:
        near = z.clip(self.values[0], self.values[-1])
        y = self._solve(near)
        if (beyond := z - near).any():
            y += beyond / self._end_slopes()[1 * (beyond > 0)]
        return y

    def _solve(self, z: Floats) -> Floats:
        """Of a cubic: by false position from a narrow bracket."""
        grid, count = self.knots, len(self.knots)
        if self.slopes is None:
            return np.asarray(np.interp(z, np.maximum.accumulate(self.values), grid))
        parts = -(-_CELLS // count)
        grid = np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), grid)
        levels = np.maximum.accumulate(self.inside(grid))
        cell = np.searchsorted(levels, z).clip(1, len(grid) - 1)
        low, high, under, over = grid[cell - 1], grid[cell], z - levels[cell - 1], levels[cell] - z
        found, left, tolerance = np.empty(len(z)), np.arange(len(z)), 1e-11 * np.ptp(levels)
        for _ in range(30):
            share = (under / np.maximum(under + over, 1e-300)).clip(0, 1)
            found[left] = y = low + share * (high - low)
            miss = self.inside(y) - z[left]
            keep = np.flatnonzero((np.abs(miss) > tolerance) & (low < y) & (y < high))
            if len(keep) == 0:
                break
            left, y, miss, is_over = left[keep], y[keep], miss[keep], miss[keep] > 0
            low, under = np.where(is_over, low[keep], y), np.where(is_over, under[keep], -miss)
            high, over = np.where(is_over, y, high[keep]), np.where(is_over, miss, over[keep])
        return found


def power_of(logs: Floats, power: float) -> Floats:
    """(y^p - 1) / p, from log y."""
    return np.expm1(power * logs) / power if abs(power) > 1e-100 else logs


class Power(NamedTuple):
    """((y / unit)^p - 1) / p.

    A negative power is bounded above, so its inverse has a pole. It follows its tangent from
    halfway between its value at the largest y and that bound.
    """

    power: float
    unit: float
    largest: float

    @property
    def is_monotone(self) -> bool:
        return True

    @property
    def _corner(self) -> float:
        """Log y / unit where the tangent starts."""
        return min(math.log(self.largest / self.unit) - math.log(2) / self.power, 600)

    def at(self, y: Floats) -> Floats:
        """NaN outside the domain."""
        power, y = self.power, y / self.unit
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logs = np.log(y)
            if power >= 0:
                return np.where(y > 0 if power == 0 else y >= 0, power_of(logs, power), np.nan)
            beyond = np.expm1((logs - self._corner).clip(0)) * math.exp(power * self._corner)
            return np.where(y > 0, power_of(np.minimum(logs, self._corner), power) + beyond, np.nan)

    def inverse(self, z: Floats) -> Floats:
        """A positive power gives 0 below its range."""
        power, factor = self.power, np.full(1, self.unit)
        if power < 0:
            top = power_of(np.array(self._corner), power)
            factor = self.unit * (1 + (z - top).clip(0) * math.exp(-power * self._corner))
            z = np.minimum(z, top)
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log1p((power * z).clip(-1)) / power if abs(power) > 1e-100 else z
            return np.asarray(factor * np.exp(logs))


class LevelScores(NamedTuple):
    """The score of each level, by its code; NaN for one that did not occur."""

    values: Floats

    @property
    def is_monotone(self) -> bool:
        return False

    def rescaled(self, centre: float, spread: float) -> LevelScores:
        return LevelScores((self.values - centre) / spread)

    def at(self, y: Floats) -> Floats:
        return np.asarray(self.values[y.astype(int)])


Transformation: TypeAlias = Tabulated | Power | LevelScores
