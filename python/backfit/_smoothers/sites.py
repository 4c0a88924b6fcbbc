"""Sites: the sorted distinct values of a predictor, on which the smoothers work."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats, Ints, inner
from backfit._inference.criteria import Criterion, Scores, effective_size


class Sites(NamedTuple):
    """The rows at site s are ``order[start[s]:start[s + 1]]``. Rows with NaN have no site."""

    x: Floats
    order: Ints
    start: Ints

    @classmethod
    def find(cls, x: Floats, threads: int, merge_ties: bool = True) -> Sites:
        return cls(*_core.find_sites(x, merge_ties, threads))

    def sums(self, per_row: Floats) -> Floats:
        """The sum over the rows at each site."""
        gathered = per_row[self.order]
        return (
            gathered if len(gathered) == len(self.x) else np.add.reduceat(gathered, self.start[:-1])
        )

    def expand(self, per_site: Floats, threads: int, shift: float = 0.0) -> Floats:
        """The value at each row's site, when all rows have one."""
        return _core.expand(self.order, self.start, per_site, shift, threads)

    def of_rows(self, size: int) -> Ints:
        """Each row's site, or -1."""
        index = np.full(size, -1, dtype=np.int32)
        index[self.order] = np.repeat(np.arange(len(self.x)), np.diff(self.start))
        return index


class Scatter(NamedTuple):
    """A scatterplot, as rows and as collapsed to sites."""

    sites: Sites
    row_w: Floats | None
    row_y: Floats
    w: Floats
    y: Floats  # the mean at each site, less `centre`
    centre: float
    within: float  # the sum of squares about those means

    @classmethod
    def collapse(
        cls, x: Floats, y: Floats, w: Floats | None, threads: int, merge_ties: bool = True
    ) -> Scatter:
        sites = Sites.find(x, threads, merge_ties)
        return cls(sites, w, y, *_core.collapse(sites.order, sites.start, w, y, threads))

    def native(self) -> tuple[Any, ...]:
        """As the core takes it."""
        x, order, start = self.sites
        return order, start, self.row_w, self.row_y, x, self.w, self.y, self.centre

    def scores(self, table: Floats) -> Scores:
        """The scores of fits to the rows, from the core's table of fits to the sites."""
        df, rss, press, penalized_rss, log_det = table.T
        return Scores(df, rss + self.within, press, penalized_rss + self.within, log_det)

    def criterion(self, name: str) -> Criterion:
        """The named criterion, for these data."""
        total = inner(self.w * self.y, self.y) + self.within
        rounding = 1e-26 * total + float(self.w.sum()) * (3e-16 * self.centre) ** 2 + 1e-300
        return Criterion(name, effective_size(len(self.row_y), self.row_w), rounding)
