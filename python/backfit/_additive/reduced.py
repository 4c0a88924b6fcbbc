"""The operator of a large additive model, with each smoother confined to a basis.

One pass over the rows gathers the cross-products; all else costs nothing in n. A model with no
smooth terms is exact here.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfit._additive.bases import block_diagonal
from backfit._additive.cubic import diagonalize, integral_root, line_coefficients
from backfit._additive.knots import place_knots
from backfit._additive.linearization import Linearization, Prior, safe_inverse
from backfit._additive.model import Layout, Solution
from backfit._additive.planes import origin_of
from backfit._data.matrix import Matrix, Piece, width_of
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._inference.quadratic import whiten
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.spans import Span, SplineSpan, knots_needed

_BATCH_VALUES = 1_000_000


class _Part(NamedTuple):
    """The basis times `right` is Z, and times `left` is L."""

    right: Floats
    left: Floats
    d: Floats


class ReducedLinearization(Linearization):
    """Solves for theta directly."""

    def __init__(self, layout: Layout, solution: Solution, dfs: list[float]) -> None:
        super().__init__(layout, solution)
        self._bases = {j: span for j in solution.curves if (span := self._place(j, dfs[j]))}
        smooth = sorted([*self._bases, *solution.expansions])
        blocks = [self.curve_basis(j, self.points) for j in smooth]
        gram = Matrix(
            [*self.basis(self.points).pieces, *blocks], self.points.size, self.threads
        ).gram(self.weights)

        rows = self.parametric_size
        scale = np.diag(1 / np.sqrt(np.diag(gram)[:rows]))
        self._parts = {-1: _Part(scale, scale, np.zeros_like(scale))}
        for j, block in zip(smooth, blocks, strict=True):
            own = slice(rows, rows := rows + width_of(block))
            if j in self._bases:
                self._parts[j] = self._confine(j, gram[own, own])
            else:
                transform, d = self.adopt(j, gram[own, own])
                self._parts[j] = _Part(transform, transform, np.diag(d))
            self.claim(j, len(self._parts[j].d))
        right, left, d = (block_diagonal(list(m)) for m in zip(*self._parts.values(), strict=True))
        self._to_basis, self._gram = right, gram
        self._inverse = safe_inverse(left.T @ gram @ right + d)
        self._from_score = self._inverse @ left.T

    def _place(self, j: int, df: float) -> Span | None:
        """None for a curve on a single site, which is zero."""
        curve = self.solution.curves[j]
        if not np.ptp(curve.x, axis=0).any():
            return None
        if curve.df is not None:
            return SplineSpan((curve.x,))
        if curve.is_spline:
            return SplineSpan((place_knots(curve.x, curve.site_map.w, knots_needed(df + 1, True)),))
        x = self.layout.terms[j].predictors(self.points)
        return curve.site_map.span(df + 1, x if curve.site is None else x[curve.site >= 0])

    def _confine_spline(self, j: int, gram: Floats, knots: Floats) -> _Part:
        lam = self.solution.curves[j].smoother._value
        if math.isinf(lam):
            self.priors[j] = Prior(np.zeros((1, 0)), np.zeros((1, 0)))
            return _Part(gram[:, :0], gram[:, :0], gram[:0, :0])
        right, d = diagonalize(gram, integral_root(knots, 2), gram @ line_coefficients(knots))
        sizes = np.einsum("ij,ij->j", right, gram @ right).clip(0) + lam * d + 1e-300
        self.priors[j] = Prior(lam * d[None] / sizes, d[None] / sizes)
        return _Part(right / np.sqrt(sizes), right / np.sqrt(sizes), np.diag(lam * d / sizes))

    def _confine(self, j: int, gram: Floats) -> _Part:
        span = self._bases[j]
        if self.solution.curves[j].is_spline and isinstance(span, SplineSpan):
            return self._confine_spline(j, gram, span.knots[0])
        curve = self.reweighted(j)
        x, w = curve.x, curve.site_map.w
        basis = Matrix([span.piece(x)], len(x), self.threads)
        fixed = [np.ones(len(x))]
        if self.layout.holds_line(self.layout.terms[j]):
            fixed += list((as_matrix(x) - origin_of(x)).T)
        right = whiten(gram, np.column_stack([basis.transposed_times(w * f) for f in fixed]))
        products, step = np.empty(right.shape), max(_BATCH_VALUES // len(x), 1)
        for first in range(0, right.shape[1], step):
            inputs = np.array([basis.times(c) for c in right.T[first : first + step]])
            for k, smooth in enumerate(curve.site_map.smooth(inputs).values, first):
                products[:, k] = basis.transposed_times(w * smooth)
        t = right.T @ products
        if not curve.is_penalized:
            return _Part(right, right @ t.T, np.eye(len(t)) - t)
        shrinkage, vectors = self.shrinkage(j, t)
        right = right @ (vectors * np.sqrt(shrinkage))
        return _Part(right, right, np.diag(self.priors[j].parts[0]))

    def curve_basis(self, j: int, points: Points) -> Piece:
        if j not in self._bases:
            return self.solution.expansions[j].basis.block(points)
        return self._bases[j].piece(self.layout.terms[j].predictors(points))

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
