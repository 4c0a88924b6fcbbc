"""The shape of a penalized term: all that defines it, apart from its basis."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Numbers
from backfit._data.encoders import Encoder, Identity, Levels
from backfit._data.rows import check_magnitude
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable


class Shape(NamedTuple):
    """With no `xs` it is a random effect, with one a curve for each group, with two a surface."""

    label: str
    xs: tuple[Variable, ...]
    groups: Levels | None = None
    by: Variable | None = None
    period: tuple[float, float] | None = None
    direction: int = 0  # of a monotone curve
    shrinks: bool = False
    knots: Any = None  # as the user gave them
    df: float | None = None  # of each curve, without the constant
    lam: tuple[float, ...] | None = None  # one for all penalties, or one for each
    rank: int | None = None  # the eigenvectors that each curve keeps, without the constant

    @property
    def is_automatic(self) -> bool:
        return self.df is None and self.lam is None

    @property
    def is_plain(self) -> bool:
        """Whether it is the ordinary smoothing spline, which backfitting can solve exactly."""
        extras = (self.groups, self.by, self.period, self.knots, self.rank)
        return len(self.xs) == 1 and not (self.direction or self.shrinks) and extras == (None,) * 5

    @property
    def can_be_exact(self) -> bool:
        """Whether the basis only stands in for one with a knot at every distinct x."""
        return len(self.xs) == 1 and self.knots is None and not self.direction

    @property
    def is_centred(self) -> bool:
        return bool(self.xs) and self.by is None

    @property
    def encoders(self) -> list[Encoder]:
        numeric = [*self.xs] if self.by is None else [*self.xs, self.by]
        return [*map(Identity, numeric), *([] if self.groups is None else [self.groups])]

    def predictor(self, points: Points, k: int = 0) -> Floats:
        """The values of ``xs[k]``, brought into one period if the curve is cyclic."""
        x = points.numbers(self.xs[k])
        if self.period is None:
            return x
        low, high = self.period
        return np.where((x >= low) & (x < high), x, low + np.mod(x - low, high - low))

    def multiplier(self, points: Points) -> Floats | None:
        """The `by` column, with 0 where it is missing."""
        if self.by is None:
            return None
        v = points.numbers(self.by)
        return v if points.columns[self.by].missing() is None else np.nan_to_num(v)


def learn_shape(spec: Term, points: Points, shrink: bool) -> Shape:
    """The shape of an s, te or re term. `shrink` is the model's setting."""
    settings = spec.settings
    lam = None if "lam" not in settings else tuple(np.atleast_1d(settings["lam"]).tolist())
    if spec.kind == "re":
        return Shape(spec.label, (), Levels.learn(spec.variables[0], points), lam=lam)
    shape = Shape(
        spec.label, spec.variables, knots=settings.get("knots"), df=settings.get("df"), lam=lam
    )
    direction = {"increasing": 1, "decreasing": -1, None: 0}[settings.get("monotone")]
    shape = shape._replace(
        rank=settings.get("rank"),
        direction=direction,
        shrinks=shape.is_automatic and (shrink or "shrink" in settings),
    )
    if "by" in settings:
        column = points.columns[settings["by"]]
        is_number = isinstance(column, Numbers) and column.kind != "boolean"
        if settings.get("by_kind", "linear" if is_number else "factor") == "factor":
            shape = shape._replace(groups=Levels.learn(settings["by"], points))
        else:
            shape = shape._replace(by=settings["by"])
    if shape.is_plain and "cyclic" not in settings:
        return shape  # Its line is a parametric column, which is checked as such.
    for encoder in shape.encoders:
        if isinstance(encoder, Identity):
            low, high = points.extremes(encoder.variable)
            if np.isnan(low):
                raise ValueError(f"{encoder.variable.name!r} is missing in every row.")
            check_magnitude(repr(encoder.variable.name), max(high, -low))
    if "cyclic" in settings:
        shape = shape._replace(
            period=_period(settings["cyclic"], *points.extremes(shape.xs[0]), shape)
        )
    return shape


def _period(cyclic: Any, low: float, high: float, shape: Shape) -> tuple[float, float]:
    if isinstance(cyclic, tuple):
        return cyclic
    if cyclic is not True:
        if low + cyclic == low:
            raise ValueError(f"The period of {shape.label} is lost in the rounding of its values.")
        return low, low + cyclic
    if isinstance(shape.knots, list):
        low, high = min(low, *shape.knots), max(high, *shape.knots)
    return (low, high) if high > low else (low, low + max(abs(low), 1.0))
