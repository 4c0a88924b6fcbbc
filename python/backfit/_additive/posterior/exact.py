"""The exact operator of a small additive model, from the matrices of its smoothers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._additive.likelihood import Information
from backfit._additive.model import Layout
from backfit._additive.posterior.base import Functional, Posterior, final_conditioning
from backfit._additive.solution import SmootherEstimate, Solution
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._inference.quadratic import safe_inverse
from backfit._smoothers.maps import Curves
from backfit._smoothers.planes import PlaneFitter

_STIFF = 0.3  # Coordinates with a larger D can be eliminated without loss of accuracy.


class _Part(NamedTuple):
    z: Floats
    left: Floats
    d: Floats


class ExactPosterior(Posterior):
    """There can be a coordinate for every row and term, so the stiff ones are eliminated first.

    With V = I + Z D^-1 L' over those, the free coordinates solve a generalized least-squares
    problem in V^-1, and no matrix that is inverted is larger than n x n.
    """

    def __init__(self, layout: Layout, solution: Solution, information: Information) -> None:
        super().__init__(layout, solution, information, None)
        self._conditioning = final_conditioning(layout, solution)
        self.size = self.parametric_size = self._conditioning.width
        self._curves: dict[int, SmootherEstimate] = {}
        self._transforms: dict[int, Floats] = {}
        x = information.rooted(self.basis(self.points).dense())
        parts = [_Part(x, x, np.zeros(x.shape[1]))]
        for j in sorted([*solution.curves, *solution.bases]):
            parts.append(self._decompose(j) if j in solution.curves else self._expand(j))
            self._claim(j, len(parts[-1].d))
        z, left, d = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))

        free = self._free = d < _STIFF
        self._d = d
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
        """The coordinates of a term that was fitted on a basis, scaled to unit size."""
        x = self.information.rooted(self._columns(j, self.points))
        transform, penalty = self._adopt(j, x.T @ x)
        transform = np.eye(x.shape[1]) if transform is None else transform
        z = x @ transform
        sizes = np.einsum("ij,ij->j", z, z) + penalty.parts.sum(axis=0) + 1e-300
        self._transforms[j], self.penalties[j] = transform / np.sqrt(sizes), penalty.over(sizes)
        if j in self._constrained:
            self._constrained[j] = self._constrained[j] * np.sqrt(sizes)
        z /= np.sqrt(sizes)
        return _Part(z, z, self.penalties[j].parts.sum(axis=0))

    def _columns(self, j: int, points: Points) -> Floats:
        return self.layout.sized_basis(j, self.solution).columns(points).dense(points.size)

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
            shrinkage, vectors = self._shrinkage(j, t)
            rotation, d = vectors / np.sqrt(shrinkage), self.penalties[j].parts[0]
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

    @cached_property
    def parametric_map(self) -> Floats:
        return self._conditioning.coefficients(np.eye(self.parametric_size))

    def basis(self, points: Points) -> Matrix:
        pieces = self._conditioning.basis(self.layout.matrix(points).pieces)
        curves = [self.curve_basis(j, points) for j in self.spans]
        return Matrix([*pieces, *curves], points.size, self.threads)

    def curve_basis(self, j: int, points: Points) -> Floats:
        if j in self._transforms:
            return self._columns(j, points) @ self._transforms[j]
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

    def level_response(self, j: int) -> Floats:
        span = self.spans[j]
        errors = self._theta @ self._z[:, span]
        errors[span] -= np.eye(span.stop - span.start)
        d = self._d[span]  # With no penalty the levels are fixed effects, and are fitted exactly.
        return np.asarray(errors / np.sqrt(np.where(d > 0, d, np.inf)))

    def df_shares(self) -> Floats:
        return np.asarray(np.einsum("ij,ji->i", self._theta, self._z))

    def hat_block(self, at: Ints) -> Floats:
        return np.asarray(self._theta[at] @ self._z[:, at])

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
