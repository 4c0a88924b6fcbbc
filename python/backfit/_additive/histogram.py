"""A predictor summarized in a few thousand bins, without sorting and whatever the row order."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.columns import Numbers
from backfit._data.types import Floats, Ints

_BINS = 2039
_SORTED_ROWS = 2000  # Up to this many rows, each distinct value has a bin.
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
    low: float, high: float, rows: int, distinct: Callable[[], Floats], is_fine: bool
) -> Generator[Floats, Floats, None]:
    """Yield edges and take their table, until each bin holds a small share or a single value.

    If `is_fine` there are at least eight times as many bins, or one for each value.
    """
    if not high > low:
        yield np.empty(0)
        return
    if needs_distinct(rows, is_fine):
        yield np.unique(distinct() - low)[1:]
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


def needs_distinct(rows: int, is_fine: bool) -> bool:
    """Whether each distinct value gets a bin."""
    return rows <= (16 * _BINS if is_fine else _SORTED_ROWS)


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

    def __add__(self, other: BinTable) -> BinTable:
        a, b = self.table, other.table
        return BinTable(np.vstack([a[:5] + b[:5], np.minimum(a[5], b[5]), np.maximum(a[6], b[6])]))


class CurveRows(NamedTuple):
    """The rows of one curve: those where x is not NaN and `by` is not 0."""

    x: Floats
    by: Floats | None
    threads: int
    extremes: tuple[float, float] | None = None  # of x, if they are known
    keeps_codes: bool = False

    @property
    def own_x(self) -> Floats:
        """With NaN in the other rows."""
        return self.x if self.by is None else np.where(self.by != 0, self.x, np.nan)

    def histogram(self, w: Floats | None, r: Floats, is_fine: bool = False) -> Histogram:
        """Choose the bins, and sum over them."""
        x = self.own_x
        low, high = self.extremes or Numbers(x).extremes()
        choice = choose_edges(low, high, len(x), lambda: x[~np.isnan(x)], is_fine)
        edges = next(choice)
        while True:
            table, codes = self.sums(origin_at(low), edges, w, r)
            if (finer := next_edges(choice, table)) is None:
                return histogram_of(origin_at(low), edges, table, codes)
            edges = finer

    def rebin(self, bins: Histogram, w: Floats | None, r: Floats) -> Histogram:
        """Other weights and another response in the same bins."""
        return histogram_of(bins.origin, bins.edges, *self.sums(bins.origin, bins.edges, w, r))

    def sums(
        self, origin: float, edges: Floats, w: Floats | None, r: Floats
    ) -> tuple[Floats, Ints]:
        """The core's table, and any codes."""
        return _core.bin_rows(self.x, origin, edges, w, self.by, r, self.keeps_codes, self.threads)


def histogram_of(origin: float, edges: Floats, table: Floats, codes: Ints = _NO_CODES) -> Histogram:
    """From the core's table."""
    index = np.flatnonzero(table[1] > 0)
    rows, w, moment, score, squares, low, high = table.take(index, axis=1)
    x = np.minimum(np.maximum(moment / w, low), high)
    return Histogram(
        origin,
        edges,
        x,
        w,
        score,
        squares,
        float(rows.sum()),
        float(high.max(initial=0)),
        bool((low == high).all()),
        index,
        codes,
    )
