"""The term `te`: a tensor product of two cubic splines."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from backfit import _core
from backfit._additive.terms.basis import (
    KnotReview,
    PenalizedBlock,
    TermBasis,
    given_lams,
    wants_shrinkage,
)
from backfit._additive.terms.knots import choose_knots, knots_for_residual_detail
from backfit._data.histogram import CurveRows, Histogram
from backfit._data.matrix import Block
from backfit._data.terms import Term
from backfit._data.variables import Points
from backfit._smoothers.base import check_enough_sites

MOST_MARGIN_KNOTS = 30


@dataclass(frozen=True, kw_only=True)
class SurfaceBasis(TermBasis):
    """Each margin is a part, and the whole surface is one block with a penalty for each margin."""

    shrinks: bool = False
    knots: Any = None  # as the user gave them: one count, or one for each margin

    @classmethod
    def learn(cls, spec: Term, points: Points, shrink: bool) -> Self:
        basis = cls(
            label=spec.label,
            xs=spec.variables,
            df=spec.settings.get("df"),
            lam=given_lams(spec),
            shrinks=wants_shrinkage(spec, shrink),
            knots=spec.settings.get("knots"),
        )
        basis.check_predictors(points)
        return basis

    @property
    def can_grow(self) -> bool:
        return self.knots is None

    @property
    def parts(self) -> int:
        return len(self.xs)

    def part_rows(self, k: int, points: Points, threads: int) -> CurveRows:
        return CurveRows(self.predictor(points, k), None, threads, points.extremes(self.xs[k]))

    def columns(self, blocks: Sequence[PenalizedBlock], points: Points) -> Block:
        xs = (self.predictor(points, k) for k in range(self.parts))
        return Block(margins=tuple(zip(blocks[0].knots, xs, strict=True)))

    def blocks(
        self, bins: Sequence[Histogram], counts: Sequence[int], threads: int
    ) -> tuple[PenalizedBlock, ...]:
        """The product of two bases that are orthonormal over their ranges."""
        if self.df is not None:
            check_enough_sites(self.label, self.df + 1, math.prod(len(own.x) for own in bins))
        knots, bases, penalties = [], [], []
        for own, count in zip(bins, counts, strict=True):
            knots.append(np.unique(choose_knots(own, count, is_sparing=True) + own.origin))
            basis, penalty, squares = _core.margin_coordinates(knots[-1])
            # A margin with one or two values can show no more than a constant or a line.
            kept = slice((len(own.x) or None) if len(own.x) < 3 else None)
            bases.append(basis[:, kept] / np.sqrt(squares[kept]))
            penalties.append(penalty[kept] / squares[kept])
        both = np.array([grid.ravel() for grid in np.meshgrid(*penalties, indexing="ij")])
        # The bilinear part comes first, and the constant is left out.
        order = np.argsort(both.any(axis=0), kind="stable")[1:]
        constant = bases[0][0, 0] * bases[1][0, 0]
        block = PenalizedBlock(
            tuple(knots),
            np.asfortranarray(np.kron(*bases)[:, order] / constant),
            both[:, order] / constant**2,
            np.array([(placed[-1] - placed[0]) ** 4 for placed in knots]),
            lines=int((~both[:, order].any(axis=0)).sum()),
        )
        return (block.with_shrinkage(spares_constant=True) if self.shrinks else block,)

    def most_knots(self, rows: int) -> int:
        return min(MOST_MARGIN_KNOTS, int(rows**0.5 / 2) + 3)

    def first_counts(self, bins: Sequence[Histogram]) -> list[int]:
        if self.knots is not None:
            return [int(count) for count in np.broadcast_to(self.knots, len(bins))]
        counts = (1.5 * math.sqrt(self.df) + 2 if self.df else 2.2 * b.rows**0.15 for b in bins)
        return [min(max(round(count), 4), MOST_MARGIN_KNOTS) for count in counts]

    def wanted_counts(self, review: KnotReview) -> list[int]:
        """The df along a margin are those of the columns that are straight along the other."""
        fit, most, wanted = review.estimate, self.most_knots(review.rows), []
        penalties, squares = fit.blocks[0].penalties, fit.squares[0]
        kept = squares / np.maximum(squares + np.minimum(fit.lams[0], 1e200) @ penalties, 1e-300)
        for k, count in enumerate(review.counts):
            is_along = (penalties[k] > 0) & (penalties[1 - k] == 0)
            df = 2 + kept[is_along].sum() / 2  # constant and linear along the other margin
            is_short = df > (0.7 if count < most else 0.9) * (count + 2)
            if self.is_automatic and not is_short:
                is_short = knots_for_residual_detail(review.residuals(k), count) > 0
            wanted.append(math.ceil(1.5 * count) if is_short else count)
        return wanted
