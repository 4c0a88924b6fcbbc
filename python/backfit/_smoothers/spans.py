"""Reduced bases, in which standard errors cost little at any n."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from backfit._data.matrix import Block, Matrix, Piece
from backfit._data.types import Floats, Ints
from backfit._smoothers.metric import Metric, as_matrix, scaled
from backfit._smoothers.sites import Sites


class Span(Protocol):
    """A basis of functions that includes the constant."""

    @property
    def width(self) -> int: ...

    def piece(self, x: Floats) -> Piece:
        """Its columns at the points, with zeros where a point has a NaN."""


class SplineSpan(NamedTuple):
    """Cubic B-splines in one predictor, or their products in two."""

    knots: tuple[Floats, ...]

    @property
    def width(self) -> int:
        return math.prod(len(knots) + 2 for knots in self.knots)

    def piece(self, x: Floats) -> Block:
        columns = map(np.ascontiguousarray, as_matrix(x).T)
        return Block(margins=tuple(zip(self.knots, columns, strict=True)))


class StepSpan(NamedTuple):
    """The indicators of bins. A point on a cut goes right."""

    cuts: Floats

    @property
    def width(self) -> int:
        return len(self.cuts) + 1

    def piece(self, x: Floats) -> Block:
        level = np.where(np.isnan(x), -1, np.searchsorted(self.cuts, x, side="right"))
        return Block(level=level.astype(np.int32), levels=self.width)


class SpacedSpan(NamedTuple):
    """A basis, and the same times a factor at each site, which the rows of S carry."""

    plain: Span
    sites: Floats
    factors: Floats

    @property
    def width(self) -> int:
        return 2 * self.plain.width

    def piece(self, x: Floats) -> Floats:
        columns = Matrix([self.plain.piece(x)], len(x), 1).dense()
        site = np.searchsorted(self.sites, x).clip(0, len(self.sites) - 1)
        return np.hstack([columns, self.factors[site, None] / self.factors.mean() * columns])


class RadialSpan(NamedTuple):
    """The cubic polyharmonic splines that are 1 at one landmark and 0 at the others."""

    metric: Metric | None
    landmarks: Floats

    @property
    def width(self) -> int:
        return len(self.landmarks)

    def _raw(self, z: Floats) -> Floats:
        size = float(np.abs(self.landmarks).max()) or 1.0
        z = z / size
        cubes = squared_distances(z, self.landmarks / size) ** 1.5
        return np.column_stack([cubes, np.ones(len(z)), z])

    def piece(self, x: Floats) -> Floats:
        own = self._raw(self.landmarks)
        plane = own[:, self.width :].T
        system = np.vstack([own, np.pad(plane, ((0, 0), (0, len(plane))))])
        cardinal = np.linalg.pinv(system, rtol=1e-13, hermitian=True)[:, : self.width]
        return np.nan_to_num(self._raw(scaled(x, self.metric)) @ cardinal)


def squared_distances(a: Floats, b: Floats) -> Floats:
    """Between each row of `a` and each of `b`."""
    out = np.zeros((len(a), len(b)))
    for first, second in zip(as_matrix(a).T, as_matrix(b).T, strict=True):
        gaps = first[:, None] - second
        out += np.square(gaps, out=gaps)
    return out


def farthest_points(z: Floats, count: int) -> Ints:
    """Up to `count` of the distinct points, each as far as can be from those before it."""
    z = as_matrix(z)
    gaps, chosen = np.full(len(z), np.inf), [0]
    while len(chosen) < min(count, len(z)):
        np.minimum(gaps, squared_distances(z, z[chosen[-1:]])[:, 0], out=gaps)
        chosen.append(int(np.argmax(gaps >= gaps.max() * (1 - 1e-9))))  # Rounding breaks no tie.
    return np.sort(chosen)


def knots_needed(trace: float, is_spline: bool) -> int:
    """For standard errors within 5%. The hard edges of a window take more knots than a spline."""
    return math.ceil(2.5 * trace + 8 if is_spline else 8 * trace + 16)


def span_for(x: Floats, metric: Metric | None, trace: float, threads: int) -> Span:
    """A basis for a smoother with this trace, whose windows may follow the rows or the range."""
    columns = as_matrix(x).T
    count = knots_needed(trace, False)
    if len(columns) <= 2 and all(column.min() < column.max() for column in columns):
        count = count if len(columns) == 1 else math.ceil(math.sqrt(2 * count))
        return SplineSpan(tuple(_knots(Sites.find(c, threads, False).x, count) for c in columns))
    distinct = scaled(Sites.find(x, threads).x, metric)
    return RadialSpan(metric, as_matrix(distinct[farthest_points(distinct, 2 * count)]))


def _knots(ascending: Floats, count: int) -> Floats:
    """Data values that are dense both in rank and in position; about `count` for uniform data."""
    steps = np.maximum(np.diff(ascending) / np.ptp(ascending), 1 / len(ascending))
    progress = np.append(0, np.cumsum(steps)) * (count / (1 + 1 / math.e))
    after = np.searchsorted(progress, np.arange(1, progress[-1] - 0.3))
    is_gap = progress[after] - progress[after - 1] > 1  # Both its sides need a knot.
    return np.unique(ascending[np.concatenate([[0, -1], after, after[is_gap] - 1])])
