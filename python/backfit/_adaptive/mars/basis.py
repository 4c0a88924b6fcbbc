"""Products of hinges: their values, names and groups."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from backfit._adaptive.predictors import levels_of, positions
from backfit._data.columns import to_dates
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable

_MOST_LEVELS = 200


class Predictor(NamedTuple):
    """A candidate variable. A factor has levels."""

    variable: Variable
    levels: tuple[Hashable, ...] | None

    def values(self, points: Points, strict: bool = True) -> Floats:
        """Numbers, or positions among the levels. Unless `strict`, an unseen level is NaN."""
        if self.levels is None:
            return points.numbers(self.variable)
        codes = positions(self.variable, self.levels, points, strict)
        return codes if strict else np.where(codes < 0, np.nan, codes)


def learn_predictors(terms: Sequence[Term], points: Points) -> tuple[Predictor, ...]:
    """The candidates that a model lists."""
    found: dict[Variable, Predictor] = {}
    for term in terms:
        if term.kind not in ("column", "factor") or term.settings:
            raise ValueError(
                f"List the predictors plainly, not as {term.kind} terms like {term.label}: the "
                "search chooses their form. For interactions, give mars degree=2."
            )
        variable = term.variables[0]
        found[variable] = Predictor(variable, levels_of(term, points, _MOST_LEVELS))
    return tuple(found.values())


class Hinge(NamedTuple):
    """One factor of a basis function."""

    predictor: int
    kind: str  # "upper", "lower", "line", or "level", whose knot is the level's position
    knot: float
    name: str
    sides: tuple[float, float] | None = None  # how far the rounding reaches on each side

    def at(self, x: Floats) -> Floats:
        if self.kind == "level":
            return np.asarray(np.where(np.isnan(x), np.nan, x == self.knot))
        d = x - self.knot
        if self.kind == "line":
            return d
        before, after = (0.0, 0.0) if self.sides is None else self.sides
        if self.kind == "lower":
            d, before, after = -d, after, before
        if self.sides is None:
            return np.asarray(np.maximum(d, 0))
        width = before + after
        u = ((d + before) / width).clip(0, 1)
        return np.where(d >= after, d, u * u * (2 * after - before + (before - after) * u))


Product: TypeAlias = tuple[Hinge, ...]


def hinge_name(name: str, kind: str, knot: float, gap: float, is_date: bool) -> str:
    """The knot has enough digits to tell it from another that is `gap` away."""
    digits = max(6, 2 + math.ceil(math.log10(max(abs(knot), gap) / gap)))
    text = f"{knot + 0.0:.{min(digits, 17)}g}"
    if is_date:
        text = f"[{np.datetime_as_string(to_dates(np.array(knot)), 'auto')}]"
    if kind == "lower":
        return f"({text}-{name})+"
    inside = f"{name}+{text[1:]}" if text[0] == "-" else f"{name}-{text}"
    return f"({inside})+" if kind == "upper" else f"({inside})" if knot else name


def name_of(product: Product) -> str:
    return "*".join(hinge.name for hinge in product) or "Intercept"


def value_of(product: Product, x: Sequence[Floats] | dict[int, Floats]) -> Floats:
    first, *rest = (hinge.at(x[hinge.predictor]) for hinge in product)
    return math.prod(rest, start=first)


def groups_of(basis: Sequence[Product]) -> dict[tuple[int, ...], list[int]]:
    """The positions of the functions, by their sets of predictors; main effects first."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for k, product in enumerate(basis):
        groups.setdefault(tuple(sorted(hinge.predictor for hinge in product)), []).append(k)
    return dict(sorted(groups.items(), key=lambda item: (len(item[0]), item[0])))


def rounded(basis: Sequence[Product], x: Sequence[Floats]) -> tuple[Product, ...]:
    """Put side knots halfway to the next knots of the same group, or to the ends of the data."""

    def soften(hinge: Hinge, members: list[int]) -> Hinge:
        if hinge.kind not in ("upper", "lower"):
            return hinge
        own = x[hinge.predictor]
        knots = [h.knot for k in members for h in basis[k] if h.predictor == hinge.predictor]
        gaps = np.array([own.min(), own.max(), *knots]) - hinge.knot
        return hinge._replace(sides=(-gaps[gaps < 0].max() / 2, gaps[gaps > 0].min() / 2))

    out = list(basis)
    for members in groups_of(basis).values():
        for k in members:
            out[k] = tuple(soften(hinge, members) for hinge in basis[k])
    return tuple(out)
