"""The operator of a large additive model, with each smoother confined to a B-spline basis.

One pass over the rows gathers the cross-products; all else costs nothing in n. A model with no
smooth terms is exact here.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfit._additive.bases import block_diagonal
from backfit._additive.cubic import diagonalize, integral_root, line_coefficients, whiten
from backfit._additive.knots import place_knots
from backfit._additive.linearization import Linearization, Prior, safe_inverse
from backfit._additive.model import Layout, Solution
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats
from backfit._data.variables import Points


def knots_needed(trace: float, is_penalized: bool) -> int:
    """For standard errors within 5%. The hard edges of a window take more knots than a spline."""
    return math.ceil(2.5 * trace + 8 if is_penalized else 8 * trace + 16)


class _Part(NamedTuple):
    """The basis times `right` is Z, and times `left` is L."""

    right: Floats
    left: Floats
    d: Floats


class ReducedLinearization(Linearization):
    """Solves for theta directly."""

    def __init__(self, layout: Layout, solution: Solution, counts: dict[int, int]) -> None:
        """`counts` are the numbers of knots for each smooth term."""
        super().__init__(layout, solution)
        self._knots = {j: self._place(j, count) for j, count in counts.items()}
        self._knots = {j: knots for j, knots in self._knots.items() if len(knots) > 1}
        smooth = sorted([*self._knots, *solution.expansions])
        blocks = [self.curve_basis(j, self.points) for j in smooth]
        gram = Matrix(
            [*self.basis(self.points).pieces, *blocks], self.points.size, self.threads
        ).gram(self.weights)

        rows = self.parametric_size
        scale = np.diag(1 / np.sqrt(np.diag(gram)[:rows]))
        self._parts = {-1: _Part(scale, scale, np.zeros_like(scale))}
        for j, block in zip(smooth, blocks, strict=True):
            own = slice(rows, rows := rows + block.width)
            if j in self._knots:
                self._parts[j] = self._confine(j, gram[own, own])
            else:
                transform, d = self.adopt(j, gram[own, own])
                self._parts[j] = _Part(transform, transform, np.diag(d))
            self.claim(j, len(self._parts[j].d))
        right, left, d = (block_diagonal(list(m)) for m in zip(*self._parts.values(), strict=True))
        self._to_basis, self._gram = right, gram
        self._inverse = safe_inverse(left.T @ gram @ right + d)
        self._from_score = self._inverse @ left.T

    def _place(self, j: int, count: int) -> Floats:
        curve = self.solution.curves[j]
        if curve.df is not None:
            return curve.x
        if curve.smoother._is_penalized:
            return place_knots(curve.x, curve.w, count)
        # Windows count rows, or perhaps distinct values; knots follow both.
        x = self.points.numbers(self.layout.terms[j].variable)
        levels = np.linspace(0, 1, count)
        knots = [np.nanquantile(x, levels, method="nearest")]
        if len(curve.x) < len(x):
            knots.append(np.quantile(curve.x, levels, method="nearest"))
        return np.unique(np.concatenate(knots))

    def _confine(self, j: int, gram: Floats) -> _Part:
        knots, smoother = self._knots[j], self.solution.curves[j].smoother
        fixed = 2 if self.layout.holds_line(self.layout.terms[j]) else 1
        constraints = gram @ line_coefficients(knots)[:, :fixed]
        if smoother._is_penalized:
            lam: float = smoother.lam  # type: ignore[attr-defined]
            if math.isinf(lam):
                self.priors[j] = Prior(np.zeros((1, 0)), np.zeros((1, 0)))
                return _Part(gram[:, :0], gram[:, :0], gram[:0, :0])
            right, d = diagonalize(gram, integral_root(knots, 2), constraints)
            sizes = np.einsum("ij,ij->j", right, gram @ right).clip(0) + lam * d + 1e-300
            self.priors[j] = Prior(lam * d[None] / sizes, d[None] / sizes)
            return _Part(right / np.sqrt(sizes), right / np.sqrt(sizes), np.diag(lam * d / sizes))
        right = whiten(gram, constraints)
        site_map = self.site_map(j)[1]
        x, w = site_map.x, site_map.w
        basis = Matrix([Block(margins=((knots, x),))], len(x), self.threads)
        smooths = (site_map.smooth(basis.times(c)[None])[0].values[0] for c in right.T)
        t = right.T @ np.reshape([basis.transposed_times(w * f) for f in smooths], right.T.shape).T
        return _Part(right, right @ t.T, np.eye(len(t)) - t)

    def curve_basis(self, j: int, points: Points) -> Block:
        if j not in self._knots:
            return self.solution.expansions[j].basis.block(points)
        return Block(margins=((self._knots[j], points.numbers(self.layout.terms[j].variable)),))

    def curve_map(self, j: int) -> Floats:
        return self._parts[j].right

    @cached_property
    def parametric_map(self) -> Floats:
        return self.conditioning.coefficients(self._parts[-1].right)

    def solve(self, z: Floats) -> Floats:
        return self._from_score @ self.basis(self.points).transposed_times(self.weights * z)

    @cached_property
    def _sampling(self) -> Floats:
        return self._from_score @ self._gram @ self._from_score.T

    @cached_property
    def _smoother(self) -> Floats:
        """The hat matrix is B times this times B'W."""
        return self._to_basis @ self._from_score

    def posterior_times(self, x: Floats) -> Floats:
        return self._inverse @ x

    def sampling_times(self, x: Floats) -> Floats:
        return self._sampling @ x

    def theta_rows(self, points: Points) -> Floats:
        return self.basis(points).dense() @ self._to_basis

    @cached_property
    def _of_basis(self) -> dict[str, Floats]:
        return {}

    def batch_variance(self, at: Points, method: str) -> Floats:
        if method not in self._of_basis:
            self._of_basis[method] = self._to_basis @ self.times(self._to_basis.T, method)
        return self.basis(at).quadratic_form(self._of_basis[method])

    def apply(self, y: Floats) -> Floats:
        return self.basis(self.points).times(self._to_basis @ self.solve(y))

    def apply_transposed(self, v: Floats) -> Floats:
        basis = self.basis(self.points)
        return self.weights * basis.times(basis.transposed_times(v) @ self._smoother)

    def rows(self, at: Points) -> Floats:
        basis = self.basis(self.points)
        found = [basis.times(row) for row in self.basis(at).dense() @ self._smoother]
        return np.asarray(self.weights * np.reshape(found, (at.size, self.points.size)))

    def diagonal(self) -> Floats:
        form = (self._smoother + self._smoother.T) / 2
        parts = [self.basis(points).quadratic_form(form) for points in self.batches(self.points)]
        return np.asarray(self.weights * np.concatenate(parts))

    def trace(self) -> float:
        return float(np.sum(self._smoother * self._gram)) if self.spans else self.parametric_size

    def variance_trace(self) -> float:
        if not self.spans:
            return self.parametric_size
        return float(np.sum(self._sampling * (self._to_basis.T @ self._gram @ self._to_basis)))
