"""A design matrix held as blocks, whose products the core forms without storing it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from backfit import _core
from backfit._data.types import Floats, Ints


class Block(NamedTuple):
    """The row-wise products of a column, level indicators and cubic B-splines, where present.

    With levels there is one margin for each, which is the basis of that level alone.
    """

    by: Floats | None = None
    level: Ints | None = None  # a negative code gives a row of zeros
    levels: int = 0
    margins: tuple[tuple[Floats, Floats], ...] = ()  # knots and x; NaN gives a row of zeros
    table: Floats | None = None  # for indicators alone: the row that stands for each level
    coded: _core.CodedRows | None = None  # the same rows as codes, which make sums cheaper

    @property
    def is_plain_curve(self) -> bool:
        return len(self.margins) == 1 and self.by is None and self.level is None

    def take(self, rows: Ints) -> Block:
        """At some of the rows."""
        return Block(
            None if self.by is None else self.by[rows],
            None if self.level is None else self.level[rows],
            self.levels,
            tuple((knots, x[rows]) for knots, x in self.margins),
            self.table,
        )

    @property
    def width(self) -> int:
        if self.table is not None:
            return int(self.table.shape[1])
        sizes = [len(knots) + 2 for knots, _ in self.margins]
        return sum(sizes) if sizes and self.levels else max(self.levels, 1) * math.prod(sizes)

    def dense(self, size: int) -> Floats:
        if self.table is not None:
            return self.table[self.level]
        out = np.ones((size, 1)) if self.by is None else self.by[:, None]
        factors = [_core.cubic_basis(knots, x, 0) for knots, x in self.margins]
        if self.level is not None:
            masks = (self.level[:, None] == np.arange(self.levels)).astype(float)
            factors = [np.hstack([f * masks[:, [k]] for k, f in enumerate(factors)] or [masks])]
        for factor in factors:
            out = (out[:, :, None] * factor[:, None, :]).reshape(
                size, out.shape[1] * factor.shape[1]
            )
        return out


# A block, one column, or several columns side by side.
Piece: TypeAlias = "Block | Floats"


def width_of(piece: Piece) -> int:
    """The number of columns."""
    if isinstance(piece, Block):
        return piece.width
    return 1 if piece.ndim == 1 else piece.shape[1]


class Sums(NamedTuple):
    """The cross-products of a matrix and a response. Those of disjoint sets of rows add up."""

    gram: Floats  # X'WX, without any group
    score: Floats  # X'Wr
    rss: float  # r'Wr
    group: _core.GroupSums | None = None

    def __add__(self, other: Sums) -> Sums:  # type: ignore[override]
        group = None if self.group is None or other.group is None else self.group + other.group
        return Sums(self.gram + other.gram, self.score + other.score, self.rss + other.rss, group)

    def gram_times(self, coef: Floats, threads: int) -> Floats:
        """X'WX coef, with any group."""
        core, own = coef[: len(self.gram)], coef[len(self.gram) :]
        product = np.einsum("ij,j->i", self.gram, core)
        if self.group is None:
            return np.asarray(product)
        product += self.group.transposed_times(own, threads)
        return np.append(product, self.group.times(core, threads) + self.group.mass * own)


class Matrix:
    """Pieces side by side.

    If it `has_group`, the last piece holds indicators that may be many. The others are the core.
    """

    def __init__(
        self, pieces: Sequence[Piece], size: int, threads: int, has_group: bool = False
    ) -> None:
        self.pieces, self.size, self._threads = list(pieces), size, threads
        self.width, self.has_group = sum(map(width_of, pieces)), has_group
        # BLAS is the better tool for wide dense pieces.
        self._is_dense = any(not isinstance(p, Block) and p.ndim == 2 for p in pieces)

    def native(self) -> _core.Design:
        """The matrix as the core takes it."""
        design = _core.Design(self.size)
        for piece in self.pieces[: -1 if self.has_group else None]:
            if isinstance(piece, Block):
                design.add(*piece)
            else:
                for column in [piece] if piece.ndim == 1 else piece.T:
                    design.add(column, None, 0, (), None, None)
        if self.has_group:
            group = self.pieces[-1]
            assert isinstance(group, Block) and group.level is not None
            design.set_group(group.level, group.levels)
        return design

    def gather(self, w: Floats | None, r: Floats | None) -> Sums:
        """The cross-products with itself and with a response, in one pass over the rows."""
        return Sums(*self.native().gather(w, r, self._threads))

    def dense(self) -> Floats:
        """The matrix itself."""
        parts = [p.dense(self.size) if isinstance(p, Block) else p for p in self.pieces]
        return np.column_stack([np.empty((self.size, 0)), *parts])

    def gram(self, w: Floats | None) -> Floats:
        """X'WX."""
        if self._is_dense:
            x = self.dense()
            return x.T @ (x if w is None else w[:, None] * x)
        return self.gather(w, None).gram

    def times(self, coef: Floats) -> Floats:
        """X coef."""
        return self.native().times(coef, self._threads)

    def transposed_times(self, v: Floats) -> Floats:
        """X'v."""
        return self.native().transposed_times(v, self._threads)

    def quadratic_form(self, v: Floats) -> Floats:
        """The diagonal of X V X', for a symmetric V."""
        if self._is_dense:
            x = self.dense()
            return np.asarray(np.einsum("ij,ij->i", x @ v, x))
        return self.native().quadratic_form(v, self._threads)
