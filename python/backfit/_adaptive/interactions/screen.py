"""Screening the pairs of predictors for what an additive fit leaves out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from backfit._adaptive.interactions.addition import fit_on_offset
from backfit._adaptive.interactions.fits import is_perfect, testable
from backfit._adaptive.interactions.pairs import MOST_LEVELS, PairSmoother, axes_of
from backfit._adaptive.interactions.traces import Overlap
from backfit._data.settings import check_choice, check_count, check_flag, check_seed
from backfit._data.warnings import ConvergenceWarning, FitWarning, announce
from backfit._gam.fit import GamFit
from backfit._inference.distributions import f_tail
from backfit._report.extras import progress_counter
from backfit._report.table import Table
from backfit._smoothers.base import Smoother, check_smoother
from backfit._smoothers.loess import Loess

_UNBINNED_ROWS = 2000


def screen_pairs(
    fit: GamFit,
    predictors: Sequence[str | int] | None = None,
    *,
    smoother: Smoother | None = None,
    dispersion: str = "pair",
    bins: int | None = 24,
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
    bins : int or None, default 24
        Beyond 2,000 rows, the smoother sees each predictor as the means of this many groups of
        equal size, and the test is of that smoother. A rough one needs more. None is much slower.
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
    check_seed(seed)
    smoother = Loess(span=0.5) if smoother is None else check_smoother(smoother)
    if not smoother._takes_several or not smoother._is_linear or smoother._resistance:
        raise ValueError(
            f"{smoother!r} is not a linear smoother of two predictors. Use Loess, Kernel, "
            "NearestNeighbors, ThinPlate or Kriging, without robust refits."
        )
    bins = None if bins is None else check_count("bins", bins, 4, 1000)
    bins = bins if len(fit._state.solution.w) > _UNBINNED_ROWS else None
    axes, skipped = axes_of(fit, predictors, bins)
    pairs, overlap = list(itertools.combinations(axes, 2)), Overlap(fit)
    rows, doubts = [], list[FitWarning]()
    with progress_counter(progress, "Screening", "pairs") as advance:
        for first, second in pairs:
            surface = PairSmoother(fit, first, second, smoother, bins is not None)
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
    if bins is not None:
        title += f"\nEach numeric predictor is gathered in about {bins} bins"
    if skipped:
        title += f"\nLeft out, with one level or over {MOST_LEVELS}: {', '.join(skipped)}"
    return Table(columns, title)


def drop_test(drop: float, df: float, scale: float, scale_df: float) -> tuple[float, float]:
    """The F ratio and its p-value; NaN if the pair adds nothing that the model lacks."""
    if df < 1e-6 or not scale > 0:
        return math.nan, math.nan
    ratio = max(drop, 0.0) / df / scale
    return ratio, f_tail(ratio, df, scale_df)
