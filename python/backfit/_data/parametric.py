"""The columns of parametric terms and their interactions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from backfit._data.columns import holds_levels
from backfit._data.encoders import (
    Encoder,
    Identity,
    Levels,
    Orthogonal,
    Powers,
    RegressionSpline,
)
from backfit._data.matrix import Block, Piece
from backfit._data.rows import check_magnitude
from backfit._data.terms import Term
from backfit._data.types import Floats, weighted_mean
from backfit._data.variables import Points

MOST_COEFFICIENTS = 3000
MOST_CELLS = 250_000_000
_DENSE_LEVELS = 16  # A factor with more levels is kept as codes.


class Factor(NamedTuple):
    """One factor of a product."""

    encoder: Encoder
    label: str
    skip: int = 0  # 1 if the reference level has no column
    fill: tuple[float, ...] = ()  # the mean of each column, which stands in for missing values

    def names(self) -> list[str]:
        if isinstance(self.encoder, Levels):
            return [f"{self.label}[{level}]" for level in self.encoder.levels[self.skip :]]
        return [self.label + suffix for suffix in self.encoder.suffixes()]

    def columns(self, points: Points) -> list[Floats]:
        if isinstance(self.encoder, Levels):
            codes = self.encoder.codes(points)
            return [(codes == k).astype(float) for k in range(self.skip, len(self.encoder.levels))]
        columns = self.encoder.encode(points.numbers(self.encoder.variable))
        is_missing = points.columns[self.encoder.variable].missing()
        if is_missing is None:
            return columns
        return [np.where(is_missing, fill, c) for c, fill in zip(columns, self.fill, strict=True)]


class Product(NamedTuple):
    """The columns of one parametric term, less their centres."""

    factors: tuple[Factor, ...]
    centres: Floats
    skip: int = 0  # 1 if the first column would repeat the intercept
    is_sparse: bool = False
    is_sum: bool = False  # whether the factors, of one column each, only stand side by side

    @property
    def is_partition(self) -> bool:
        """Whether the columns add up to 1."""
        is_whole = (isinstance(f.encoder, Levels) and not f.skip for f in self.factors)
        return not self.skip and all(is_whole)

    def names(self) -> list[str]:
        if self.is_sum:
            return [factor.label for factor in self.factors]
        return [":".join(parts) for parts in product(*(f.names() for f in self.factors))][
            self.skip :
        ]

    def pieces(self, points: Points, as_codes: bool = False) -> list[Piece]:
        """With `as_codes`, the columns of a lone factor are one block with a table."""
        if not self.factors:
            return []
        if self.is_sum:  # A row that lacks any variable is at the centre of all.
            raw = np.array([points.numbers(f.encoder.variable) for f in self.factors])
            return list(np.where(np.isnan(raw).any(axis=0), 0, raw - self.centres[:, None]))
        first = self.factors[0]
        if self.is_sparse and isinstance(first.encoder, Levels):
            return [Block(level=first.encoder.codes(points) - first.skip, levels=len(self.centres))]
        is_factor = len(self.factors) == 1 and len(self.centres) > 2
        if as_codes and is_factor and isinstance(first.encoder, Levels):
            count = len(first.encoder.levels)
            table = np.eye(count)[:, first.skip + self.skip :] - self.centres
            return [Block(level=first.encoder.codes(points), levels=count, table=table)]
        columns = first.columns(points)
        for factor in self.factors[1:]:
            columns = [a * b for a, b in product(columns, factor.columns(points))]
        return [
            c - centre if centre else c
            for c, centre in zip(columns[self.skip :], self.centres, strict=True)
        ]


NO_COLUMNS = Product((), np.empty(0), skip=1)


def learn_products(
    terms: Sequence[Term], has_intercept: bool, points: Points, w: Floats | None
) -> list[Product]:
    """Learn the coding of parametric terms.

    A factor loses its reference level wherever the model also holds the term without that factor
    (Chambers and Hastie 1992, section 2.4.1).
    """
    _check_numeric_size(terms, points.size)
    learn = cache(lambda part: _learn_factor(part, points, w))
    factors = [[learn(part) for part in t.parts or [t]] for t in terms]
    margins = {frozenset(map(_identity, group)) for group in factors}
    crossed = {_identity(f) for group in factors if len(group) > 1 for f in group}
    spans_constant = has_intercept
    products: dict[int, Product] = {}
    count = stored = 0
    for j in sorted(range(len(terms)), key=lambda j: len(factors[j])):
        group = factors[j]
        for k, factor in enumerate(group):
            rest = frozenset(map(_identity, group)) - {_identity(factor)}
            if isinstance(factor.encoder, Levels) and (rest in margins if rest else spans_constant):
                group[k] = factor._replace(skip=1)
        is_partition = Product(tuple(group), np.empty(0)).is_partition
        skip = int(is_partition and spans_constant)
        spans_constant |= is_partition
        width = math.prod(len(f.names()) for f in group) - skip
        is_factor = len(group) == 1 and isinstance(group[0].encoder, Levels)
        is_sparse = is_factor and width > _DENSE_LEVELS and _identity(group[0]) not in crossed
        count, stored = count + width, stored + width * (not is_sparse)
        _check_size(terms[j], count, stored * points.size)
        products[j] = Product(tuple(group), np.zeros(width), skip, is_sparse)
    ordered = [products[j] for j in range(len(terms))]
    return [centred(p, points, w) for p in ordered] if has_intercept else ordered


def side_by_side(lines: Sequence[Product]) -> Product:
    """One term of several centred numeric columns."""
    if len(lines) == 1:
        return lines[0]
    centres = np.concatenate([line.centres for line in lines])
    return Product(tuple(line.factors[0] for line in lines), centres, is_sum=True)


def droppable(products: Sequence[Product]) -> list[int]:
    """The terms that no interaction contains."""
    sets = [{factor.encoder.variable for factor in term.factors} for term in products]
    return [j for j, own in enumerate(sets) if not (own and any(own < other for other in sets))]


def _identity(factor: Factor) -> object:
    is_plain = isinstance(factor.encoder, Identity | Levels)
    return (type(factor.encoder), factor.encoder.variable) if is_plain else factor.label


def _check_numeric_size(terms: Sequence[Term], rows: int) -> None:
    """Learning a basis evaluates it, so the widths that the settings tell are checked first."""
    count = 0
    for term in terms:
        widths = [_basis_width(part) for part in term.parts or [term]]
        count += math.prod(width or 1 for width in widths) if any(widths) else 0
        _check_size(term, count, count * rows)


def _basis_width(term: Term) -> int:
    """The columns of a polynomial or a regression spline, else 0."""
    settings = term.settings
    if "knots" in settings:
        return len(settings["knots"]) + (1 if term.kind == "ns" else int(settings.get("degree", 3)))
    return int(settings.get("df", settings.get("degree", 0)))


def _check_size(term: Term, coefficients: int, cells: int) -> None:
    if coefficients > MOST_COEFFICIENTS:
        raise ValueError(
            f"{term.label} takes the model past the limit of {MOST_COEFFICIENTS} parametric "
            "coefficients. Merge levels or drop interactions."
        )
    if cells > MOST_CELLS:
        raise ValueError(
            f"{term.label} takes the model past the limit of {MOST_CELLS:,} stored entries (rows "
            "times columns). Replace an interaction of factors by one factor, which is not stored."
        )


def centred(term: Product, points: Points, w: Floats | None) -> Product:
    """The term with its columns centred."""
    first = term.factors[0]
    if len(term.factors) == 1 and first.fill:
        return term._replace(centres=np.array(first.fill))
    if term.is_sparse or not len(term.centres):
        return term
    if len(term.factors) == 1 and isinstance(first.encoder, Levels):
        mass = np.bincount(first.encoder.codes(points), w, len(first.encoder.levels))
        return term._replace(centres=mass[first.skip + term.skip :] / mass.sum() - term.centres)
    columns = (piece for piece in term.pieces(points) if not isinstance(piece, Block))
    return term._replace(centres=np.array([weighted_mean(c, w) for c in columns]))


def _learn_factor(term: Term, points: Points, w: Floats | None) -> Factor:
    variable, settings = term.variables[0], term.settings
    column = points.columns[variable]
    if term.kind == "factor" or (term.kind == "column" and holds_levels(column)):
        return Factor(Levels.learn(variable, points, settings.get("reference")), term.label)
    x = points.numbers(variable)
    if (is_missing := column.missing()) is not None:
        x, w = x[~is_missing], None if w is None else w[~is_missing]
        if len(x) == 0:
            raise ValueError(f"{variable.name!r} is missing in every row, so it has no mean.")
    check_magnitude(repr(variable.name), max(map(abs, points.extremes(variable))))
    encoder: Identity | Powers | Orthogonal | RegressionSpline = Identity(variable)
    if term.kind == "poly":
        encoder = Orthogonal.learn(variable, x, settings["degree"], term.label)
        if settings.get("raw"):
            encoder = Powers(variable, settings["degree"])
    elif term.kind in ("bs", "ns"):
        degree, natural = settings.get("degree", 3), term.kind == "ns"
        knots = (
            settings["knots"]
            if "knots" in settings
            else settings["df"] - (1 if natural else degree)
        )
        encoder = RegressionSpline.learn(
            variable, x, knots, degree, natural, term.label, settings.get("spacing", "quantile")
        )
    return Factor(encoder, term.label, fill=tuple(weighted_mean(c, w) for c in encoder.encode(x)))
