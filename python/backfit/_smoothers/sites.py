"""Sites: the places at which a smoother works, each with the rows that lie there."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints, inner
from backfit._inference.criteria import Criterion, Scores, effective_size
from backfit._inference.scale import bulk_of, counted_rows
from backfit._smoothers.metric import Metric


class Memo(dict[Any, Any]):
    """Costly results that are worth keeping, but not worth pickling."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


class Sites:
    """The rows at site s are ``order[start[s]:start[s + 1]]``. Rows with NaN have no site.

    With several predictors `x` is a matrix. Unless a subclass says otherwise, the sites ascend.
    """

    metric: Metric | None = None
    may_bin = False  # whether a fit here may be an approximation
    needs_audit = False  # whether even the trials of a search must check their bins

    def __init__(self, x: Floats, order: Ints, start: Ints) -> None:
        self.x, self._order, self._start, self.memo = x, order, start, Memo()

    @staticmethod
    def find(x: Floats, threads: int, merge_ties: bool = True) -> Sites:
        if x.ndim == 1:
            return Sites(*_core.find_sites(x, merge_ties, threads))
        order = np.flatnonzero(~np.isnan(x).any(axis=1))
        order = order[np.lexsort(x[order].T[::-1])].astype(np.int32)
        ascending = x[order]
        is_new = (ascending[1:] != ascending[:-1]).any(axis=1) | (not merge_ties)
        start = np.flatnonzero(np.concatenate([[True], is_new, [True]])).astype(np.int32)
        return Sites(ascending[start[:-1]], order, start)

    @property
    def order(self) -> Ints:
        return self._order

    @property
    def start(self) -> Ints:
        return self._start

    @property
    def rows(self) -> int:
        return len(self.order)

    def masses(self, ties: str, prior: Floats) -> Floats | None:
        """What each site counts in a window, or None for 1. They add up to the n of a span."""
        if ties == "weight":
            return np.asarray(prior * (self.rows / prior.sum()))
        is_tied = ties == "rows" and len(self.x) < self.rows
        return np.diff(self.start).astype(float) if is_tied else None

    def sums(self, per_row: Floats) -> Floats:
        """The sum over the rows at each site, along the last axis."""
        gathered = np.take(per_row, self.order, axis=-1)
        if self.rows == len(self.x):
            return gathered
        return np.add.reduceat(gathered, self.start[:-1], axis=-1)

    def expand(self, per_site: Floats, threads: int, shift: float = 0.0) -> Floats:
        """The value at each row's site, when all rows have one."""
        return _core.expand(self.order, self.start, per_site, shift, threads)

    def of_rows(self, size: int) -> Ints:
        """Each row's site, or -1."""
        index = np.full(size, -1, dtype=np.int32)
        index[self.order] = np.repeat(np.arange(len(self.x)), np.diff(self.start))
        return index

    def collapse(self, y: Floats, w: Floats | None, threads: int) -> Scatter:
        """The rows' responses and weights, gathered at the sites."""
        data = Scatter(self, w, y, *_core.collapse(self.order, self.start, w, y, threads))
        middle, spread = bulk_of(y)
        # Huge outliers cost the other rows their digits, in the centre or in a mean of ties.
        is_lossy = abs(data.centre - middle) > 1e4 * spread
        is_lossy |= len(self.x) < self.rows and bool(np.ptp(y) > 1e8 * spread)
        if not (is_lossy and spread):
            return data
        weights, rest, rows = np.ones(len(y)) if w is None else w, y - middle, self.order
        means = self.sums(weights * rest) / data.w
        gaps = rest[rows] - np.repeat(means, np.diff(self.start))
        return Scatter(self, w, y, data.w, means, middle, inner(weights[rows] * gaps, gaps))


