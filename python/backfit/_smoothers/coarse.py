"""Binned data, on which a search costs nothing in n."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from backfit._data.types import Floats
from backfit._smoothers.cells import Cells
from backfit._smoothers.fineness import radii_of
from backfit._smoothers.local import LocalRule
from backfit._smoothers.metric import as_matrix, scaled
from backfit._smoothers.sites import Scatter, UnsortedSites, unless_ones

_SITES_PER_DF = (0, 24, 100)  # by the number of predictors; with fewer, the bins distort a fit


class _Bins(UnsortedSites):
    def __init__(self, z: Floats, mass: Floats) -> None:
        super().__init__(z)
        self._mass, self.may_bin = mass, True

    def masses(self, ties: str, prior: Floats) -> Floats:
        return self._mass


@dataclasses.dataclass(frozen=True)
class _BinnedScatter(Scatter):
    squares: Floats  # within each bin
    counts: Floats
    judged_sums: Floats | None  # of w, w d and w d^2 over the judged rows, for d about the mean

    def press(self, fit: Floats, reach: Floats, deleted: Floats | None) -> float:
        """The rows of a bin count as having equal leverages."""
        slack = 1 - self.w / self.counts * reach
        w, gaps, squares = (
            (self.w, 0, self.squares) if self.judged_sums is None else self.judged_sums
        )
        miss = self.y - fit
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = (squares + miss * (2 * gaps + w * miss)) / np.where(
                slack > 1e-13, slack, np.nan
            ) ** 2
        if deleted is not None:
            is_known = (self.counts == 1) & ~np.isnan(deleted)
            parts = np.where(is_known, self.w * (self.y - deleted) ** 2, parts)
        return float(parts[w > 0].sum())


def stages(data: Scatter, ties: str, threads: int) -> Iterator[tuple[Scatter, float]]:
    """Ever finer versions of the data, each with the largest df that it serves."""
    z = as_matrix(scaled(data.sites.x, data.sites.metric))
    (size, dims), masses = z.shape, data.sites.masses(ties, data.w)
    count, cells = (4096 if size > 16_000 else 300) * dims**2, None
    while dims <= 2 and 4 * count <= size:
        cells = cells or Cells.whole(z, masses)
        # Bins are narrow beside both the range and the distance to the nearest rows.
        rule = LocalRule("box", "least_squares", 0, 1.0, float(cells.mass.sum()) * 16**dims / count)
        widest = float((cells.high.max(axis=0) - cells.low.min(axis=0)).max()) / count ** (1 / dims)
        cells = cells.narrowed(
            z,
            masses,
            lambda c, rule=rule, widest=widest: np.minimum(radii_of(c, rule, threads) / 8, widest),  # type: ignore[misc]
            size / 2,
            threads,
        )
        if cells is None:
            break
        served = len(cells.mass) / _SITES_PER_DF[dims] if cells.spread.any() else np.inf
        yield _gathered(data, z, cells, threads), served
        count *= 16
    yield data, np.inf


def _gathered(data: Scatter, z: Floats, cells: Cells, threads: int) -> Scatter:
    weights = unless_ones(data.w)
    w, centroids = cells.centroids(z, weights, threads)
    y = cells.sums(z, weights, data.y, threads) / w
    rows, site = data.row_y - data.centre, cells.codes
    if not isinstance(data.sites, UnsortedSites):
        site = site[data.sites.of_rows(len(rows))]
    rows -= y[site]
    by_row, judged_sums = cells._replace(codes=site), None
    if data.judged is not None:
        own = data.judged if data.row_w is None else data.judged * data.row_w
        judged_sums = np.array([by_row.sums(rows, own, v, threads) for v in (None, rows, rows**2)])
    rows *= rows
    squares = by_row.sums(rows, data.row_w, rows, threads)
    counts = by_row.sums(rows, None, None, threads)
    sites = _Bins(centroids[:, 0] if data.sites.x.ndim == 1 else centroids, cells.mass)
    within = float(squares.sum())
    return _BinnedScatter(sites, None, y, w, y, data.centre, within, squares, counts, judged_sums)
