"""The predictors to screen, and the smoother of one pair of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._adaptive.interactions.fits import find_predictor, predictors_of
from backfit._data.rows import rows_by_code
from backfit._data.types import Floats, Ints, inner
from backfit._data.variables import Variable
from backfit._data.warnings import FitWarning
from backfit._gam.fit import GamFit
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.operator import SmootherOperator
from backfit._smoothers.sites import Sites

MOST_LEVELS = 20  # of a factor that is screened without being named
_LEAST_ROWS = 10  # of a level that gets more than its mean
_CELLS = 12


class Axis(NamedTuple):
    name: str
    x: Floats | None  # None if it splits the rows
    cells: Ints  # the levels, or coarse bins


def axes_of(
    fit: GamFit, chosen: Sequence[str | int] | None, bins: int | None
) -> tuple[list[Axis], list[str]]:
    """The predictors to pair, and the names of those that are passed over."""
    known, points = predictors_of(fit), fit._state.problem.points
    if isinstance(chosen, str | int | Smoother):
        raise TypeError("predictors must be a list of columns; give a smoother as smoother=.")
    variables: list[Variable] = (
        list(known) if chosen is None else [find_predictor(fit, key) for key in chosen]
    )
    axes, skipped = [], []
    for variable in dict.fromkeys(variables):
        if (levels := known[variable]) is not None:
            axis = Axis(variable.name, None, levels.codes(points).astype(np.int64))
        else:
            x = points.numbers(variable)
            values = np.unique(x[~np.isnan(x)])
            if len(values) <= 2:
                axis = Axis(variable.name, None, np.searchsorted(values, x))
            else:
                if bins is not None and len(values) > bins:
                    group = _groups(x, bins)
                    x = (np.bincount(group, x - values[0]) / np.bincount(group))[group] + values[0]
                axis = Axis(variable.name, x, _groups(x, _CELLS))
        if axis.cells.max() == 0 or (
            chosen is None and levels and len(levels.levels) > MOST_LEVELS
        ):
            skipped.append(axis.name)
        else:
            axes.append(axis)
    if len(axes) < 2:
        raise ValueError(f"Screening needs two predictors that vary, but there are {len(axes)}.")
    return axes, skipped


def _groups(x: Floats, count: int) -> Ints:
    """Groups of about equal size. A heavy tie has one to itself, and so have missing values."""
    values, site, sizes = np.unique(x, return_inverse=True, return_counts=True)
    is_alone = (sizes * count > len(x)) | np.isnan(values)
    shared = np.where(is_alone, 0, sizes)
    place = (np.cumsum(shared) - shared) * max(count - is_alone.sum(), 1) // max(shared.sum(), 1)
    is_first = (np.diff(place) > 0) | is_alone[1:] | is_alone[:-1]
    return np.asarray(np.append(0, np.cumsum(is_first))[site])


class PairSmoother:
    """The smoother of one pair. Rows that lack a numeric predictor are left as they are."""

    def __init__(
        self, fit: GamFit, first: Axis, second: Axis, smoother: Smoother, is_binned: bool
    ) -> None:
        solution, problem = fit._state.solution, fit._state.problem
        self._w, self._threads, size = solution.w, problem.threads, len(solution.w)
        self._prior = np.ones(size) if problem.prior is None else problem.prior
        self._blocks: list[tuple[Any, Sites, SiteMap]] = []
        self.doubts: list[FitWarning] = []
        level = np.zeros(size, np.int64)
        for axis in (first, second):
            if axis.x is None:
                level = level * (axis.cells.max() + 1) + axis.cells
        numeric = [axis.x for axis in (first, second) if axis.x is not None]
        is_flat = np.ones(size, bool)
        if numeric:
            x = np.column_stack(numeric)
            is_flat[:] = ~np.isnan(x).any(axis=1)
            seen = np.flatnonzero(is_flat)
            x = x if len(numeric) == 2 else x[:, 0]
            for group in rows_by_code(level[seen]):
                rows = seen[group]
                if len(rows) < _LEAST_ROWS or not np.ptp(x[rows], axis=0).all():
                    continue
                is_flat[rows] = False
                own = slice(None) if len(rows) == size else rows
                smoother._check_predictors(x[own], f"{smoother!r} on {first.name}, {second.name}")
                sites = smoother._sites(x[own], self._threads, problem.is_exact or is_binned)
                data = smoother._collapse(
                    sites, solution.residual[own], self._w[own], self._threads
                )
                chosen, doubts = smoother._resolve(data, self._threads)
                self.doubts += doubts
                site_map = self._bind(chosen, sites, own, self._w)
                while finer := site_map.refined(data, site_map.smooth(data.y[None])):
                    site_map = finer
                self._blocks.append((own, sites, site_map))
        self._flat = np.flatnonzero(is_flat)
        self._cell = np.unique(level[self._flat], return_inverse=True)[1]

    def _bind(self, smoother: Smoother, sites: Sites, rows: Any, w: Floats) -> SiteMap:
        sums = sites.sums(w[rows]), sites.sums(self._prior[rows])
        return smoother._bind(sites, *sums, self._threads)

    def _means(self, z: Floats, w: Floats) -> Floats:
        own = w[self._flat]
        means = np.bincount(self._cell, own * z[self._flat]) / np.bincount(self._cell, own)
        return np.asarray(means[self._cell])

    def smooth(self, z: Floats, w: Floats) -> Floats:
        """L z, under the weights `w`."""
        out = np.zeros(len(z))
        out[self._flat] = self._means(z, w)
        for rows, sites, site_map in self._blocks:
            own = site_map if w is self._w else site_map.reweighted(sites.sums(w[rows]))
            out[rows] = SmootherOperator(sites, own, w[rows]).apply(z[rows])
        return out

    def own_df(self) -> float:
        """The trace of 2L - L'L."""
        total = float(self._cell.max(initial=-1) + 1)
        for rows, sites, site_map in self._blocks:
            operator = SmootherOperator(sites, site_map, self._w[rows])
            total += 2 * operator.trace() - operator.variance_trace()
        return total

    def form(self, vectors: Floats) -> float:
        """The sum over the vectors of 2 v'WLv - |Lv|^2."""
        total, flat = 0.0, self._w[self._flat]
        for v in vectors if len(flat) else ():
            means = self._means(v, self._w)
            total += inner(flat * means, means)
        for rows, sites, site_map in self._blocks:
            sums = sites.sums(self._w[rows] * vectors[:, rows])
            fitted = site_map.smooth(sums / site_map.w).values
            total += 2 * float(np.einsum("ij,ij->", sums, fitted))
            total -= float(np.einsum("ij,ij->j", fitted, fitted) @ site_map.w)
        return total
