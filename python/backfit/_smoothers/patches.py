"""Cubic interpolation on boxes, from values at four nodes along each axis."""

from __future__ import annotations

from functools import reduce

import numpy as np

from backfit import _core
from backfit._data.types import Floats, Ints
from backfit._smoothers.cells import Cells

_NODES = np.array([-1, -(0.2**0.5), 0.2**0.5, 1])  # Lobatto's
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


def sparse_mass(dims: int) -> float:
    """A box with no more rows than this is not worth its nodes."""
    return 1.5 * 4.0**dims + 0.25


class Patches:
    """A function is computed at the `targets`, and interpolated from there to the rows `z`.

    The targets are the nodes, then the boxes that are points, then the rows in sparse boxes.
    """

    def __init__(self, z: Floats, cells: Cells, threads: int) -> None:
        self._z, self.cells, self._threads = z, cells, threads
        dims, half = z.shape[1], (cells.high - cells.low) / 2
        self._centre = cells.centre
        self._scale = np.divide(1, half, out=np.zeros_like(half), where=half > 1e-300)
        self._is_sparse = cells.mass <= sparse_mass(dims)
        self._is_point = ~self._is_sparse & ~self._scale.any(axis=1)
        self.is_full = ~(self._is_sparse | self._is_point)
        self._to_powers = reduce(np.kron, [_TO_POWERS] * dims)
        grid = np.stack(np.meshgrid(*[_NODES] * dims, indexing="ij"), axis=-1).reshape(-1, dims)
        low, high, reach = (v[self.is_full, None] for v in (cells.low, cells.high, half))
        nodes = np.where(grid < 0, low + (grid + 1) * reach, high + (grid - 1) * reach)
        self.own_rows: Ints = np.empty(0, int)
        if self._is_sparse.any():
            self.own_rows = np.flatnonzero(self._is_sparse[cells.codes])
        parts = [nodes.reshape(-1, dims), cells.low[self._is_point], z[self.own_rows]]
        self.targets = np.concatenate(parts)
        self._nodes_end, self.own_start = len(parts[0]), len(parts[0]) + len(parts[1])

    def by_patch(self, at_targets: Floats) -> Floats:
        """The values at the nodes, with a row for each box that has nodes."""
        return at_targets[: self._nodes_end].reshape(-1, len(self._to_powers))

    def _coefficients(self, at_targets: Floats) -> Floats:
        count, width = len(at_targets), len(self._to_powers)
        out = np.zeros((count, len(self._scale), width))
        at_nodes = at_targets[:, : self._nodes_end].reshape(count, -1, width)
        out[:, self.is_full] = at_nodes @ self._to_powers.T
        out[:, self._is_point, 0] = at_targets[:, self._nodes_end : self.own_start]
        return out.reshape(count, -1)

    def interpolate(self, at_targets: Floats, z: Floats, codes: Ints) -> Floats:
        """Each row of values, at points whose boxes `locate` found; 0 at the others."""
        coefficients = self._coefficients(at_targets)
        return _core.patch_values(z, codes, self._centre, self._scale, coefficients, self._threads)

    def at_rows(self, at_targets: Floats) -> Floats:
        """Each row of values, at the rows."""
        out = self.interpolate(at_targets, self._z, self.cells.codes)
        out[:, self.own_rows] = at_targets[:, self.own_start :]
        return out

    def locate(self, z: Floats) -> Ints:
        """The box of each point, or -1 if the function must be computed there."""
        codes = self.cells.locate(z, self._threads)
        return np.where(self._is_sparse[codes], -1, codes).astype(np.int32)

    def transposed(self, v: Floats, z: Floats | None = None, codes: Ints | None = None) -> Floats:
        """The transpose of `at_rows`, or given located points, of `interpolate`."""
        own = v[self.own_rows] if z is None else np.zeros(len(self.own_rows))
        z, codes = (self._z, self.cells.codes) if z is None or codes is None else (z, codes)
        sums = _core.patch_sums(z, codes, self._centre, self._scale, v, self._threads)
        sums = sums.reshape(len(self._scale), -1)
        nodes = (sums[self.is_full] @ self._to_powers).ravel()
        return np.concatenate([nodes, sums[self._is_point, 0], own])
