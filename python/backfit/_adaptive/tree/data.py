"""The predictors of a tree, as the core takes them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from backfit._adaptive.predictors import levels_of, positions
from backfit._data.columns import as_labels
from backfit._data.encoders import MOST_LEVELS
from backfit._data.sample import Sample
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable


class Predictor(NamedTuple):
    """An ordered factor is cut like a number, at the positions of its levels."""

    variable: Variable
    kind: str  # "factor", "ordered", or that of a numeric column
    levels: tuple[Hashable, ...] = ()

    def encode(self, points: Points, strict: bool) -> Floats:
        """An unseen level is an error if `strict`, and otherwise -1."""
        if self.kind not in ("factor", "ordered"):
            return points.numbers(self.variable)
        return positions(self.variable, self.levels, points, strict)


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
        column, levels = (
            sample.points.columns[variable],
            levels_of(term, sample.points, MOST_LEVELS),
        )
        if levels is None:
            found[variable] = Predictor(variable, getattr(column, "kind", "number"))
        else:
            kind = "ordered" if as_labels(column).is_ordered else "factor"
            found[variable] = Predictor(variable, kind, levels)
    if not found:
        raise ValueError("A tree needs at least one predictor.")
    return tuple(found.values())


def encode(predictors: Sequence[Predictor], points: Points, strict: bool = True) -> Floats:
    """One predictor in each row."""
    return np.array([predictor.encode(points, strict) for predictor in predictors])
