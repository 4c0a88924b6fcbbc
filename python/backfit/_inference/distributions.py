"""Tail areas and quantiles. Infinite degrees of freedom stand for a known dispersion."""

from __future__ import annotations

import math

from backfit._data.settings import check_number


def two_sided_quantile(level: float, df: float) -> float:
    """The multiple of a standard error that an interval spans on each side."""
    from scipy import special

    upper = (1 + check_number("level", level, 0, 1, bounds="()")) / 2
    return float(special.ndtri(upper) if math.isinf(df) else special.stdtrit(df, upper))


def f_quantile(level: float, df: float, df_err: float) -> float:
    """The value that F stays below with this probability."""
    from scipy import special

    if math.isinf(df_err):
        return float(special.chdtri(df, 1 - level) / df)
    return float(special.fdtri(df, df_err, level))


def f_tail(mean_square: float, df: float, df_err: float) -> float:
    """P(F > mean_square), which is a chi-square over its df when `df_err` is infinite."""
    from scipy import special

    if not (df > 0 and df_err > 0) or math.isnan(mean_square):
        return math.nan
    mean_square = max(mean_square, 0.0)
    if math.isinf(df_err):
        return float(special.chdtrc(df, mean_square * df))
    return float(special.fdtrc(df, df_err, mean_square))
