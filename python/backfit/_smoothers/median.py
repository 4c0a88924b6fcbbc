"""The running median."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice
from backfit._data.types import Flags, Floats, inner
from backfit._inference.criteria import Criterion, Scores
from backfit._inference.scale import bulk_of, median_variance
from backfit._smoothers.base import Smoothed, Smoother
from backfit._smoothers.maps import Curves, neighbours
from backfit._smoothers.running import Running, RunningMap
from backfit._smoothers.sites import Scatter, Sites


@dataclass(frozen=True, kw_only=True, repr=False)
class RunningMedian(Running):
    """The weighted median in a moving window, constant beyond the data.

    The windows are those of `RunningMean`, which also gives the df. Standard errors are that
    smoother's, scaled by the density of the residuals at zero. Give at most one of `span`, `df`
    and `select`.

    Parameters
    ----------
    span : float, optional
        (2k + 1) / n for k rows on each side, up to 2.
    df : float, optional
        The window whose running mean has the nearest trace is taken.
    select : {"cv"}, optional
        By default `span` minimizes the absolute errors of the rows when each is left out.
    ties : {"rows", "distinct", "weight", "order"}, default "rows"
        What k counts, as in `RunningMean`.
    ends : {"shrink", "keep"}, default "shrink"
        Where a window runs past the data: use what is left of it, or keep the observed value.
    """

    ends: str = "shrink"

    _criteria = ("cv",)
    _degree = 0
    _keeps_lines = False
    _is_linear = False
    _needs_least_squares = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("ends", self.ends, ("shrink", "keep"))

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> RunningMap:
        site_map = super()._bind(sites, w, prior, threads)
        return site_map if self.ends == "shrink" else _KeptEnds(site_map)

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        """Gross outliers add a constant to the criterion, whose rounding would hide the rest."""
        middle, spread = bulk_of(data.row_y)
        drawn = data.row_y.clip(middle - 1e4 * spread, middle + 1e4 * spread)
        if spread and 0 < np.count_nonzero(drawn != data.row_y) <= 0.05 * len(drawn):
            data = data.with_rows(drawn, data.row_w, threads)
            criterion = data.criterion(criterion.name)
        return Smoother._minimizing(self, data, criterion, threads)

    def _medians(self, data: Scatter, with_deleted: bool, threads: int) -> tuple[Floats, Floats]:
        rank, count = self._ranks(data.sites, data.w)
        return _core.running_median(
            data.native(), rank, self._half_width(count), with_deleted, threads
        )

    def _fit(self, data: Scatter, threads: int) -> Smoothed:
        site_map = self._bind(data.sites, data.w, data.w, threads)
        values = self._medians(data, False, threads)[0]
        if isinstance(site_map, _KeptEnds):
            own = _core.running_median(data.native(), None, 0, False, threads)[0]
            values = np.where(site_map.is_end, own, values)
        return Smoothed(site_map, Curves(values[None] - data.centre, np.zeros((1, len(values)))))

    def _misses(self, data: Scatter, deleted: Floats) -> Floats:
        misses = data.row_y - deleted
        return misses if data.row_w is None else misses * np.sqrt(data.row_w)

    def _score(self, data: Scatter, with_press: bool, threads: int) -> Scores:
        """PRESS is the sum of squares that the mean absolute error stands for."""
        values, deleted = self._medians(data, True, threads)
        press = np.abs(self._misses(data, deleted)).sum() ** 2 / len(deleted)
        trace = super()._bind(data.sites, data.w, data.w, threads).trace()
        return Scores.of(trace, data.rss(values - data.centre), press)

    def _press(self, data: Scatter, fit: Smoothed, threads: int) -> float:
        misses = self._misses(data, self._medians(data, True, threads)[1])
        return inner(misses, misses)

    def _dispersion(self, errors: Floats, w: Floats) -> float:
        return median_variance(errors * np.sqrt(w))


class _KeptEnds(RunningMap):
    """The running mean, but the identity where a window would run past the data."""

    def __init__(self, plain: RunningMap) -> None:
        super().__init__(plain.x, plain.w, plain.rank, plain.half_width, 0, plain.threads)
        rank = np.arange(len(self.x)) if self.rank is None else self.rank
        self.is_end: Flags = np.minimum(rank - rank[0], rank[-1] - rank) < self.half_width - 1e-6

    def smooth(self, y: Floats) -> Curves:
        values, slopes, reach = self._windowed(y)
        self.reach = np.where(self.is_end, 1 / self.w, reach)
        return Curves(np.where(self.is_end, y, values), slopes)

    def transposed(self, v: Floats) -> Floats:
        return super().transposed(v * ~self.is_end) + v * self.is_end

    def rows(self, at: Floats) -> Floats:
        left, right, share, _ = neighbours(self.x, at)
        out = np.zeros((len(at), len(self.x)))
        for row, *parts in zip(out, left, right, share, strict=True):
            np.add.at(row, parts[:2], [1 - parts[2], parts[2]])
            row[:] = self.transposed(row)
        return out

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        found = super()._sampling_variance(at, derivative)
        if at is None:
            return found
        left, right, share, _ = neighbours(self.x, at)
        # Beside a kept end the fit mixes one row with a window, which may hold that row.
        is_end = self.is_end[left], self.is_end[right]
        low, high = _core.find_windows(len(self.x), self.rank, self.half_width)
        window, row = np.where(is_end[0], right, left), np.where(is_end[0], left, right)
        is_held = ~self.is_end[window] & (low[window] <= row) & (row < high[window])
        mixed = (1 - share) ** 2 * self.reach[left] + share**2 * self.reach[right]
        mixed += 2 * share * (1 - share) * is_held * self.reach[window]
        return np.where(is_end[0] | is_end[1], mixed, found)
