"""Linear functionals of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.types import Floats
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail, two_sided_quantile
from backfit._report.table import Table


def contrast_matrix(coefficients: Any, points: int) -> Floats:
    """The user's coefficients, with one functional in each row."""
    try:
        matrix = np.atleast_2d(np.asarray(coefficients, dtype=float))
    except (TypeError, ValueError):
        raise TypeError("coefficients must be a vector or a matrix of numbers.") from None
    if matrix.ndim > 2 or matrix.shape[1] != points:
        raise ValueError(f"coefficients has shape {matrix.shape}, but there are {points} points.")
    if not np.isfinite(matrix).all():
        raise ValueError("coefficients must be finite.")
    return matrix


def contrast_table(estimate: Floats, se: Floats, level: float, df_err: float) -> Table:
    """Estimates with their intervals and tests."""
    reach = two_sided_quantile(level, df_err) * se
    p_values = [f_tail(t * t, 1, df_err) for t in ratio(estimate, se).tolist()]
    limits = {"lower": estimate - reach, "upper": estimate + reach}
    return Table({"estimate": estimate, "se": se, **limits, "p_value": p_values}, "Contrasts")


def coefficient_table(
    names: list[str], estimate: Floats, se: Floats, df_err: float, title: str
) -> Table:
    """Estimates with their t statistics."""
    statistic = ratio(estimate, se)
    p_values = [f_tail(t * t, 1, df_err) for t in statistic.tolist()]
    columns = {"name": names, "estimate": estimate, "se": se, "statistic": statistic}
    return Table(columns | {"p_value": p_values}, title)
