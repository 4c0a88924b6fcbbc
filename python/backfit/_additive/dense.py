"""The exact operator of a small additive model, from the matrices of its smoothers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._additive.information import Information
from backfit._additive.linearization import Functional, Linearization, safe_inverse
from backfit._additive.model import Curve, Layout, Solution
from backfit._additive.planes import PlaneFitter
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._smoothers.maps import Curves

_STIFF = 0.3  # Coordinates with a larger D can be eliminated without loss of accuracy.


class _Part(NamedTuple):
    z: Floats
    left: Floats
    d: Floats


class DenseLinearization(Linearization):
    """There can be a coordinate for every row and term, so the stiff ones are eliminated first.

    With V = I + Z D^-1 L' over those, the free coordinates solve a generalized least-squares
    problem in V^-1, and no matrix that is inverted is larger than n x n.
    """

    def __init__(self, layout: Layout, solution: Solution, information: Information) -> None:
        super().__init__(layout, solution, information)
        self._curves: dict[int, Curve] = {}
        self._transforms: dict[int, Floats] = {}
        x = information.rooted(self.basis(self.points).dense())
        parts = [_Part(x, x, np.zeros(x.shape[1]))]
        for j in sorted([*solution.curves, *solution.expansions]):
            parts.append(self._decompose(j) if j in solution.curves else self._expand(j))
            self.claim(j, len(parts[-1].d))
        z, left, d = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))

        free = self._free = d < _STIFF
        self._z, self._compliance = z, np.where(free, 0, 1 / np.maximum(d, _STIFF))
        self._v_inverse = np.linalg.inv(np.eye(len(z)) + (z * self._compliance) @ left.T)
        reduced = left[:, free].T @ self._v_inverse
        scale = 1 / np.sqrt(
            np.einsum("ij,ij->j", z[:, free], left[:, free]).clip(0) + d[free] + 1e-300
        )
        scale[self.parametric_size :] = 1
        scale = np.outer(scale, scale)
        self._h_inverse = scale * safe_inverse(scale * (reduced @ z[:, free] + np.diag(d[free])))
        of_free = self._h_inverse @ reduced
        residual_maker = self._v_inverse - self._v_inverse @ z[:, free] @ of_free
        self._theta = (left * self._compliance).T @ residual_maker
        self._theta[free] = of_free
        self._hat = np.eye(len(z)) - residual_maker

    def _expand(self, j: int) -> _Part:
        block = self.solution.expansions[j].basis.block(self.points)
        x = self.information.rooted(block.dense(self.points.size))
        self._transforms[j], d = self.adopt(j, x.T @ x)
        z = x @ self._transforms[j]
        return _Part(z, z, d)

    def _decompose(self, j: int) -> _Part:
        """Diagonalize the equation of a curve, n = T (r + n), where T is S less its line."""
        curve = self.reweighted(j)
        site_map, site = curve.site_map, curve.site
        assert site is not None
        root = np.sqrt(site_map.w)
        planes = PlaneFitter(curve.x, site_map.w, self.layout.holds_line(self.layout.terms[j]))
        values, state = site_map.smooth(planes.residuals(np.diag(1 / root)))
        t = (planes.residuals(values) * root).T
        if curve.is_penalized:
            shrinkage, vectors = self.shrinkage(j, t)
            rotation, d = vectors / np.sqrt(shrinkage), self.priors[j].parts[0]
            z = left = vectors * np.sqrt(shrinkage)
        else:
            left, d, transposed = np.linalg.svd(np.eye(len(root)) - t)
            rotation, z = transposed.T, t @ transposed.T
        values = z.T / root if curve.is_symmetrized else rotation.T @ values
        shape = Curves(values, rotation.T @ state)
        self._curves[j] = curve._replace(shape=shape, removed=planes.fit(values), fill=0.0)
        share, rooted = np.where(site >= 0, 1 / root[site], 0)[:, None], self.information.rooted
        at_rows = rooted(share * z[site])
        return _Part(at_rows, at_rows if left is z else rooted(share * left[site]), d)

    @property
    def batch(self) -> int:
        return max(4_000_000 // max(len(self._theta), 1), self.points.size)

    def curve_basis(self, j: int, points: Points) -> Floats:
        if j in self._transforms:
            return (
                self.solution.expansions[j].basis.block(points).dense(points.size)
                @ self._transforms[j]
            )
        return self.layout.curves_at(j, self._curves[j], points).T

    def curve_map(self, j: int) -> Floats:
        return np.eye(self.spans[j].stop - self.spans[j].start)

    def solve_score(self, score: Floats) -> Floats:
        return np.asarray(self._theta @ self.information.unrooted(score))

    def in_theta(self, rows: Floats) -> Floats:
        return rows

    def theta_rows(self, points: Points) -> Floats:
        return self.basis(points).dense()

    def sampling_times(self, x: Floats) -> Floats:
        return np.asarray(self._theta @ (self._theta.T @ x))

    def posterior_times(self, x: Floats) -> Floats:
        """By the Woodbury identity on the stiff coordinates."""
        compliance, z_free = self._compliance[:, None], self._z[:, self._free]
        solved = self._v_inverse @ (self._z @ (compliance * x))
        free = self._h_inverse @ (x[self._free] - z_free.T @ solved)
        product = compliance * (x - self._z.T @ (solved + self._v_inverse @ (z_free @ free)))
        product[self._free] = free
        return np.asarray(product)

    def apply(self, y: Floats) -> Floats:
        return self.theta_rows(self.points) @ self.solve(y)

    def apply_transposed(self, v: Floats) -> Floats:
        return self.information.times_root(v @ self.theta_rows(self.points) @ self._theta)

    def rows(self, at: Points) -> Floats:
        return self.information.times_root(self.theta_rows(at) @ self._theta)

    def diagonal(self) -> Floats:
        return np.asarray(np.einsum("ij,ji->i", self._z, self._theta))

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        parts = self.batches(self.points if at is None else at, True)
        return np.concatenate([self.rows(points) ** 2 @ noise for points in parts])

    def weights_of(self, functional: Functional) -> Floats:
        return self.information.times_root(functional.matrix @ self._theta[functional.at])

    def norms_of(self, functional: Functional, gram: Floats) -> Floats:
        moves = functional.matrix @ self._theta[functional.at]
        return np.asarray(np.einsum("ij,ij->j", moves, gram @ moves))

    def column_norms(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self._hat, self._hat))

    def variance_trace(self) -> float:
        return float(np.sum(self._hat**2))
