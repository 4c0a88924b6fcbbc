"""The function that smooths a scatterplot."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.columns import as_quantities
from backfit._data.habits import minds_habits
from backfit._data.settings import check_flag, thread_count
from backfit._data.warnings import announce
from backfit._smoothers.base import Smoothed, Smoother, check_smoother
from backfit._smoothers.fit import SmoothFit
from backfit._smoothers.maps import Curves
from backfit._smoothers.procedure import Outcome, run_smoother
from backfit._smoothers.scatterplot import Columns, Scatterplot, read_scatterplot
from backfit._smoothers.several import SmoothFits
from backfit._smoothers.smoothed import SmoothState
from backfit._smoothers.spline import Spline


@minds_habits
def smooth(
    x: Any,
    y: Any,
    smoother: Smoother | None = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    exact: bool = False,
    threads: int | None = None,
) -> Any:
    """Smooth y against x.

    Parameters
    ----------
    x : array_like
        Numbers or dates, in any order. Ties are allowed. Several predictors are the columns of a
        matrix, a data frame or a dict.
    y : array_like
        The response, or several as columns. Each is smoothed as it would be alone.
    smoother : Smoother, optional
        Such as ``Loess(span=0.5)``. By default ``Spline()``, or for several predictors ``Loess()``;
        both choose their own smoothness.
    weights : array_like, optional
        Precisions. A row of weight 0 is left out, but still gets a fitted value.
    missing : {"raise", "drop"}, default "raise"
        "drop" leaves out incomplete rows with a warning; their results are NaN.
    exact : bool, default False
        Compute kernels, loess and nearest neighbours at every row from all rows, in time that
        grows as n squared. Otherwise large data are binned, within 5% of a standard error.
    threads : int, optional
        By default the usable cores, capped by ``OMP_NUM_THREADS``. It does not affect the result.

    Returns
    -------
    SmoothFit, or for several responses SmoothFits

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.diabetes()
    >>> fit = bf.smooth(data["age"], data["cpeptide"], bf.Spline(df=5))
    >>> round(fit.df, 6)
    5.0
    """
    fits = smooth_each(x, y, smoother, weights, missing, check_flag("exact", exact), threads)
    for fit in fits:
        announce(fit._observed.doubts)
    return fits[0] if len(fits) == 1 else SmoothFits(tuple(fits))


def smooth_each(
    x: Any,
    y: Any,
    smoother: Smoother | None,
    weights: Any,
    missing: str,
    exact: bool,
    threads: int | None,
) -> list[SmoothFit]:
    """One fit for each response, with its doubts not yet announced."""
    count, predictors, responses = thread_count(threads), Columns.read(x, "x"), Columns.read(y, "y")
    smoother = _default(len(predictors.names)) if smoother is None else check_smoother(smoother)
    plots = [
        read_scatterplot(predictors, as_quantities(column, title), title, name, weights, missing)
        for (title, column), name in zip(responses.columns.items(), responses.names, strict=True)
    ]
    alike: dict[bytes, list[int]] = {}  # Responses with the same rows share their sites.
    for k, plot in enumerate(plots):
        used = plot.observed.rows.used
        alike.setdefault(b"" if used is None else used.tobytes(), []).append(k)
    outcomes: dict[int, Outcome] = {}
    for group in alike.values():
        found = _fit_alike(smoother, [plots[k] for k in group], exact, count)
        outcomes.update(zip(group, found, strict=True))
    states = (
        SmoothState.of(plot, outcomes[k], smoother, exact, threads) for k, plot in enumerate(plots)
    )
    return [SmoothFit(state) for state in states]


def _default(predictors: int) -> Smoother:
    if predictors == 1:
        return Spline()
    from backfit._smoothers.loess import Loess

    return Loess()


def _fit_alike(
    smoother: Smoother, plots: list[Scatterplot], is_exact: bool, threads: int
) -> list[Outcome]:
    smoother._check_predictors(plots[0].x, repr(smoother))
    sites = smoother._sites(plots[0].x, threads, is_exact)
    first, *others = (smoother._collapse(sites, *plot.observed[:2], threads) for plot in plots)
    outcomes = [run_smoother(smoother, first, threads)]
    if smoother._is_automatic or smoother._resistance or not (smoother._is_linear and others):
        return outcomes + [run_smoother(smoother, data, threads) for data in others]
    chosen, site_map = outcomes[0].smoother, outcomes[0].smoothed.site_map
    together = site_map.smooth(np.array([data.y for data in others]))
    for data, values, state in zip(others, *together, strict=True):
        curves = Curves(values[None], state[None])
        is_close = site_map.refined(data, curves) is None
        smoothed = Smoothed(site_map, curves) if is_close else chosen._fit(data, threads)
        outcomes.append(Outcome(chosen, data, smoothed, chosen._doubts(smoothed)))
    return outcomes
