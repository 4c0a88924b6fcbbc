"""The posterior of a model from its final cross-products alone, at no cost in the rows.

It is exact for terms that were fitted on a basis. A backfitted smoother is confined to one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.likelihood import Information
from backfit._additive.model import Layout
from backfit._additive.posterior.base import (
    Extent,
    Functional,
    Posterior,
    TermPenalty,
    beyond_line,
)
from backfit._additive.posterior.group import core_of
from backfit._additive.posterior.level_evidence import LevelEvidence
from backfit._additive.posterior.projected_smoother import ProjectedSmoother
from backfit._additive.posterior.reduced_spans import WholeBasis
from backfit._additive.solution import FinalSums, Solution
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix, Piece, width_of
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._inference.quadratic import safe_inverse
from backfit._smoothers.spans import Span, SplineSpan


class _Part(NamedTuple):
    """A term's basis times `right` is its Z, and times `left` its L. None is the identity."""

    right: Floats | None
    left: Floats | None
    d: Floats  # a diagonal, or for a smoother that is not penalized, a matrix


class BasisPosterior(Posterior):
    """Solves for theta directly.

    Among the sums' own coordinates, the line of a plain spline may stand with the rest of that
    term. In theta, all lines stand among the parametric coordinates.
    """

    def __init__(
        self,
        layout: Layout,
        solution: Solution,
        information: Information,
        spans: dict[int, Span],
        sums: FinalSums,
        extent: Extent | None = None,
    ) -> None:
        """`spans` are the bases of the backfitted terms."""
        super().__init__(layout, solution, information, extent)
        self.sums, self._spans = sums, spans
        self._whole = WholeBasis(layout, solution, spans, sums.group_term)
        self._projected: dict[int, tuple[ProjectedSmoother, Floats]] = {}
        self._lines = (
            []
            if sums.has_lines
            else [
                j
                for j in self._whole.core_terms
                if layout.terms[j].smoother is not None
                and not solution.is_aliased[layout.spans[j].start]
            ]
        )
        self.size = self.parametric_size = sums.conditioning.width + len(self._lines)
        self._parts: dict[int, _Part] = {}
        self._columns: dict[int, slice] = {}  # among those of the core, by term
        self._lay_out()
        self._gram = self._core_gram()  # The smoothers themselves know only the weights.
        self._information = self._reduced(self._gram)  # L'Z
        self._inverse, self._is_regular = self._invert()

    def _lay_out(self) -> None:
        """Give each term its coordinates, and build the maps from theta to the columns."""
        column = head = self.sums.conditioning.width
        rights: list[Floats | int] = [head]
        lefts, order, none = rights.copy(), [np.arange(head)], self.points.take(slice(0))
        for j in self._whole.core_terms:
            span = self._spans.get(j)
            width = width_of(self._whole.piece(j, none)) if span is None else span.width
            own = slice(column, column := column + width)
            self._columns[j] = own
            part = self._parts[j] = self._part(j, self.sums.gram[own, own])
            self._claim(j, len(part.d))
            lines = []
            if j in self._lines:
                knots = self.solution.bases[j].blocks[0].knots[0]
                lines = [
                    _core.line_coefficients(knots, self.layout.centres[self.layout.spans[j].start])
                ]
                order.append(np.array([head + self._lines.index(j)]))
            order.append(np.arange(self.spans[j].start, self.spans[j].stop))
            for maps, own_map in ((rights, part.right), (lefts, part.left)):
                maps += [width] if own_map is None else self._blocks_of(j, own_map, lines)
        self._right = _core.ColumnMap(rights)
        self._left = self._right if self.is_symmetric else _core.ColumnMap(lefts)
        self._order: Ints = np.concatenate(order)  # the place in theta of each of the maps' own
        self._place = np.argsort(self._order)

    def _blocks_of(self, j: int, whole: Floats, lines: list[Floats]) -> list[Floats]:
        """The diagonal blocks of the map of term j, which for the curves of a factor are many."""
        estimate = self.solution.bases.get(j)
        if estimate is None or len(estimate.blocks) == 1:
            return [np.column_stack([*lines, whole])]
        parts = np.split(whole, np.cumsum([block.width for block in estimate.blocks])[:-1])
        return [part[:, part.any(axis=0)] for part in parts]

    def _part(self, j: int, gram: Floats) -> _Part:
        if j not in self._spans:
            transform, self.penalties[j] = self._adopt(j, gram)
            return _Part(transform, transform, self.penalties[j].parts.sum(axis=0))
        curve, span = self.solution.curves[j], self._spans[j]
        if curve.is_spline and isinstance(span, SplineSpan):
            lam, (knots,) = curve.smoother._value, span.knots
            rough: Floats = np.empty((len(gram), 0))
            d: Floats = np.empty(0)
            if not math.isinf(lam):
                found = _core.curve_coordinates(
                    knots, curve.x, curve.site_map.w, False, False, self.threads
                )
                rough, d = beyond_line(found[0][:, 1:], gram, knots), found[1][1:]
            self.penalties[j] = TermPenalty(lam * d[None], d[None])
            return _Part(rough, rough, lam * d)
        own = ProjectedSmoother(self.layout, j, self.reweighted(j), span, gram)
        if not curve.is_penalized:  # Its coordinates are those of its input.
            self._projected[j] = own, np.eye(len(own.t))
            return _Part(own.inputs @ own.t, own.inputs, np.eye(len(own.t)) - own.t)
        shrinkage, vectors = self._shrinkage(j, own.t)
        self._projected[j] = own, vectors / np.sqrt(shrinkage)
        right = own.inputs @ (vectors * np.sqrt(shrinkage))
        return _Part(right, right, self.penalties[j].parts[0])

    def _core_gram(self) -> Floats:
        """The information on the coefficients of the core's columns."""
        if self.layout.problem.coupling is None:
            return self.sums.gram
        return self.sums.gram - self.information.gram_correction(self.basis(self.points))

    @cached_property
    def _eliminated(self) -> Floats:
        """What a group took from the diagonal of L'Z. The rounding error of that is left there."""
        return np.zeros(self.size)

    def _invert(self) -> tuple[Floats, bool]:
        """The inverse of L'Z + D, and whether that matrix is symmetric and regular."""
        system = self._information.copy()
        for j, span in self.spans.items():
            d = self._parts[j].d
            own = (span, span) if d.ndim == 2 else (np.arange(span.start, span.stop),) * 2
            system[own] += d
        diagonal = system.diagonal().clip(1e-300)
        sizes = diagonal + self._eliminated
        if self.is_symmetric and (factor := _core.Cholesky.of(system, diagonal, self.threads)):
            inverse = factor.inverse(self.threads)
            if (inverse.diagonal() * sizes).max(initial=0) < 1e12:
                return inverse, True
        scale = 1 / np.sqrt(sizes)
        for j in self._projected:  # These have unit size already.
            scale[self.spans[j]] = 1
        return scale[:, None] * safe_inverse(scale[:, None] * system * scale) * scale, False

    def _expand(self, theta: Floats, side: _core.ColumnMap | None = None) -> Floats:
        """From coordinates, along the first axis, to the coefficients of the core's columns."""
        return (side or self._right).expand(theta[self._order], self.threads)

    def _reduce(self, by_column: Floats, side: _core.ColumnMap | None = None) -> Floats:
        """The transpose of that map."""
        return (side or self._right).reduce(by_column, self.threads)[self._place]

    def _reduced(self, gram: Floats, sides: tuple[_core.ColumnMap, ...] = ()) -> Floats:
        """A Gram matrix of the columns as L'Z, or between two other `sides`."""
        left, right = sides or (self._left, self._right)
        if left is not right:
            return self._reduce(self._reduce(gram, right).T, left)
        reduced = right.reduce_gram(gram, self.threads)
        return reduced.take(self._place, 0).take(self._place, 1) if self._lines else reduced

    def _form(self, covariance: Floats, side: _core.ColumnMap | None = None) -> Floats:
        """A covariance of theta as one of the coefficients of the core's columns."""
        ordered = (
            covariance.take(self._order, 0).take(self._order, 1) if self._lines else covariance
        )
        return (side or self._right).expand_form(ordered, self.threads)

    @cached_property
    def parametric_map(self) -> Floats:
        layout, conditioning = self.layout, self.sums.conditioning
        smooth = (j for j, term in enumerate(layout.terms) if term.smoother is not None)
        is_given = ~layout.columns_of(() if self.sums.has_lines else smooth)
        out = np.zeros((len(is_given), self.parametric_size))
        out[is_given, : conditioning.width] = conditioning.coefficients(np.eye(conditioning.width))
        for place, j in enumerate(self._lines, conditioning.width):
            out[layout.spans[j].start, place] = 1
        return out

    @cached_property
    def _parametric_coordinates(self) -> Floats:
        """The inverse of the `parametric_map`, with zeros for the columns that it leaves out."""
        out, conditioning = (self.parametric_map != 0).T.astype(float), self.sums.conditioning
        if conditioning.rotation is not None:
            dense = np.flatnonzero(out[: len(conditioning.dense)].any(axis=0))
            out[: len(dense), dense] = np.linalg.inv(conditioning.rotation)
        return np.asarray(out)

    def basis(self, points: Points) -> Matrix:
        return self._whole.at(points, self.sums.conditioning, self.sums.has_lines)

    @cached_property
    def _at_rows(self) -> Matrix:
        return self.basis(self.points)

    def curve_basis(self, j: int, points: Points) -> Piece:
        return self._whole.piece(j, points)

    def curve_map(self, j: int) -> Floats:
        right = self._parts[j].right
        return np.eye(len(self._parts[j].d)) if right is None else right

    def is_off_basis(self, points: Points, j: int | None = None) -> bool:
        return points is not self.points and (
            bool(self._projected) if j is None else j in self._projected
        )

    def curve_rows(self, j: int, points: Points) -> Floats:
        if not self.is_off_basis(points, j):
            return super().curve_rows(j, points)
        own, to_inputs = self._projected[j]
        return own.rows(points) @ to_inputs

    def theta_rows(self, points: Points) -> Floats:
        rows = self.in_theta(core_of(self.basis(points), 1).dense())
        for j in self._projected if self.is_off_basis(points) else ():
            rows[:, self.spans[j]] = self.curve_rows(j, points)
        return rows

    def in_theta(self, rows: Floats) -> Floats:
        return self._reduce(rows.T).T

    def _theta_for(self, score: Floats) -> Floats:
        """From the products of all the columns with the information times a response."""
        return self.posterior_times(self._reduce(score, self._left))

    def _coefficients_for(self, score: Floats) -> Floats:
        return self._expand(self._theta_for(score))

    def _score_weights(self, move: Floats) -> Floats:
        """The weights on the score of all the columns that give ``move @ theta``."""
        return self._expand(move, self._left)

    def solve_score(self, score: Floats) -> Floats:
        return self._theta_for(self._at_rows.transposed_times(score))

    @cached_property
    def _unconstrained(self) -> Floats:
        return self._theta_for(self.sums.score)

    def posterior_times(self, x: Floats) -> Floats:
        return self._product(self._inverse, x)

    def _posterior_columns(self, at: Ints) -> Floats:
        return self._inverse[:, at]

    @cached_property
    def _score_covariance(self) -> Floats:
        """L'L."""
        return (
            self._information if self.is_symmetric else self._reduced(self._gram, (self._left,) * 2)
        )

    def sampling_times(self, x: Floats) -> Floats:
        pulled = self._product(self._inverse.T, x)
        return self.posterior_times(self._product(self._score_covariance, pulled))

    def covariance(self, functional: Functional, method: str, fixed: int | None = None) -> Floats:
        at, matrix = functional
        if method == "frequentist":
            moves = self._product(matrix, self._inverse[at])
            covariance = self._product(moves, self._product(self._score_covariance, moves.T))
            for j, span in self.spans.items():
                if self.layout.terms[j].random_levels and j != fixed:
                    covariance += self._product(moves[:, span] * self._parts[j].d, moves[:, span].T)
            return covariance
        block = self._posterior_block(at, method)
        is_identity = matrix.shape == block.shape and np.array_equal(matrix, np.eye(len(at)))
        return block if is_identity else self._product(matrix, self._product(block, matrix.T))

    def _posterior_block(self, at: Ints, method: str) -> Floats:
        """Those rows and columns of the "conditional" or "bayes" covariance of theta."""
        block = self._inverse.take(at, 0).take(at, 1)
        for directions, middle in self._widening if method == "bayes" else ():
            block += self._product(self._product(directions[at], middle), directions[at].T)
        return block

    def term_gram(self, j: int) -> Floats:
        """The weighted Gram matrix of the constant, the parametric columns and the basis of term j.

        The constant and any aliased columns count as zero unless the sums hold them.
        """
        gram, span, own = self.sums.gram, self.layout.spans[j], self._columns.get(j, slice(0))
        picked = self._parametric_coordinates[:, [0, *range(span.start, span.stop)]]
        picked[:, 0] *= self.layout.problem.has_intercept
        front = self._expand(np.pad(picked, ((0, self.size - len(picked)), (0, 0))))
        crossed = self._product(gram.T, front)
        return np.block(
            [[self._product(front.T, crossed), crossed[own].T], [crossed[own], gram[own, own]]]
        )

    def level_response(self, j: int) -> Floats:
        return self._inverse[:, self.spans[j]] * np.sqrt(self._parts[j].d)

    def df_shares(self) -> Floats:
        transposed = self._information if self.is_symmetric else self._information.T
        return np.asarray(np.einsum("ij,ij->i", self._inverse, transposed))

    def hat_block(self, at: Ints) -> Floats:
        return self._inverse[at] @ self._information[:, at]

    @cached_property
    def _forms(self) -> dict[str, Floats]:
        return {}

    def column_covariance(self, method: str) -> Floats:
        """That of the coefficients of the core's columns."""
        if method not in self._forms:
            if method == "frequentist":
                covariance = self.times(np.eye(self.size), method)
            else:
                covariance = self._posterior_block(np.arange(self.size), method)
            self._forms[method] = self._form(covariance)
        return self._forms[method]

    def _quadratic(self, form: Floats, at: Points) -> Floats:
        """For a symmetric form in the core's columns, its value at each point."""
        return np.concatenate([self.basis(part).quadratic_form(form) for part in self.batches(at)])

    def _variance(self, at: Points, method: str) -> Floats:
        if self.is_off_basis(at):
            return super()._variance(at, method)
        return self._quadratic(self.column_covariance(method), at)

    @cached_property
    def hat_form(self) -> Floats:
        """Without a group, the hat matrix is B F B'W, for the `basis` B and this form F."""
        if self.is_symmetric:
            return self._form(self._inverse)
        return self._expand(self._expand(self._inverse.T, self._left).T)

    def apply(self, y: Floats) -> Floats:
        basis = self._at_rows
        return basis.times(
            self._coefficients_for(basis.transposed_times(self.information.times(y)))
        )

    def apply_transposed(self, v: Floats) -> Floats:
        basis = self._at_rows
        score = basis.transposed_times(v)
        coef = self._coefficients_for(score) if self.is_symmetric else score @ self.hat_form
        return self.information.times(basis.times(coef))

    def smoothed_products(self, other: Matrix) -> Floats:
        """B'W H B, for the columns B of another matrix at the rows."""
        pieces = [*self._at_rows.pieces, *other.pieces]
        gram = Matrix(pieces, other.size, self.threads).gram(self.weights)
        cross = gram[: -other.width, -other.width :]
        return np.asarray(cross.T @ self.hat_form @ cross)

    def rows(self, at: Points) -> Floats:
        return self.weights_of(Functional(np.arange(self.size), self.theta_rows(at)))

    def weights_of(self, functional: Functional) -> Floats:
        basis, moves = self._at_rows, functional.matrix @ self._inverse[functional.at]
        rows = [basis.times(self._score_weights(move)) for move in moves]
        return self.information.times(np.reshape(rows, (len(moves), self.points.size)))

    def diagonal(self) -> Floats:
        return self.weights * self._quadratic((self.hat_form + self.hat_form.T) / 2, self.points)

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        gram = self._at_rows.gram(self.weights**2 * noise)
        spread = self._inverse @ self._reduced(gram, (self._left,) * 2) @ self._inverse.T
        at = self.points if at is None else at
        if not self.is_off_basis(at):
            return self._quadratic(self._form(spread), at)
        rows = (self.theta_rows(points) for points in self.batches(at, True))
        return np.concatenate([np.einsum("ij,ij->i", r @ spread, r) for r in rows])

    def norms_of(self, functional: Functional, gram: Floats) -> Floats:
        moves = functional.matrix @ self._inverse[functional.at]
        form = self._form(moves.T @ gram @ moves, self._left)
        return np.asarray(self.weights * self._quadratic(form, self.points).clip(0))

    @cached_property
    def _fit_gram(self) -> Floats:
        """Z'Z."""
        return (
            self._information
            if self.is_symmetric
            else self._reduced(self._gram, (self._right,) * 2)
        )

    def column_norms(self) -> Floats:
        return self.norms_of(Functional(np.arange(self.size), np.eye(self.size)), self._fit_gram)

    def trace(self) -> float:
        is_projection = not self.spans and self.sums.group is None
        return self.parametric_size if is_projection else float(self.df_shares().sum())

    def variance_trace(self) -> float:
        if not self.spans:
            return self.parametric_size
        if self.is_symmetric:
            shares = self._shares()
            return float(np.einsum("ij,ji->", shares, shares))
        return float(np.sum(self.sampling_times(np.eye(self.size)) * self._fit_gram))

    def _shares(self) -> Floats:
        """The inverse times Z'Z. Unless the inverse is a generalized one, that needs no product."""
        if not self._is_regular:
            return self.posterior_times(self._information)
        shares = self._inverse * -self._penalty
        shares.flat[:: self.size + 1] += 1
        return shares

    @cached_property
    def _penalty(self) -> Floats:
        """The diagonal D of a model whose smoothers are all penalized."""
        return np.concatenate(
            [np.zeros(self.parametric_size), *(p.d for p in self._parts.values())]
        )

    def level_evidence(self, j: int) -> LevelEvidence:
        """Of a random effect, in a model whose smoothers are all penalized."""
        span, penalty = self.spans[j], self._parts[j].d
        if span.start == span.stop:
            return LevelEvidence(0.0, 0.0, 0.0, 0.0, 0.0)
        return LevelEvidence.of(self.theta[span], self._inverse[span, span], penalty, self.threads)

    def level_variances(self, j: int, levels: Ints, method: str) -> Floats:
        """Those of some effects of random term j."""
        if self.spans[j].start == self.spans[j].stop:
            return np.zeros(len(levels))
        variances: Floats = self.column_covariance(method).diagonal()
        return np.asarray(variances[self._columns[j].start + levels])
