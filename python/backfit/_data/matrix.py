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

    @property
    def width(self) -> int:
        sizes = [len(knots) + 2 for knots, _ in self.margins]
        return sum(sizes) if sizes and self.levels else max(self.levels, 1) * math.prod(sizes)

    def dense(self, size: int) -> Floats:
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


class Matrix:
    """Pieces side by side."""

    def __init__(self, pieces: Sequence[Piece], size: int, threads: int) -> None:
        self.pieces, self.size, self._threads = list(pieces), size, threads
        self.width = sum(map(width_of, pieces))
        # BLAS is the better tool for wide dense pieces.
        self._is_dense = any(not isinstance(p, Block) and p.ndim == 2 for p in pieces)

    def native(self) -> _core.Design:
        """The matrix as the core takes it."""
        design = _core.Design(self.size)
        for piece in self.pieces:
            if isinstance(piece, Block):
                design.add(piece.by, piece.level, piece.levels, piece.margins)
            else:
                for column in [piece] if piece.ndim == 1 else piece.T:
                    design.add(column, None, 0, ())
        return design

    def dense(self) -> Floats:
        """The matrix itself."""
        parts = [p.dense(self.size) if isinstance(p, Block) else p for p in self.pieces]
        return np.column_stack([np.empty((self.size, 0)), *parts])

    def gram(self, w: Floats | None) -> Floats:
        """X'WX."""
        if self._is_dense:
            x = self.dense()
            return x.T @ (x if w is None else w[:, None] * x)
        return self.native().gather(w, None, self._threads)[0]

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
