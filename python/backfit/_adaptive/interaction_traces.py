"""The df that a smoother L of the residuals adds to a model R.

With rows scaled by the roots of the weights, I - M = (I - L)(I - R), so df_err falls by

    tr K - tr KG,    K = L + L' - L'L,    G = R + R' - RR'.

G has low rank and serves all pairs. Written as a sum of vv', it gives tr KG as a sum of v'Kv.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backfit._additive.fit import GamFit
from backfit._additive.reduced import ReducedLinearization
from backfit._data.types import Floats, Ints
from backfit._smoothers.base import EXACT_ROWS

_PROBES, _BATCH = 2, 4096
_LEAST_SHARE = 0.02  # of a direction that cells must hold for it to be taken alone


class Overlap:
    """The vectors v of a fit, one a row and unscaled, for each sign of G's eigenvalues."""

    def __init__(self, fit: GamFit) -> None:
        operator = fit._operator
        self._w, self._is_exact = operator.weights, len(operator.weights) <= EXACT_ROWS
        self._unit = float(self._w.mean()) ** 0.5  # keeps single precision within its range
        least = 1e-12 if self._is_exact else 0.01
        if isinstance(operator, ReducedLinearization):
            norms = np.sqrt(np.diag(operator._gram)).clip(1e-150)
            sizes, axes = np.linalg.eigh(operator._gram / np.outer(norms, norms))
            is_seen = sizes > 1e-12 * sizes[-1]
            axes, roots = axes[:, is_seen], np.sqrt(sizes[is_seen])
            scaled = norms[:, None] * axes * roots
            values, vectors = _spectrum(scaled.T @ operator._smoother @ scaled, least)
            kind = np.float64 if self._is_exact else np.float32
            rows: Floats = np.empty((len(values), len(self._w)), kind)
            coef = vectors @ (axes / roots / norms[:, None]).T * self._unit
            for first in range(0, len(self._w), _BATCH):
                part = slice(first, first + _BATCH)
                rows[:, part] = coef @ operator.basis(operator.points.take(part)).dense().T
        else:  # A model this small holds its hat matrix already.
            root = np.sqrt(self._w)
            values, rows = _spectrum(root[:, None] * operator.rows(operator.points) / root, least)
            rows *= self._unit / root
        negative = int((values < 0).sum())
        self._parts = {-1: rows[:negative], 1: rows[negative:]}

    def trace(self, form: Callable[[Floats], float], cells: Ints, seed: int | None) -> float:
        """The trace of KG, where `form` sums v'Kv over the rows of a matrix.

        In large data, the few directions that vary between the `cells` of the pair are taken one
        by one. The rest add little, and random sums of them estimate that without bias.
        """
        from scipy.sparse import csr_array

        if self._is_exact:
            parts = self._parts.items()
            return sum(sign * form(rows / self._unit) for sign, rows in parts if len(rows))
        size, mass = len(cells), np.bincount(cells, self._w)
        shares = self._w / np.sqrt(mass[cells]) / self._unit
        summer = csr_array(
            (shares.astype(np.float32), cells, np.arange(size + 1)), (size, len(mass))
        ).T
        rng, total = np.random.default_rng(seed), 0.0
        for sign, rows in self._parts.items():
            if len(rows):
                sums = np.array([summer @ row for row in rows], float)
                seen, shapes = np.linalg.eigh(sums.T @ sums)
                is_own = seen > _LEAST_SHARE
                axes = (sums @ shapes[:, is_own] / np.sqrt(seen[is_own])).T
                signs = rng.choice([-1.0, 1.0], (_PROBES, len(rows))) / _PROBES**0.5
                mixes = np.vstack([axes, signs - signs @ axes.T @ axes])
                total += sign * form((mixes.astype(rows.dtype) @ rows).astype(float))
        return float(total / self._unit**2)


def _spectrum(hat: Floats, least: float) -> tuple[Floats, Floats]:
    """The ascending eigenvalues of G that matter, and their vectors times their roots, as rows."""
    values, vectors = np.linalg.eigh(hat + hat.T - hat @ hat.T)
    is_kept = np.abs(values) > least
    return values[is_kept], (vectors[:, is_kept] * np.sqrt(np.abs(values[is_kept]))).T.copy()
