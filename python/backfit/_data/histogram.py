"""A predictor summarized in a few thousand bins, without sorting and whatever the row order."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats, Ints

_BINS = 2039
_CROWDED = 6 / _BINS
_OFFSET = 0.3819660113  # keeps edges off the round values at which data gather
_NO_CODES = np.empty(0, np.uint16)


class Histogram(NamedTuple):
    """The bins that hold rows. A row has the weight w v^2 and the response r / v."""

    origin: float
    edges: Floats
    x: Floats  # the weighted mean in each bin, less the origin
    w: Floats
    score: Floats  # the weighted sum of the response
    squares: Floats  # the sum of the squares of its summands
    rows: float
    span: float  # the largest x, less the origin
    is_exact: bool  # whether each bin holds a single value
    index_of: Ints  # each bin's place among all that the edges make
    codes: Ints  # that place for each row, if it was asked for


def choose_edges(
    low: float, high: float, rows: int, values: Floats | None, is_fine: bool
) -> Generator[Floats, Floats, None]:
    """Yield edges and take their table, until each bin holds a small share or a single value.

    If the distinct `values` are given, each gets a bin. Otherwise `is_fine` asks for at least eight
    times as many bins.
    """
    if not high > low:
        yield np.empty(0)
        return
    if values is not None:
        yield np.unique(values - low)[1:]
        return
    count = (8 * _BINS if is_fine else min(_BINS, rows // 16)) | 1
    edges = (np.arange(count) + _OFFSET) * ((high - low) / count)
    for _ in range(12):
        table = yield edges
        sizes, lows, highs = table[0], table[5], table[6]
        share = sizes / sizes.sum() * (count / _BINS)
        crowded = np.flatnonzero((share > _CROWDED) & (highs > lows) & (sizes > 16))
        if len(crowded) == 0:
            return
        parts = np.ceil(
            np.minimum(share[crowded] * _BINS / (2 if is_fine else 1), sizes[crowded] / 4)
        )
        splits = [
            lows[k] + (np.arange(p) + _OFFSET) / p * (highs[k] - lows[k])
            for k, p in zip(crowded, parts, strict=True)
        ]
        edges = np.unique(np.concatenate([edges[sizes[1:] > 0], *splits]))


@dataclass(frozen=True)
class FewValues:
    """The distinct values of a predictor, or None once they are too many to have a bin each."""

    values: Floats | None
    most: int

    @staticmethod
    def most_for(is_fine: bool) -> int:
        return 16 * _BINS if is_fine else _BINS

    @classmethod
    def of(cls, x: Floats, most: int) -> FewValues:
        ties = _core.find_ties([x], most + 2)  # NaN and -0 count there as values.
        found = None if ties is None else x[ties[1]]
        return cls(found, most) + cls(np.empty(0), most)

    def __add__(self, other: FewValues) -> FewValues:
        if self.values is None or other.values is None:
            return FewValues(None, self.most)
        both = np.union1d(self.values, other.values)
        both = both[~np.isnan(both)]
        return FewValues(both if len(both) <= self.most else None, self.most)


def next_edges(choice: Generator[Floats, Floats, None], table: Floats) -> Floats | None:
    """Answer `choose_edges`; None means that this table is the last."""
    try:
        return choice.send(table)
    except StopIteration:
        return None


def origin_at(low: float) -> float:
    """Where the bins of a curve start."""
    return 0.0 if np.isnan(low) else low


@dataclass(frozen=True)
class BinTable:
    """The core's sums for each bin, which merge over parts of the data."""

    table: Floats
    codes: Ints | None = None  # the bin of each row, if it was asked for

    def __add__(self, other: BinTable) -> BinTable:
        a, b = self.table, other.table
        return BinTable(np.vstack([a[:5] + b[:5], np.minimum(a[5], b[5]), np.maximum(a[6], b[6])]))

    def histogram(self, origin: float, edges: Floats) -> Histogram:
        """Of the bins that hold rows."""
        index = np.flatnonzero(self.table[1] > 0)
        rows, w, moment, score, squares, low, high = self.table.take(index, axis=1)
        x = np.minimum(np.maximum(moment / w, low), high)
        extent = float(rows.sum()), float(high.max(initial=0)), bool((low == high).all())
        codes = _NO_CODES if self.codes is None else self.codes
        return Histogram(origin, edges, x, w, score, squares, *extent, index, codes)


class CurveRows(NamedTuple):
    """The rows of one curve: those where x is not NaN and `by` is not 0."""

    x: Floats
    by: Floats | None
    threads: int
    extremes: tuple[float, float] | None = None  # of x, if they are known

    @property
    def own_x(self) -> Floats:
        """With NaN in the other rows."""
        return self.x if self.by is None else np.where(self.by != 0, self.x, np.nan)

    def sums(
        self, origin: float, edges: Floats, w: Floats | None, r: Floats, with_codes: bool = False
    ) -> BinTable:
        """Of the weights and a response, in these bins."""
        return BinTable(
            *_core.bin_rows(self.x, origin, edges, w, self.by, r, with_codes, self.threads)
        )
