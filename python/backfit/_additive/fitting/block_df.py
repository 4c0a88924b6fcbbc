"""The df of one penalized block by itself, and the smoothing parameter that gives it some df."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.design import BlockPlace
from backfit._data.types import Floats


class BlockAlone(NamedTuple):
    """A block as if it were the only term beside the constant, which its df leave out."""

    place: BlockPlace
    gram: Floats  # of its centred coordinates, less any constant one
    mass: float  # the sum of its weights
    informed: float  # the share of those that a coupled likelihood leaves to it

    @classmethod
    def of(
        cls, place: BlockPlace, of_columns: Floats, of_coordinates: Floats, informed: float = 1.0
    ) -> BlockAlone:
        """From the Gram matrix of the whole core, in both forms. The columns add up to 1."""
        block, sums = place.block, of_columns[place.columns, place.columns].sum(axis=0)
        mass, own = (
            float(sums.sum()) or 1.0,
            slice(place.own.start + block.constants, place.own.stop),
        )
        sums = _core.ColumnMap([block.mapping]).reduce(sums, 1)[block.constants :]
        return cls(place, of_coordinates[own, own] - np.outer(sums, sums / mass), mass, informed)

    def df(self, penalty: Floats, lam: float, threads: int) -> float:
        """Under the penalty of the whole model, where the block's first parameter is `lam`."""
        block = self.place.block
        penalty = penalty[self.place.own][block.constants :]
        diagonal = self.gram.diagonal().clip(0) + penalty + 1e-300
        for ridge in (1e-13, 1e-10, 1e-7, 1e-4, 1.0):  # Rounding may leave the matrix indefinite.
            if factor := _core.Cholesky.of(self.gram, diagonal * (1 + ridge), threads):
                trace = float(np.einsum("ij,ij->", factor.inverse(threads), self.gram))
                return trace + block.missed_df(lam, self.mass * self.informed)
        return 0.0

    def lam_for(self, df: float) -> float:
        """The multiple of the block's reference penalty that leaves it these df."""
        block, gram = self.place.block, self.gram
        wanted, lines = df - block.lines, block.lines
        if wanted <= 1e-10:
            return math.inf
        through = np.linalg.lstsq(gram[:lines, :lines], gram[:lines, lines:])[0]
        root = 1 / np.sqrt(block.roughness[block.constants + lines :])
        rest = gram[lines:, lines:] - gram[lines:, :lines] @ through
        values = np.linalg.eigvalsh(root[:, None] * rest * root)
        values = values[values > 1e-15 * values.max(initial=0)]
        if wanted > len(values) + 1e-9:
            raise ValueError(
                f"{self.place.basis.label} can have at most {len(values) + lines} df "
                "on these knots."
            )
        lam, missed = math.inf, 0.0
        for _ in range(1 if block.bins is None else 4):
            lam = _matching(values, wanted - missed)
            missed = min(block.missed_df(lam, self.mass * self.informed), wanted / 2)
        return lam


def levels_df(mass: Floats, penalty: Floats) -> float:
    """`BlockAlone.df` for indicators whose Gram matrix is the diagonal `mass`."""
    kept = mass / (mass + penalty + 1e-300)
    return float(kept.sum() - (kept * kept).sum() / (kept.sum() or 1))


def _matching(values: Floats, df: float) -> float:
    """Solve ``sum(values / (values + lam)) = df`` by Newton on the concave reciprocal."""
    if df >= len(values) - 1e-9:
        return 1e-12 * float(values[0])
    lam = float(values[0]) * (len(values) / df - 1)
    for _ in range(500):
        kept = values / (values + lam)
        total = float(kept.sum())
        step = total * (total / df - 1) / float(kept @ (1 / (values + lam)))
        lam += step
        if step < 1e-13 * lam:
            break
    return lam
