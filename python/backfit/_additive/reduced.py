"""The operator of a large additive model, with each smoother confined to a basis.

One pass over the rows gathers the cross-products; all else costs nothing in n. A model with no
smooth terms is exact here.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.bases import block_diagonal
from backfit._additive.confined import ConfinedSmoother
from backfit._additive.cubic import diagonalize, integral_root, line_coefficients
from backfit._additive.information import Information
from backfit._additive.linearization import Functional, Linearization, Prior, safe_inverse
from backfit._additive.model import Layout, Solution
from backfit._data.concurrency import cached_property
from backfit._data.conditioning import Conditioning
from backfit._data.matrix import Matrix, Piece, width_of
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._smoothers.probed import close_span
from backfit._smoothers.spans import Span, SplineSpan, knots_needed


def reduced_bases(
    layout: Layout, solution: Solution, dfs: list[float], most: int
) -> dict[int, Span] | None:
    """One for each curve that has several sites; None if one would take over `most` functions."""
    bases: dict[int, Span] = {}
    span: Span | None
    for j, curve in solution.curves.items():
        count = knots_needed(dfs[j] + 1, curve.is_spline)
        if not np.ptp(curve.x, axis=0).any():
            continue
        if curve.df is not None:
            span = SplineSpan((curve.x,))
        elif min(count, len(curve.x)) > most:
            return None
        elif curve.is_spline:
            span = SplineSpan((_core.place_knots(curve.x, curve.site_map.w, count, False),))
        else:
            x, curve = (
                layout.terms[j].predictors(layout.problem.points),
                layout.reweighted(j, curve, solution.w),
            )
            span = close_span(curve.site_map, dfs[j] + 1, x[np.asarray(curve.site) >= 0], most)
        if span is None:
            return None
        bases[j] = span
    return bases


def whole_basis(
    layout: Layout, solution: Solution, conditioning: Conditioning, bases: dict[int, Span]
) -> Matrix:
    """At the layout's rows: the parametric basis, then one piece for each smooth term."""
    points, smooth = layout.problem.points, sorted([*bases, *solution.expansions])
    pieces = conditioning.basis(layout.matrix(points).pieces)
    pieces += [_curve_basis(layout, solution, bases, j, points) for j in smooth]
    return Matrix(pieces, points.size, layout.problem.threads)


def _curve_basis(
    layout: Layout, solution: Solution, bases: dict[int, Span], j: int, points: Points
) -> Piece:
    if j not in bases:
        return solution.expansions[j].basis.block(points)
    return bases[j].piece(layout.terms[j].predictors(points))


class _Part(NamedTuple):
    """The basis times `right` is Z, and times `left` is L."""

    right: Floats
    left: Floats
    d: Floats