class UnsortedSites(Sites):
    """Each row is a site, where it stands. Smoothers that bin their data need no sort."""

    def __init__(self, x: Floats) -> None:
        self.x, self.memo = x, Memo()

    @cached_property
    def start(self) -> Ints:
        return np.arange(len(self.x) + 1, dtype=np.int32)

    @property
    def order(self) -> Ints:
        return self.start[:-1]

    @property
    def rows(self) -> int:
        return len(self.x)

    def sums(self, per_row: Floats) -> Floats:
        return per_row

    def expand(self, per_site: Floats, threads: int, shift: float = 0.0) -> Floats:
        return per_site + shift if shift else per_site

    def collapse(self, y: Floats, w: Floats | None, threads: int) -> Scatter:
        # The centre only saves digits, so the middle of some rows will do, or 0 if that is near.
        low, centre, high = np.quantile(
            y[:: len(y) // 200 + 1], [0.1, 0.5, 0.9], method="lower"
        ).tolist()
        centre *= abs(centre) > 10 * (high - low)
        weights = np.broadcast_to(1.0, len(y)) if w is None else w
        return Scatter(self, w, y, weights, y - centre if centre else y, centre, 0.0)


@dataclasses.dataclass(frozen=True)
class Scatter:
    """A scatterplot, as rows and as collapsed to sites."""

    sites: Sites
    row_w: Floats | None
    row_y: Floats
    w: Floats
    y: Floats  # the mean at each site, less `centre`
    centre: float
    within: float  # the sum of squares about those means
    is_centred: bool = dataclasses.field(default=True, kw_only=True)
    judged: Floats | None = dataclasses.field(default=None, kw_only=True)  # 1 if in PRESS, else 0

    def without_ends(self) -> Self:
        """On a line, the rows at the two ends do not count in PRESS, unless they are all."""
        x = self.sites.x
        if x.ndim == 2 or self.judged is not None:
            return self
        counted = x if self.row_w is None else x[counted_rows(self.w)]
        is_inner = ((x > counted.min()) & (x < counted.max())) * 1.0
        if not is_inner.any():
            return self
        if not isinstance(self.sites, UnsortedSites):  # The -1 of a row with no site finds the 0.
            is_inner = np.append(is_inner, 0)[self.sites.of_rows(len(self.row_y))]
        return dataclasses.replace(self, judged=is_inner)

    def uncentred(self) -> Self:
        """For a smoother that does not reproduce constants."""
        return dataclasses.replace(self, y=self.y + self.centre, centre=0.0, is_centred=False)

    def with_rows(self, y: Floats, w: Floats | None, threads: int) -> Scatter:
        """Other responses or weights at the same sites."""
        if y is self.row_y and w is not None and isinstance(self.sites, UnsortedSites):
            return dataclasses.replace(self, row_w=w, w=w)
        data = self.sites.collapse(y, w, threads)
        return data if self.is_centred else data.uncentred()

    def at_rows(self, fit: Floats, threads: int) -> Floats:
        """A fit at the sites, for each row and with the centre."""
        return self.sites.expand(fit, threads, self.centre)

    def native(self) -> tuple[Any, ...]:
        """As the core takes it. Only a line of sites has a use for x."""
        sites = self.sites
        x = sites.x if sites.x.ndim == 1 else self.y
        rows = sites.order, sites.start, self.row_w, self.row_y
        return *rows, x, self.w, self.y, self.centre, self.judged

    def scores(self, table: Floats) -> Scores:
        """The scores of fits to the rows, from the core's table of fits to the sites."""
        df, rss, press, penalized_rss, log_det = table.T
        return Scores(df, rss + self.within, press, penalized_rss + self.within, log_det)

    def rss(self, fit: Floats) -> float:
        """Of the rows, for a fit at the sites."""
        return _core.squared_error(self.y, fit, unless_ones(self.w), 1) + self.within

    def press(self, fit: Floats, reach: Floats, deleted: Floats | None) -> float:
        """Of the rows. `deleted` holds any fits without their own site that are known, else NaN."""
        return float(
            self.scores(_core.score_fit(self.native(), fit, reach, deleted, True)).press[0]
        )

    def deleted_errors(self, fit: Floats, reach: Floats, deleted: Floats | None) -> Floats:
        """The terms of `press`, with their signs and without their weights."""
        return _core.deleted_errors(self.native(), fit, reach, deleted)

    def criterion(self, name: str) -> Criterion:
        """The named criterion, for these data."""
        total = float(np.einsum("i,i,i->", self.w, self.y, self.y)) + self.within
        rounding = 1e-26 * total + float(self.w.sum()) * (3e-16 * self.centre) ** 2 + 1e-300
        return Criterion(name, effective_size(len(self.row_y), self.row_w), rounding)


def unless_ones(w: Floats) -> Floats | None:
    """None for the broadcast ones that stand for no weights, which the core need not read."""
    return w if w.strides[0] else None


def observed_rows(x: Floats) -> Ints | None:
    """The rows with no NaN, or None if that is all of them."""
    is_missing = np.isnan(x) if x.ndim == 1 else np.isnan(x).any(axis=1)
    return np.flatnonzero(~is_missing) if is_missing.any() else None


def distinct_up_to(x: Floats, enough: float) -> int:
    """The number of distinct complete rows; the count may stop once it reaches `enough`."""
    for part in (x[: 8 * int(min(enough, len(x))) + 8], x):
        seen = observed_rows(part)
        count = len(Sites.find(part, 1).x) if seen is None or len(seen) else 0
        if count >= enough:
            break
    return count
