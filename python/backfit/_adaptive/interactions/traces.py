"""The df that a smoother L of the residuals adds to a model R.

With rows scaled by the roots of the weights, I - M = (I - L)(I - R), so df_err falls by

    tr K - tr KG,    K = L + L' - L'L,    G = R + R' - RR'.

G has low rank and serves all pairs. Written as a sum of vv', it gives tr KG as a sum of v'Kv.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats, Ints
from backfit._gam.fit import GamFit
from backfit._smoothers.base import EXACT_ROWS

_PROBES = 2
_CELLS_AT_ONCE = 256
_LEAST_SHARE = 0.02  # of a direction that cells must hold for it to be taken alone


class Overlap:
    """The unscaled vectors v of a fit, as coefficients of a basis, for each sign in G."""

    def __init__(self, fit: GamFit) -> None:
        self._w, self._threads = fit._operator.weights, fit._state.problem.threads
        self._is_exact = len(self._w) <= EXACT_ROWS
        least = 1e-12 if self._is_exact else 0.01
        self._basis, axes, hat = fit._effects.low_rank_hat()
        values, vectors = _spectrum(hat, least)
        coef = vectors @ axes.T
        signed = {-1: coef[values < 0], 1: coef[values > 0]}
        self._parts = {sign: part for sign, part in signed.items() if len(part)}

    def trace(self, form: Callable[[Floats], float], cells: Ints, seed: int | None) -> float:
        """The trace of KG, where `form` sums v'Kv over the rows of a matrix.

        In large data, the few directions that vary between the `cells` of the pair are taken one
        by one. The rest add little, and random sums of them estimate that without bias.
        """
        if self._is_exact:
            columns = self._basis.dense().T
            return sum(sign * form(coef @ columns) for sign, coef in self._parts.items())
        sums, design = self._cell_sums(cells), self._basis.native()
        rng, total = np.random.default_rng(seed), 0.0
        for sign, coef in self._parts.items():
            shapes, seen, _ = np.linalg.svd(coef @ sums.T, full_matrices=False)
            axes = shapes[:, seen**2 > _LEAST_SHARE].T
            signs = rng.choice([-1.0, 1.0], (_PROBES, len(coef))) / _PROBES**0.5
            mixes = np.vstack([axes, signs - signs @ axes.T @ axes]) @ coef
            total += sign * form(np.array([design.times(mix, self._threads) for mix in mixes]))
        return total

    def _cell_sums(self, cells: Ints) -> Floats:
        """The weighted sums of the basis in each cell, over the root of the cell's weight."""
        from scipy.sparse import csr_array

        codes = (np.cumsum(np.bincount(cells) > 0) - 1)[cells].astype(np.int32)
        size, mass = len(codes), np.bincount(codes, self._w)
        summer = csr_array((self._w, codes, np.arange(size + 1)), (size, len(mass))).T

        def crossed(block: Block, first: int) -> Floats:
            count = min(_CELLS_AT_ONCE, len(mass) - first)
            own = Block(
                level=np.where(codes < first + count, codes - first, -1).clip(-1), levels=count
            )
            return Matrix([own, block], size, self._threads).gram(self._w)[:count, count:]

        sums = [
            np.vstack([crossed(piece, first) for first in range(0, len(mass), _CELLS_AT_ONCE)])
            if isinstance(piece, Block)
            else np.asarray(summer @ piece)
            for piece in self._basis.pieces
        ]
        return np.asarray(np.column_stack(sums) / np.sqrt(mass)[:, None])


def _spectrum(hat: Floats, least: float) -> tuple[Floats, Floats]:
    """The ascending eigenvalues of G that matter, and their vectors times their roots, as rows."""
    values, vectors = np.linalg.eigh(hat + hat.T - hat @ hat.T)
    is_kept = np.abs(values) > least
    return values[is_kept], (vectors[:, is_kept] * np.sqrt(np.abs(values[is_kept]))).T.copy()
