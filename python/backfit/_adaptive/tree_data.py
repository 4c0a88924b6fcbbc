"""The predictors and the response of a tree, as the core takes them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from backfit._data.columns import Column, Labels, as_labels, as_quantities, first_row
from backfit._data.encoders import MOST_LEVELS
from backfit._data.rows import check_magnitude
from backfit._data.sample import Sample
from backfit._data.settings import nearest
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points, Variable

Levels = tuple[Hashable, ...]


class Predictor(NamedTuple):
    """An ordered factor is cut like a number, at the positions of its levels."""

    variable: Variable
    kind: str  # "factor", "ordered", or that of a numeric column
    levels: Levels = ()

    def encode(self, points: Points, strict: bool) -> Floats:
        """An unseen level is an error if `strict`, and otherwise -1."""
        if self.kind not in ("factor", "ordered"):
            return points.numbers(self.variable)
        column = as_labels(points.columns[self.variable])
        return _positions(column, self.levels, self.variable.name, points.origin, strict)


def learn_predictors(sample: Sample) -> tuple[Predictor, ...]:
    """One for each variable that the model lists."""
    if sample.reader.offsets or not sample.has_intercept:
        raise ValueError("A tree takes no offset, and always has a constant.")
    found: dict[Variable, Predictor] = {}
    for term in sample.terms:
        if term.kind not in ("column", "linear", "factor"):
            raise ValueError(
                f"The model of a tree lists only its predictors, so {term.label} has no place. "
                "The tree finds curves and interactions itself."
            )
        variable = term.variables[0]
        column = sample.points.columns[variable]
        if isinstance(column, Labels) or term.kind == "factor" or column.kind == "boolean":
            if term.kind == "linear":
                sample.points.numbers(variable)
            labels = as_labels(column)
            levels = labels.present()
            if len(levels) > MOST_LEVELS:
                raise ValueError(
                    f"{variable.name!r} has {len(levels):,} levels, and the limit is "
                    f"{MOST_LEVELS:,}. Merge some, or convert it to numbers."
                )
            kind = "ordered" if labels.is_ordered else "factor"
            found[variable] = Predictor(variable, kind, levels)
        else:
            found[variable] = Predictor(variable, column.kind)
    if not found:
        raise ValueError("A tree needs at least one predictor.")
    return tuple(found.values())


def encode(predictors: Sequence[Predictor], points: Points, strict: bool = True) -> Floats:
    """One predictor in each row."""
    return np.array([predictor.encode(points, strict) for predictor in predictors])


def binary_levels(column: Column, name: str) -> Levels:
    """The two labels of a binary response, of which the second is a success; or none."""
    if not isinstance(column, Labels):
        return ()
    levels = column.levels if len(column.levels) == 2 else column.present()
    if len(levels) != 2:
        raise ValueError(f"A binomial response needs two labels, but {name!r} has {len(levels)}.")
    return levels


def response_values(
    column: Column, name: str, levels: Levels, is_binomial: bool, origin: Ints | None
) -> Floats:
    """The response at rows that count."""
    if levels:
        return _positions(as_labels(column), levels, name, origin, True)
    y = as_quantities(column, f"The response {name!r}").values
    if is_binomial and (is_outside := (y < 0) | (y > 1)).any():
        raise ValueError(
            f"A binomial response lies between 0 and 1, but {name!r} is {y[is_outside][0]:g} in "
            f"row {first_row(is_outside, origin)}. Give proportions, with the trials as weights."
        )
    check_magnitude(name, float(np.abs(y).max()))
    return np.array(y)


def idle_response(column: Column | None, levels: Levels) -> Floats | None:
    """The response at rows of weight zero, where it need not be valid."""
    if column is None:
        return None
    if not levels:
        return np.array(as_quantities(column, "The response").values)
    y = _positions(as_labels(column), levels, "", None, False)
    return np.where(y < 0, np.nan, y)


def _positions(
    column: Labels, levels: Levels, name: str, origin: Ints | None, strict: bool
) -> Floats:
    known = {level: k for k, level in enumerate(levels)}
    found = np.array([*(known.get(level, -1) for level in column.levels), np.nan])[column.codes]
    if strict and (found < 0).any():
        level = column.levels[column.codes[np.argmax(found < 0)]]
        raise ValueError(
            f"{name!r} has the level {level!r} in row {first_row(found < 0, origin)}, which the "
            f"fit has not seen.{nearest(level, map(str, levels))}"
        )
    return found