class ReducedLinearization(Linearization):
    """Solves for theta directly."""

    def __init__(
        self, layout: Layout, solution: Solution, information: Information, bases: dict[int, Span]
    ) -> None:
        super().__init__(layout, solution, information)
        self._bases = bases
        self._confined: dict[int, tuple[ConfinedSmoother, Floats]] = {}
        smooth = sorted([*self._bases, *solution.expansions])
        whole = whole_basis(layout, solution, self.conditioning, bases)
        blocks, gram = whole.pieces[len(whole.pieces) - len(smooth) :], self._weighted_gram(whole)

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
        gram -= information.excess(whole)  # The smoothers themselves know only the weights.
        self._to_basis, self._gram = right, gram
        self._inverse = safe_inverse(left.T @ gram @ right + d)
        self._from_score = self._inverse @ left.T

    def _weighted_gram(self, whole: Matrix) -> Floats:
        return whole.gram(self.weights)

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
        own = ConfinedSmoother(self.layout, j, curve, span, gram)
        if not curve.is_penalized:  # Its coordinates are those of its input.
            self._confined[j] = own, np.eye(len(own.t))
            return _Part(own.inputs @ own.t, own.inputs, np.eye(len(own.t)) - own.t)
        shrinkage, vectors = self.shrinkage(j, own.t)
        self._confined[j] = own, vectors / np.sqrt(shrinkage)
        right = own.inputs @ (vectors * np.sqrt(shrinkage))
        return _Part(right, right, np.diag(self.priors[j].parts[0]))

    def is_off_basis(self, points: Points, j: int | None = None) -> bool:
        return points is not self.points and (
            bool(self._confined) if j is None else j in self._confined
        )

    def curve_rows(self, j: int, points: Points) -> Floats:
        if not self.is_off_basis(points, j):
            return super().curve_rows(j, points)
        own, to_inputs = self._confined[j]
        return own.rows(points) @ to_inputs

    def curve_basis(self, j: int, points: Points) -> Piece:
        return _curve_basis(self.layout, self.solution, self._bases, j, points)

    def curve_map(self, j: int) -> Floats:
        return self._parts[j].right

    @cached_property
    def parametric_map(self) -> Floats:
        return self.conditioning.coefficients(self._parts[-1].right)

    def solve_score(self, score: Floats) -> Floats:
        return self._from_score @ self.basis(self.points).transposed_times(score)

    def in_theta(self, rows: Floats) -> Floats:
        return rows @ self._to_basis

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
        if not self.is_off_basis(points):
            return self.basis(points).dense() @ self._to_basis
        head = Matrix(self.conditioning.basis(self.layout.matrix(points).pieces), points.size, 1)
        curves = (self.curve_rows(j, points) for j in self.spans)
        return np.hstack([head.dense() @ self._parts[-1].right, *curves])

    @cached_property
    def _of_basis(self) -> dict[str, Floats]:
        return {}

    def _batch_variance(self, at: Points, method: str) -> Floats:
        if method not in self._of_basis:
            self._of_basis[method] = self._to_basis @ self.times(self._to_basis.T, method)
        return self.basis(at).quadratic_form(self._of_basis[method])

    def apply(self, y: Floats) -> Floats:
        return self.basis(self.points).times(self._to_basis @ self.solve(y))

    def apply_transposed(self, v: Floats) -> Floats:
        basis = self.basis(self.points)
        return self.information.times(basis.times(basis.transposed_times(v) @ self._smoother))

    def rows(self, at: Points) -> Floats:
        return self.weights_of(Functional(np.arange(self.size), self.theta_rows(at)))

    def diagonal(self) -> Floats:
        return self.weights * self._quadratic((self._smoother + self._smoother.T) / 2, self.points)

    def _quadratic(self, form: Floats, at: Points) -> Floats:
        return np.concatenate(
            [self.basis(points).quadratic_form(form) for points in self.batches(at)]
        )

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        gram = self.basis(self.points).gram(self.weights**2 * noise)
        at, spread = self.points if at is None else at, self._from_score @ gram @ self._from_score.T
        if not self.is_off_basis(at):
            return self._quadratic(self._to_basis @ spread @ self._to_basis.T, at)
        rows = (self.theta_rows(points) for points in self.batches(at, True))
        return np.concatenate([np.einsum("ij,ij->i", r @ spread, r) for r in rows])

    def weights_of(self, functional: Functional) -> Floats:
        basis, moves = self.basis(self.points), functional.matrix @ self._from_score[functional.at]
        rows = np.reshape([basis.times(row) for row in moves], (len(moves), self.points.size))
        return self.information.times(rows)

    def norms_of(self, functional: Functional, gram: Floats) -> Floats:
        moves = functional.matrix @ self._from_score[functional.at]
        return np.asarray(
            self.weights * self._quadratic(moves.T @ gram @ moves, self.points).clip(0)
        )

    def column_norms(self) -> Floats:
        return self.norms_of(Functional(np.arange(self.size), self._to_basis), self._gram)

    def trace(self) -> float:
        return float(np.sum(self._smoother * self._gram)) if self.spans else self.parametric_size

    def variance_trace(self) -> float:
        if not self.spans:
            return self.parametric_size
        return float(np.sum(self._sampling * (self._to_basis.T @ self._gram @ self._to_basis)))
