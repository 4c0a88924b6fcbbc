"""A predictor summarized in a few thousand bins, without sorting and whatever the row order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.columns import Numbers
from backfit._data.types import Floats, Ints

_BINS = 2039
_SORTED_ROWS = 2000  # Up to this many rows, each distinct value has a bin.
_CROWDED = 6 / _BINS
_OFFSET = 0.3819660113  # keeps edges off the round values at which data gather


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


class Scatterplot(NamedTuple):
    """The rows of one curve: those where x is not NaN and `by` is not 0."""

    x: Floats
    by: Floats | None
    threads: int
    extremes: tuple[float, float] | None = None  # of x, if they are known
    keeps_codes: bool = False

    def histogram(self, w: Floats | None, r: Floats, is_fine: bool = False) -> Histogram:
        """Choose bins, splitting crowded ones until each holds a small share or a single value.

        If `is_fine` there are at least eight times as many, or one for each value.
        """
        x = self.x if self.by is None else np.where(self.by != 0, self.x, np.nan)
        low, high = self.extremes or Numbers(x).extremes()
        if not high > low:
            return self.rebin(0.0 if np.isnan(low) else low, np.empty(0), w, r)
        if len(x) <= (16 * _BINS if is_fine else _SORTED_ROWS):
            return self.rebin(low, np.unique(x[~np.isnan(x)] - low)[1:], w, r)
        count = (8 * _BINS if is_fine else min(_BINS, len(x) // 16)) | 1
        edges = (np.arange(count) + _OFFSET) * ((high - low) / count)
        for rounds in range(12, 0, -1):
            table, codes = _core.bin_rows(
                self.x, low, edges, w, self.by, r, self.keeps_codes, self.threads
            )
            rows, lows, highs = table[0], table[5], table[6]
            share = rows / rows.sum() * (count / _BINS)
            crowded = np.flatnonzero((share > _CROWDED) & (highs > lows) & (rows > 16))
            if len(crowded) == 0 or rounds == 1:
                break
            parts = np.ceil(
                np.minimum(share[crowded] * _BINS / (2 if is_fine else 1), rows[crowded] / 4)
            )
            splits = [
                lows[k] + (np.arange(p) + _OFFSET) / p * (highs[k] - lows[k])
                for k, p in zip(crowded, parts, strict=True)
            ]
            edges = np.unique(np.concatenate([edges[rows[1:] > 0], *splits]))
        return _histogram(low, edges, table, codes)

    def rebin(self, origin: float, edges: Floats, w: Floats | None, r: Floats) -> Histogram:
        """The sums over given bins."""
        return _histogram(
            origin,
            edges,
            *_core.bin_rows(self.x, origin, edges, w, self.by, r, self.keeps_codes, self.threads),
        )


def _histogram(origin: float, edges: Floats, table: Floats, codes: Ints) -> Histogram:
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
