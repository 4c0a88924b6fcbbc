"""Tests of a constant error variance."""

from __future__ import annotations

import math

import numpy as np

from backfit._data.columns import Column, Numbers, as_labels
from backfit._data.rows import rows_by_code
from backfit._data.settings import check_flag, check_number
from backfit._data.types import Floats, inner
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail
from backfit._linear.factors import factorize
from backfit._report.table import Table


def breusch_pagan(errors: Floats, columns: list[Floats], studentize: bool) -> Table:
    """Regress the squared errors on the columns."""
    design = np.array([np.ones(len(errors)), *columns])
    centres = np.append(0, design[1:].mean(axis=1))
    q = factorize(design - centres[:, None], centres, None, None).q[1:]
    if len(q) == 0:
        raise ValueError("The test needs a column that is not constant.")
    squares = errors**2
    spread = squares - squares.mean()
    explained = float(np.sum((q @ spread) ** 2))
    scale = (
        inner(spread, spread) / len(errors)
        if check_flag("studentize", studentize)
        else 2 * squares.mean() ** 2
    )
    statistic = float(ratio(explained, scale))
    p_value = f_tail(statistic / len(q), len(q), math.inf)
    return Table(
        {"statistic": [statistic], "df": [len(q)], "p_value": [p_value]}, "Breusch-Pagan test"
    )


def brown_forsythe(errors: Floats, by: Column, cut: float | None) -> Table:
    """The analysis of variance of the distances from each group's median."""
    if isinstance(by, Numbers) and by.kind != "boolean":
        edge = np.median(by.values) if cut is None else check_number("cut", cut, -math.inf)
        is_first = by.values <= edge + 1e-13 * np.abs(by.values).max()
        codes = np.where(by.values < edge if is_first.all() and cut is None else is_first, 0, 1)
    elif cut is not None:
        raise ValueError("cut= is for numbers, and not for labels.")
    else:
        codes = np.asarray(as_labels(by).codes)
    groups = [errors[rows] for rows in rows_by_code(codes)]
    df, df_err = len(groups) - 1, len(errors) - len(groups)
    if df == 0 or df_err == 0:
        raise ValueError("The test needs at least two groups, and more rows than groups.")
    distances = [np.abs(group - np.median(group)) for group in groups]
    means, sizes = np.array([[d.mean(), len(d)] for d in distances]).T
    between = sizes @ (means - sizes @ means / sizes.sum()) ** 2 / df
    f = float(ratio(between, sum(d.var() * len(d) for d in distances) / df_err))
    statistic = math.copysign(math.sqrt(f), means[0] - means[1]) if df == 1 else f
    columns = {
        "statistic": [statistic],
        "df": [df],
        "df_err": [df_err],
        "p_value": [f_tail(f, df, df_err)],
    }
    return Table(columns, "Brown-Forsythe test")
