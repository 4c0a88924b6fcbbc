"""The predictors of a model that finds its own curves and interactions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from backfit._data.columns import Numbers, as_labels, holds_levels
from backfit._data.encoders import MISSING_LEVEL, Identity, Levels
from backfit._data.queries import Query, new_query
from backfit._data.rows import RowMap
from backfit._data.sample import Reader
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable


def levels_of(term: Term, points: Points, most: int) -> tuple[Hashable, ...] | None:
    """Those of a factor, or None for a column that is checked to be numeric."""
    variable = term.variables[0]
    column = points.columns[variable]
    if term.kind != "factor" and not holds_levels(column):
        points.numbers(variable)
        return None
    if term.kind == "linear":
        points.numbers(variable)
    levels = as_labels(column).present()
    if len(levels) > most:
        raise ValueError(
            f"{variable.name!r} is a factor of {len(levels):,} levels, and the limit is {most:,}. "
            "Merge levels, convert it to numbers, or leave it out."
        )
    return levels


def positions(
    variable: Variable, levels: tuple[Hashable, ...], points: Points, strict: bool
) -> Floats:
    """Among the levels, or NaN where missing. An unseen level is -1, or an error if `strict`."""
    labels, codes = Levels(variable, levels).lookup(points)
    is_missing = labels.codes < 0
    if strict and (codes < 0).any():
        Levels(variable, levels + (MISSING_LEVEL,) * bool(is_missing.any())).codes(points)
    return np.where(is_missing, np.nan, codes)


def extremes_of(values: Mapping[Variable, Floats]) -> Points:
    """Two rows: the least and the greatest value of each."""
    return Points({v: Numbers(np.array(Numbers(x).extremes())) for v, x in values.items()}, 2)


def read_new(reader: Reader, new: Any, extrapolate: str, extremes: Points) -> Query:
    """New rows, under the rule for values beyond the `extremes` of the numeric predictors."""
    numeric = [Identity(variable) for variable in extremes.columns]
    return new_query(reader, numeric, Query(RowMap(2), extremes, None), new, None, extrapolate)
