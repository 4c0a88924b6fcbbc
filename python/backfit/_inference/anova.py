"""Analysis of deviance."""

from __future__ import annotations

import itertools
import math

import numpy as np

from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail
from backfit._inference.fit import Fit
from backfit._report.table import Table


def anova(*fits: Fit) -> Table:
    """Compare nested fits, or test each term of one model by refitting without it.

    The drop in deviance is set against the drop in `df_err`: by chi-square if the dispersion is
    known, and otherwise by F, with the dispersion of the largest model. For smooth terms the test
    is approximate (Hastie and Tibshirani 1990, section 6.8), and for smoothness that the data chose
    it only counts at least 1 df. Prefer the terms' own ``p_effect`` and ``p_nonlinear`` there.

    Parameters
    ----------
    *fits
        Fits to the same response and rows, each nested in the next or containing it; or one
        additive model.

    Returns
    -------
    Table
        Columns ``model``, ``df_err`` and ``deviance``; then, against the row above (for one model,
        against the first row), ``df``, ``deviance_drop``, ``statistic`` and ``p_value``.
    """
    for fit in fits:
        if not isinstance(fit, Fit):
            raise TypeError(f"anova takes fits as separate arguments, not {type(fit).__name__}.")
    if len(fits) == 1 and (reduced := getattr(fits[0], "_without_each_term", None)):
        others: dict[str, Fit] = reduced()
        labels = ["full model", *(f"without {name}" for name in others)]
        return _table(labels, [fits[0], *others.values()], [(f, fits[0]) for f in others.values()])
    if len(fits) < 2:
        raise ValueError("anova needs two or more fits, or one additive model.")
    for number, fit in enumerate(fits[1:], 1):
        _check_comparable(fits[0], fit, number)
    return _table([fit._label for fit in fits], list(fits), list(itertools.pairwise(fits)))


def _check_comparable(first: Fit, fit: Fit, number: int) -> None:
    if not np.array_equal(first._observed.y, fit._observed.y):
        problem = "has another response or other rows"
    elif not np.array_equal(first._weights, fit._weights):
        problem = "has other weights"
    elif first._family_name != fit._family_name:
        problem = "has another family or link"
    else:
        return
    raise ValueError(f"Fit {number} {problem} than fit 0, so their deviances cannot be compared.")


def _table(labels: list[str], fits: list[Fit], pairs: list[tuple[Fit, Fit]]) -> Table:
    largest = min(fits, key=lambda fit: fit.df_err)
    rows = [(math.nan,) * 4]
    for before, after in pairs:
        df, drop = before.df_err - after.df_err, before._misfit - after._misfit
        # A term that shrank away leaves a sliver of df, on which any drop would look significant.
        tested = max(abs(df), 1) if before._chose_smoothness or after._chose_smoothness else abs(df)
        mean_square = math.nan
        if tested > 1e-6:
            mean_square = float(ratio(drop / math.copysign(tested, df), largest.dispersion))
        statistic = mean_square * tested if largest._knows_dispersion else mean_square
        rows.append((df, drop, statistic, f_tail(mean_square, tested, largest._scale_df)))
    columns = {
        "model": labels,
        "df_err": [fit.df_err for fit in fits],
        "deviance": [fit.deviance for fit in fits],
        **dict(zip(("df", "deviance_drop", "statistic", "p_value"), np.array(rows).T, strict=True)),
    }
    test = "chi-square" if largest._knows_dispersion else "F"
    return Table(columns, f"Analysis of deviance ({test} tests)")
