"""The function that smooths a scatterplot."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.columns import Numbers, as_numbers, as_quantities
from backfit._data.convert import to_column
from backfit._data.rows import check_magnitude, fitting_rows
from backfit._data.settings import check_choice, thread_count
from backfit._data.warnings import announce
from backfit._inference.fit import Observed
from backfit._smoothers.base import Smoother, check_smoother
from backfit._smoothers.fit import SmoothFit, SmoothState
from backfit._smoothers.sites import Scatter
from backfit._smoothers.spline import Spline


def smooth(
    x: Any,
    y: Any,
    smoother: Smoother | None = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> SmoothFit:
    """Smooth y against x.

    Parameters
    ----------
    x : array_like
        Numbers or dates, in any order. Ties are allowed.
    y : array_like
        The response.
    smoother : Spline, RunningLine or RunningMean, optional
        By default ``Spline()``, whose smoothness is chosen by REML.
    weights : array_like, optional
        Precisions. A row of weight 0 is left out, but still gets a fitted value.
    missing : {"raise", "drop"}, default "raise"
        "drop" leaves out incomplete rows with a warning; their results are NaN.
    threads : int, optional
        By default the usable cores, capped by ``OMP_NUM_THREADS``. It does not affect the result.

    Returns
    -------
    SmoothFit

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.diabetes()
    >>> fit = bf.smooth(data["age"], data["cpeptide"], bf.Spline(df=5))
    >>> round(fit.df, 6)
    5.0
    """
    smoother = Spline() if smoother is None else check_smoother(smoother)
    check_choice("missing", missing, ("raise", "drop"))
    count = thread_count(threads)
    given = {"x": x, "y": y} | ({} if weights is None else {"weights": weights})
    columns = {name: as_numbers(to_column(value, name), name) for name, value in given.items()}
    size = columns["x"].size
    for name, column in columns.items():
        if column.size != size:
            raise ValueError(f"{name} has length {column.size}, but x has length {size}.")
    as_quantities(columns["y"], "y")
    w_column = columns.pop("weights", None)
    rows, w, doubts = fitting_rows(columns, w_column, size, missing)
    if rows.idle is not None:
        rows = rows._replace(idle=rows.idle[~np.isnan(columns["x"].values[rows.idle])])
    used_x, used_y = (
        c.values if rows.used is None else c.values[rows.used] for c in columns.values()
    )
    idle_x, idle_y = (None if rows.idle is None else c.values[rows.idle] for c in columns.values())

    data = Scatter.collapse(used_x, used_y, w, count, smoother._merges_ties)
    check_magnitude("x", float(data.sites.x[-1]) - float(data.sites.x[0]))
    check_magnitude(
        "y", max(map(abs, (columns["y"] if rows.used is None else Numbers(used_y)).extremes()))
    )
    chosen, more_doubts = smoother._resolve(data, count)
    curves, reach = chosen._bind(data.sites, data.w, data.w, count).smooth(data.y[None])
    if not np.isfinite(curves.values).all():
        raise ValueError("The gaps in x or the weights span too many orders of magnitude.")
    observed = Observed(used_y, w, rows, idle_y, (*doubts, *more_doubts))
    labels = _name_of(x, "x"), _name_of(y, "y")
    select = smoother.select or smoother._criteria[0] if smoother._is_automatic else None
    announce(observed.doubts)
    return SmoothFit(
        SmoothState(
            observed,
            chosen,
            select,
            data,
            curves,
            reach,
            idle_x,
            columns["x"].kind,
            labels,
            threads,
            missing,
        )
    )


def _name_of(series: Any, default: str) -> str:
    name = getattr(series, "name", None)
    return name if isinstance(name, str) and name else default
