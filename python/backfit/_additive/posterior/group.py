"""The algebra of a random effect that has been eliminated from a posterior.

With C its cross-products with the core's columns and D its mass plus its penalty, the estimate of
level l is its own score over D, less the row f = C / D times the coefficients of the core. So the
error at a point x is that of (x - f) times those, plus an independent part of variance 1 / D.
Every form here is a symmetric matrix over the columns of the core.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.posterior.base import BATCH_VALUES
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats, Ints


class LevelForms(NamedTuple):
    """At each of some points with the core's row x, for a form M and the row c of its level."""

    cross: Floats  # x' M c
    own: Floats  # c' M c


class EliminatedGroup:
    """Nothing here costs more than the levels times the square of the core."""

    def __init__(self, sums: _core.GroupSums, lam: float, core_size: int, threads: int) -> None:
        self.sums, self.mass, self._threads = sums, sums.mass, threads
        self.lam = min(lam, 1e17 * float(self.mass.sum()))  # as in the fit
        self.pivots = self.mass + self.lam
        self.kept = self.mass / self.pivots  # the share of its own mean that a level keeps
        self.taken = self.lam / self.pivots
        self._step = max(BATCH_VALUES // max(core_size, 1), 1)

    def square(self, weights: Floats) -> Floats:
        """The sum over the levels of weights times f f'."""
        return self.sums.square(weights / self.pivots**2, self._threads)

    def core_score(self, score: Floats) -> Floats:
        """What is left to the core of a score of all the columns."""
        core, own = np.split(score, [len(score) - len(self.mass)])
        return core - self.sums.transposed_times(own / self.pivots, self._threads)

    def with_levels(self, core: Floats, own_score: Floats | float = 0.0) -> Floats:
        """The coefficients of the core, followed by the effects that go with them."""
        return np.append(core, (own_score - self.sums.times(core, self._threads)) / self.pivots)

    def rows(self, levels: Ints, size: int) -> Floats:
        """The rows f of some levels."""
        return self.sums.forms(levels, np.eye(size), self._threads)[1].T / self.pivots[levels, None]

    def level_forms(self, levels: Ints, form: Floats) -> Floats:
        """The value of f' form f for each of the levels, which may repeat."""
        present, position = _present(levels, len(self.mass))
        parts = (present[k : k + self._step] for k in range(0, len(present), self._step))
        squares = [self.sums.forms(part, form, self._threads)[0] for part in parts]
        forms: Floats = np.concatenate([np.empty(0), *squares]) / self.pivots[present] ** 2
        return forms[position]

    def forms(self, whole: Matrix, form: Floats, sums: _core.GroupSums | None = None) -> LevelForms:
        """At the rows of the whole basis. Other `sums` of the same levels may stand for C."""
        sums, levels = sums or self.sums, levels_of(whole)
        present, position = _present(levels, len(self.mass))
        order = np.argsort(position, kind="stable") if len(present) > self._step else None
        starts = np.append(0, np.cumsum(np.bincount(position)))
        cross, own = np.empty((2, whole.size))
        for first in range(0, len(present), self._step):
            part = present[first : first + self._step]
            squares, products = sums.forms(part, form, self._threads)
            rows = None if order is None else order[starts[first] : starts[first + len(part)]]
            at = slice(None) if rows is None else rows
            index, core = position[at] - first, core_of(whole, self._threads, rows).native()
            cross[at], own[at] = (
                core.paired_products(products, index, self._threads),
                squares[index],
            )
        return LevelForms(cross, own)

    def quadratic(self, whole: Matrix, form: Floats) -> Floats:
        """The value of (x - f)' form (x - f) at the rows of the whole basis."""
        (cross, own), pivots = self.forms(whole, form), self.pivots[levels_of(whole)]
        plain = core_of(whole, self._threads).quadratic_form(form)
        return np.asarray(plain - 2 * cross / pivots + own / pivots**2)


def levels_of(whole: Matrix) -> Ints:
    """The level of each row of a matrix that has a group."""
    group = whole.pieces[-1]
    assert isinstance(group, Block) and group.level is not None
    return group.level


def core_of(whole: Matrix, threads: int, rows: Ints | None = None) -> Matrix:
    """A matrix without any group, at all its rows or at some."""
    pieces = whole.pieces[: -1 if whole.has_group else None]
    if rows is None:
        return Matrix(pieces, whole.size, threads)
    taken = [piece.take(rows) if isinstance(piece, Block) else piece[rows] for piece in pieces]
    return Matrix(taken, len(rows), threads)


def _present(levels: Ints, count: int) -> tuple[Ints, Ints]:
    """The levels that occur, and the position of each row's among them."""
    occurs = np.zeros(count, bool)
    occurs[levels] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[levels]
