"""Screening the pairs of predictors for what an additive fit leaves out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._adaptive.interaction import (
    find_predictor,
    fit_on_offset,
    is_perfect,
    predictors_of,
    testable,
)
from backfit._adaptive.interaction_traces import Overlap
from backfit._additive.fit import GamFit
from backfit._data.rows import rows_by_code
from backfit._data.settings import check_choice, check_flag
from backfit._data.types import Floats, Ints, inner
from backfit._data.variables import Variable
from backfit._data.warnings import ConvergenceWarning, FitWarning, announce
from backfit._inference.distributions import f_tail
from backfit._report.extras import progress_counter
from backfit._report.table import Table
from backfit._smoothers.base import Smoother, check_smoother
from backfit._smoothers.loess import Loess
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.operator import SmootherOperator
from backfit._smoothers.sites import Sites

_MOST_LEVELS = 20  # of a factor that is screened without being named
_LEAST_ROWS = 10  # of a level that gets more than its mean
_CELLS = 12


def screen_pairs(
    fit: GamFit,
    predictors: Sequence[str | int] | None = None,
    *,
    smoother: Smoother | None = None,
    dispersion: str = "pair",
    seed: int | None = 0,
    progress: bool = False,
) -> Table:
    """Smooth the residuals on each pair of predictors, and rank the pairs by what that explains.

    The additive predictor is held as an offset. A factor, or a column with two values, splits the
    rows: each level gets its own curve in the other predictor, or each cell its own mean.

    Parameters
    ----------
    fit : GamFit
        The additive model, of any family.
    predictors : list of str or int, optional
        Those to pair. By default all of the model's, but for factors of more than 20 levels.
    smoother : Smoother, optional
        A linear smoother of two predictors; by default ``Loess(span=0.5)``. If it chooses its own
        smoothness, the p-values are too small.
    dispersion : {"pair", "additive"}, default "pair"
        The model whose residuals estimate an unknown dispersion: the one with the pair, as in the
        usual F test, or the one without, which is more cautious.
    seed : int, default 0
        Beyond 500 rows, a small part of each df comes from random probes.
    progress : bool, default False
        Count the pairs on the terminal. Needs tqdm.

    Returns
    -------
    Table
        Columns ``first``, ``second``, ``deviance``, ``deviance_drop``, ``df`` (the fall in
        `df_err`), ``statistic``, ``p_value``, and ``p_adjusted`` (Holm's, for the number of
        pairs). The strongest pair is first.

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.gam("kyphosis ~ age + number + start", bf.datasets.kyphosis(), family="binomial")
    >>> len(bf.screen_pairs(fit, smoother=bf.Loess(span=1)))
    3
    """
    fit = testable(fit, "screen_pairs")
    check_choice("dispersion", dispersion, ("pair", "additive"))
    check_flag("progress", progress)
    smoother = Loess(span=0.5) if smoother is None else check_smoother(smoother)
    if not smoother._takes_several or not smoother._is_linear or smoother._resistance:
        raise ValueError(
            f"{smoother!r} is not a linear smoother of two predictors. Use Loess, Kernel, "
            "NearestNeighbors, ThinPlate or Kriging, without robust refits."
        )
    axes, skipped = _axes(fit, predictors)
    pairs, overlap = list(itertools.combinations(axes, 2)), Overlap(fit)
    rows, doubts = [], list[FitWarning]()
    with progress_counter(progress, "Screening", "pairs") as advance:
        for first, second in pairs:
            surface = _Surface(fit, first, second, smoother)
            cells = first.cells * (second.cells.max() + 1) + second.cells
            df = surface.own_df() - overlap.trace(surface.form, cells, seed)
            added = fit_on_offset(fit, surface.smooth)
            if not added.converged:
                surface.doubts.append(
                    ConvergenceWarning("Scoring did not converge. Try a smoother with fewer df.")
                )
            doubts += [type(d)(f"{first.name}, {second.name}: {d}") for d in surface.doubts]
            scale, scale_df = fit.dispersion, fit._scale_df
            if dispersion == "pair" and not fit._knows_dispersion:
                scale_df -= df
                scale = added.pearson / scale_df if scale_df > 1e-6 else math.nan
            drop = 0.0 if is_perfect(fit) else added.drop
            tested = max(df, 1) if smoother._is_automatic else df
            rows.append((drop, df, *drop_test(drop, tested, scale, scale_df)))
            if advance is not None:
                advance()
    announce(doubts)
    drops, dfs, statistics, p = np.array(rows).T
    order = np.lexsort((-statistics, p))
    columns = {
        "first": [pairs[k][0].name for k in order],
        "second": [pairs[k][1].name for k in order],
        "deviance": fit.deviance - drops[order],
        "deviance_drop": drops[order],
        "df": dfs[order],
        "statistic": (statistics * dfs if fit._knows_dispersion else statistics)[order],
        "p_value": p[order],
        "p_adjusted": np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1),
    }
    test = "chi-square" if fit._knows_dispersion else "F"
    title = f"Residuals smoothed on each pair by {smoother!r} ({test} tests)"
    if skipped:
        title += f"\nLeft out, with one level or over {_MOST_LEVELS}: {', '.join(skipped)}"
    return Table(columns, title)


def drop_test(drop: float, df: float, scale: float, scale_df: float) -> tuple[float, float]:
    """The F ratio and its p-value; NaN if the pair adds nothing that the model lacks."""
    if df < 1e-6 or not scale > 0:
        return math.nan, math.nan
    ratio = max(drop, 0.0) / df / scale
    return ratio, f_tail(ratio, df, scale_df)


class _Axis(NamedTuple):
    name: str
    x: Floats | None  # None if it splits the rows
    cells: Ints  # the levels, or coarse bins


def _axes(fit: GamFit, chosen: Sequence[str | int] | None) -> tuple[list[_Axis], list[str]]:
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
            axis = _Axis(variable.name, None, levels.codes(points).astype(np.int64))
        else:
            x = points.numbers(variable)
            values = np.unique(x[~np.isnan(x)])
            if len(values) <= 2:
                axis = _Axis(variable.name, None, np.searchsorted(values, x))
            else:
                edges = np.nanquantile(x, np.arange(1, _CELLS) / _CELLS)
                axis = _Axis(variable.name, x, np.searchsorted(edges, x))
        if axis.cells.max() == 0 or (chosen is None and axis.cells.max() >= _MOST_LEVELS):
            skipped.append(axis.name)
        else:
            axes.append(axis)
    if len(axes) < 2:
        raise ValueError(f"Screening needs two predictors that vary, but there are {len(axes)}.")
    return axes, skipped


class _Surface:
    """The smoother of one pair. Rows that lack a numeric predictor are left as they are."""

    def __init__(self, fit: GamFit, first: _Axis, second: _Axis, smoother: Smoother) -> None:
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
            is_flat = ~np.isnan(x).any(axis=1)
            seen = np.flatnonzero(is_flat)
            x = x if len(numeric) == 2 else x[:, 0]
            for group in rows_by_code(level[seen]):
                rows = seen[group]
                if len(rows) < _LEAST_ROWS or not np.ptp(x[rows], axis=0).all():
                    continue
                is_flat[rows] = False
                own = slice(None) if len(rows) == size else rows
                smoother._check_predictors(x[own], f"{smoother!r} on {first.name}, {second.name}")
                sites = smoother._sites(x[own], self._threads, problem.is_exact)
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
