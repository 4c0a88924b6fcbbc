"""The model that an estimator fits: the user's, or a term for each column."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from backfit._adaptive.mars.mars import mars
from backfit._additive import s
from backfit._data.columns import Column, Labels, Numbers
from backfit._data.frames import Frame
from backfit._data.parametric import MOST_COEFFICIENTS
from backfit._data.syntax import QUOTED
from backfit._data.terms import Term, as_term
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning, announce
from backfit._smoothers.base import EXACT_ROWS
from backfit._smoothers.windowed import MOST_PREDICTORS

_ROWS_PER_COLUMN = 10  # With fewer, splines that are free to bend fit noise.
_MOST_FREE_CURVES, _MOST_CURVES = 50, 200  # The search for smoothness is cubic in the knots.


def check_right_side(model: Any) -> None:
    """Refuse a formula that has a response."""
    if not isinstance(model, str):
        return
    # Inside a call, a tilde is a negation.
    left, tilde, _ = re.sub(QUOTED, "_", model).partition("~")
    if tilde and left.strip() and sum(map(left.count, "({")) == sum(map(left.count, ")}")):
        raise ValueError(f"The response is y, so give only the right side of {model!r}.")


class Feature(NamedTuple):
    """A column, at the rows that have weight."""

    name: str
    column: Column
    distinct: int  # values; for numbers, 3 stands for more, and a constant with gaps has 2

    @classmethod
    def of(cls, name: str, column: Column) -> Feature:
        if isinstance(column, Labels):
            return cls(name, column, len(np.unique(column.codes)))
        low, high = column.extremes()
        has_third = ((low < column.values) & (column.values < high)).any()
        has_second = low < high or column.missing() is not None
        return cls(name, column, 1 + int(has_second) + int(has_third))

    @property
    def is_curve(self) -> bool:
        return isinstance(self.column, Numbers) and self.distinct > 2

    @property
    def width(self) -> int:
        """Its coefficients as a line or a factor."""
        return 1 if self.is_curve else self.distinct - 1

    @property
    def regressors(self) -> int:
        """The dimensions that it takes in a smoother."""
        return 1 if self.width == 1 else self.distinct


class Training:
    """Chooses terms from the rows that have weight."""

    def __init__(self, data: Any, y: Any, weights: Floats | None) -> None:
        frame = Frame(data, "X")
        rows = slice(None) if weights is None else np.flatnonzero(weights)
        self._y = frame.aligned(y, "y").take(rows)
        self._weights = None if weights is None else weights[rows]
        found = (Feature.of(name, frame.column(name).take(rows)) for name in frame.names)
        self._varying = [feature for feature in found if feature.width]

    def features(self) -> list[Feature]:
        """Those that vary, or fewer if lines in them all would nearly interpolate."""
        most = min(max(int(0.75 * self._y.size), 1), MOST_COEFFICIENTS - 1)
        return self._within(self._varying, lambda f: f.width, most, f"{self._y.size} rows")

    def regressors(self, features: list[Feature]) -> list[Feature]:
        """Those of them that a smoother is to use."""
        return self._within(features, lambda f: f.regressors, MOST_PREDICTORS, "a smoother")

    def additive_terms(self, is_binary: bool = False) -> list[Term]:
        """Splines where there are the values for them. Shrinking them keeps off separation."""
        features, size = self.features(), self._y.size
        if is_binary:
            size = np.bincount(_filled(self._y).values > 0, self._weights, 2).min()  # rarer class
        curves = sum(feature.is_curve for feature in features)
        knots = None
        if size < _ROWS_PER_COLUMN * sum(feature.width for feature in features):
            knots = 5
        elif curves > _MOST_FREE_CURVES:
            knots = max(600 // curves, 4)
        elif is_binary and self._y.size <= EXACT_ROWS:
            knots = 20  # Else a shrunken spline takes a knot at every row, in cubic time.
        return [
            s(feature.name, knots=knots, shrink=is_binary or knots is not None)
            if feature.is_curve and curves <= _MOST_CURVES
            else as_term(feature.name)
            for feature in features
        ]

    def _within(
        self, features: list[Feature], size: Callable[[Feature], int], most: int, limit: str
    ) -> list[Feature]:
        """Features whose sizes add up to `most` or less, with a warning if that is not all."""
        kept = [feature for feature in features if size(feature) <= most]
        caveat = ""
        if sum(map(size, kept)) > most:
            ranked = self._ranked(kept)
            totals = accumulate(map(size, ranked))
            best = {f.name for f, total in zip(ranked, totals, strict=True) if total <= most}
            kept = [feature for feature in kept if feature.name in best]
            caveat = " MARS picked them, which intervals and tests do not allow for."
        if len(kept) < len(features):
            text = (
                f"X has too many columns or levels for {limit}, so only these are used: "
                f"{', '.join(names_of(kept)) or 'none'}.{caveat} To choose yourself, select "
                "columns, or name them in the estimator's settings."
            )
            announce([FitWarning(text)])
        return kept

    def _ranked(self, features: list[Feature]) -> list[Feature]:
        """Those that an additive MARS model uses, the most important first; at least one."""
        data = {
            f.name: _filled(f.column) if isinstance(f.column, Numbers) else _all_levels(f.column)
            for f in features
        }
        table = mars(list(data), data, _filled(self._y), weights=self._weights).importance()
        by_name = {feature.name: feature for feature in features}
        used = table["predictor"][table["terms"] > 0]
        return [by_name[name] for name in used] or features[:1]


def _filled(column: Column) -> Numbers:
    """With the mean where a value is missing. Labels give their codes."""
    is_missing = column.missing()
    values = column.values if isinstance(column, Numbers) else column.codes.astype(float)
    if is_missing is None:
        return Numbers(values)
    return Numbers(
        np.where(is_missing, 0 if is_missing.all() else values[~is_missing].mean(), values)
    )


def _all_levels(column: Labels) -> Labels:
    """With a level for the missing values."""
    return Labels(column.codes + 1, tuple(range(len(column.levels) + 1)))


def names_of(features: Sequence[Feature]) -> list[str]:
    """As a model of lines and factors."""
    return [feature.name for feature in features]
