"""Boxes that group nearby points, found by repeated splitting and with no sort."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats, Ints

# Cuts lie at irrational shares of a box, where rounding cannot move the points of a grid across.
_OVERHANG, _LEAD = 0.618034, 0.271828
_SLACK = 1.3137  # A box this much wider than asked for is left as it is.


class _Level(NamedTuple):
    origin: Floats
    scale: Floats
    pieces: Ints
    cell: Ints | None  # of each part, or -1 if it is empty; None if none is


class Cells(NamedTuple):
    """The occupied boxes, each shrunk to its points. They do not depend on the order of those."""

    levels: tuple[_Level, ...]
    codes: Ints
    mass: Floats
    low: Floats
    high: Floats

    @classmethod
    def whole(cls, z: Floats, masses: Floats | None) -> Cells:
        """One box around the rows of `z`."""
        low, high = (np.array([[pick(column) for column in z.T]]) for pick in (np.min, np.max))
        mass = np.array([len(z) if masses is None else masses.sum()], float)
        return cls((), np.broadcast_to(np.int32(0), len(z)), mass, low, high)

    @property
    def centre(self) -> Floats:
        return self.low + (self.high - self.low) / 2

    @property
    def spread(self) -> Floats:
        """Half the width of each box, as a root mean square over the axes."""
        return np.asarray(np.sqrt(np.mean((self.high - self.low) ** 2, axis=1)) / 2)

    def narrowed(
        self,
        z: Floats,
        masses: Floats | None,
        widths: Callable[[Cells], Floats],
        most: float,
        threads: int,
    ) -> Cells | None:
        """Split until each box is as narrow as `widths` says; None if that takes over `most`."""
        cells = self
        while len(cells.mass) <= most:
            need = (cells.high - cells.low) / np.maximum(widths(cells), 1e-200)[:, None]
            if (need <= _SLACK).all():
                return cells
            cells = cells._split(z, masses, need, threads)
        return None

    def _split(self, z: Floats, masses: Floats | None, need: Floats, threads: int) -> Cells:
        cap = 2 ** (18 // z.shape[1])
        while True:  # Most parts may turn out empty, so each round takes bounded memory.
            pieces = np.where(need > _SLACK, np.ceil(need.clip(0, cap) + _OVERHANG), 1)
            if cap <= 1 or pieces.prod(axis=1).sum() <= len(z) + 4 * len(need):
                break
            cap //= 2
        extent = np.where(pieces > 1, self.high - self.low, 0)
        step = extent / (pieces - _OVERHANG)
        scale = np.divide(1, step, out=np.zeros_like(step), where=step > 1e-300)
        level = _Level(self.low - _LEAD * step, scale, pieces.astype(np.int32), None)
        codes, table = _core.split_cells(
            z,
            self.codes if self.levels else None,
            level.origin,
            scale,
            level.pieces,
            masses,
            threads,
        )
        is_occupied = table[:, 1] < np.inf
        if not is_occupied.all():
            cell = np.where(is_occupied, np.cumsum(is_occupied) - 1, -1).astype(np.int32)
            level, codes, table = level._replace(cell=cell), cell[codes], table[is_occupied]
        low, high = table[:, 1 : 1 + z.shape[1]], table[:, 1 + z.shape[1] :]
        if len(table) == len(self.mass):  # Boxes a few bits wide cannot be cut, and are points.
            high = np.where(pieces > 1, low, high)
        return Cells((*self.levels, level), codes, table[:, 0], low, high)

    def locate(self, at: Floats, threads: int) -> Ints:
        """The box that holds each point, or -1."""
        codes: Ints = np.zeros(len(at), np.int32)
        for level in self.levels:
            codes = _core.descend(at, codes, level.origin, level.scale, level.pieces, threads)
            if level.cell is not None:
                codes = np.where(codes < 0, -1, level.cell[codes])
        is_inside = ((at >= self.low[codes]) & (at <= self.high[codes])).all(axis=1)
        return np.where(is_inside, codes, -1).astype(np.int32)

    def sums(self, z: Floats, w: Floats | None, v: Floats | None, threads: int) -> Floats:
        """The sum of w v in each box, where None stands for ones."""
        return _core.cell_sums(z, self.codes, len(self.mass), w, v, None, threads)[:, 0]

    def centroids(self, z: Floats, w: Floats | None, threads: int) -> tuple[Floats, Floats]:
        """The weight of each box, and its weighted mean point."""
        table = _core.cell_sums(z, self.codes, len(self.mass), w, None, self.low, threads)
        return table[:, 0], self.low + table[:, 1:] / table[:, :1]
