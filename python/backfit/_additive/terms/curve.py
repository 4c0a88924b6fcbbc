"""The term `s`: a cubic spline, one for each level of a factor, or a varying coefficient."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from backfit import _core
from backfit._additive.terms.basis import (
    BasisEstimate,
    KnotReview,
    PenalizedBlock,
    TermBasis,
    given_lams,
    wants_shrinkage,
)
from backfit._additive.terms.knots import MOST_KNOTS, choose_knots, fill_gaps, marginal_df
from backfit._data.columns import Numbers
from backfit._data.encoders import Levels
from backfit._data.histogram import CurveRows, Histogram
from backfit._data.matrix import Block, Matrix
from backfit._data.terms import Term
from backfit._data.types import Floats, inner
from backfit._data.variables import Points, Variable
from backfit._smoothers.base import EXACT_ROWS, check_enough_sites

_MOST_CURVES, _MOST_MONOTONE_KNOTS = 400, 150
_PREVIEW_KNOTS = 16
_KNOTS_PER_VECTOR = 8  # of a spline that is cut to its leading eigenvectors
_MONOTONE_SPARE = 3  # Ordering the coefficients is stricter than monotonicity, by less with more.
_ALLOWED_GAP = 0.03  # to the exact spline, as a share of a standard error; the promise is 0.05


@dataclass(frozen=True, kw_only=True)
class CurveBasis(TermBasis):
    """Each curve is a part with knots of its own, and a block."""

    period: tuple[float, float] | None = None
    direction: int = 0  # of a monotone curve
    shrinks: bool = False
    knots: Any = None  # as the user gave them: a count or a list
    rank: int | None = None  # the eigenvectors that each curve keeps, without the constant

    @classmethod
    def learn(cls, spec: Term, points: Points, shrink: bool) -> Self:
        settings, groups, by = spec.settings, None, spec.settings.get("by")
        if by is not None:
            column = points.columns[by]
            is_number = isinstance(column, Numbers) and column.kind != "boolean"
            if settings.get("by_kind", "linear" if is_number else "factor") == "factor":
                groups, by = Levels.learn(by, points), None
        basis = cls(
            label=spec.label,
            xs=spec.variables,
            groups=groups,
            by=by,
            df=settings.get("df"),
            lam=given_lams(spec),
            direction={"increasing": 1, "decreasing": -1, None: 0}[settings.get("monotone")],
            shrinks=wants_shrinkage(spec, shrink),
            knots=settings.get("knots"),
            rank=settings.get("rank"),
        )
        if basis.is_plain and "cyclic" not in settings:
            return basis  # Its line is a parametric column, which is checked as such.
        basis.check_predictors(points)
        if basis.parts > _MOST_CURVES:
            raise ValueError(
                f"{spec.label} has {basis.parts} curves, and the limit is {_MOST_CURVES}. "
                "Merge levels, or use re()."
            )
        if "cyclic" not in settings:
            return basis
        period = basis._period_of(settings["cyclic"], *points.extremes(basis.xs[0]))
        return dataclasses.replace(basis, period=period)

    @classmethod
    def factors(cls, spec: Term) -> tuple[Variable, ...]:
        return (spec.settings["by"],) if spec.settings.get("by_kind") == "factor" else ()

    def _period_of(self, cyclic: Any, low: float, high: float) -> tuple[float, float]:
        if isinstance(cyclic, tuple):
            return cyclic
        if cyclic is not True:
            if low + cyclic == low:
                raise ValueError(
                    f"The period of {self.label} is lost in the rounding of its values."
                )
            return low, low + cyclic
        if isinstance(self.knots, list):
            low, high = min(low, *self.knots), max(high, *self.knots)
        return (low, high) if high > low else (low, low + max(abs(low), 1.0))

    @property
    def is_plain(self) -> bool:
        extras = (self.groups, self.by, self.period, self.knots, self.rank)
        return not (self.direction or self.shrinks) and extras == (None,) * 5

    @property
    def can_be_exact(self) -> bool:
        return self.knots is None and not self.direction

    @property
    def can_grow(self) -> bool:
        """With a rank, more knots would only give the same eigenvectors."""
        return self.knots is None and self.rank is None

    @property
    def is_constrained(self) -> bool:
        return self.direction != 0

    @property
    def cycle(self) -> tuple[float, float] | None:
        return self.period

    @property
    def parts(self) -> int:
        return 1 if self.groups is None else len(self.groups.levels)

    def part_rows(self, k: int, points: Points, threads: int) -> CurveRows:
        x = self.predictor(points)
        if self.groups is not None:
            x = np.where(self.groups.codes(points) == k, x, np.nan)
        is_whole = self.groups is None and self.by is None and self.period is None
        extremes = points.extremes(self.xs[0]) if is_whole else None
        return CurveRows(x, self._multiplier(points), threads, extremes)

    def columns(self, blocks: Sequence[PenalizedBlock], points: Points) -> Block:
        x = self.predictor(points)
        margins = tuple((block.knots[0], x) for block in blocks)
        if self.groups is None:
            return Block(self._multiplier(points), margins=margins)
        return Block(None, self.groups.codes(points), len(self.groups.levels), margins)

    def _multiplier(self, points: Points) -> Floats | None:
        """The `by` column, with 0 where it is missing."""
        if self.by is None:
            return None
        v = points.numbers(self.by)
        return v if points.columns[self.by].missing() is None else np.nan_to_num(v)

    def constraints(self, block: PenalizedBlock) -> Floats | None:
        """A spline is monotone if its B-spline coefficients are in order (de Boor 1978)."""
        assert block.transform is not None
        return self.direction * np.diff(block.transform, axis=0) if self.direction else None

    def blocks(
        self, bins: Sequence[Histogram], counts: Sequence[int], threads: int
    ) -> tuple[PenalizedBlock, ...]:
        if self.df is not None:
            check_enough_sites(self.label, self.df + 1, min(len(own.x) for own in bins))
        return tuple(self._block(*part, threads) for part in zip(bins, counts, strict=True))

    def _block(self, bins: Histogram, count: int, threads: int) -> PenalizedBlock:
        """A spline whose rough part is orthogonal to its line under the weights of the bins."""

        def representable(knots: Floats) -> Floats:
            return np.unique((knots + bins.origin) - bins.origin)

        is_monotone = self.direction and self.knots is None
        count = min(_MONOTONE_SPARE * count, _MOST_MONOTONE_KNOTS) if is_monotone else count
        knots = representable(choose_knots(bins, count, self.knots, self.period))
        knots = representable(fill_gaps(knots)) if is_monotone else knots
        constants = int(self.by is not None or self.groups is not None)
        lines = int(len(bins.x) > 1 and self.period is None)
        transform, penalty, squares = _core.curve_coordinates(
            knots, bins.x, bins.w, bool(constants), self.period is not None, threads
        )
        if self.rank is not None:  # The smoothest come first, and last any that no row can see.
            kept = constants + max(min(self.rank, len(bins.x) - 1), 0)
            transform, penalty = transform[:, :kept].copy("F"), penalty[:kept]
        block = PenalizedBlock(
            (knots + bins.origin,), transform, penalty[None], np.ones(1), constants, lines
        )
        if self.can_be_exact and self.rank is None and lines and len(knots) < len(bins.x):
            block = block._replace(bins=(bins.x, bins.w, squares[constants + lines :]))
        return block.with_shrinkage(spares_constant=self.by is None) if self.shrinks else block

    def most_knots(self, rows: int) -> int:
        return _MOST_MONOTONE_KNOTS if self.direction else MOST_KNOTS

    def first_counts(self, bins: Sequence[Histogram]) -> list[int]:
        if isinstance(self.knots, int):
            return [self.knots] * len(bins)
        if self.rank is not None:
            return [_KNOTS_PER_VECTOR * (self.rank + 2)] * len(bins)
        if self.df is not None:
            return [math.ceil(4 * self.df + 12)] * len(bins)
        # Alone, a predictor also shows the effects of the others, so the first guess is capped.
        dfs = (marginal_df(own) if self.lam is None and self.knots is None else 4 for own in bins)
        return [
            math.ceil(min(2.4 * df + 6, 7 * own.rows**0.2))
            for df, own in zip(dfs, bins, strict=True)
        ]

    def preview_counts(self, bins: Sequence[Histogram]) -> list[int] | None:
        is_wanted = self.is_plain and self.df is None and not bins[0].is_exact
        return [_PREVIEW_KNOTS] if is_wanted else None

    def counts_for(self, preview: BasisEstimate, bins: Sequence[Histogram]) -> list[int]:
        """The df of an estimate include what a spline with all its knots would add."""
        return [max(min(math.ceil(2.4 * preview.dfs[0] + 6), len(bins[0].x) // 6), _PREVIEW_KNOTS)]

    def exact_counts(self, bins: Sequence[Histogram], counts: Sequence[int]) -> list[int]:
        if not self.can_be_exact:
            return list(counts)
        return [
            len(own.x) + 2 if len(own.x) <= EXACT_ROWS else min(3 * count, MOST_KNOTS)
            for own, count in zip(bins, counts, strict=True)
        ]

    def wanted_counts(self, review: KnotReview) -> list[int]:
        return [self._wanted_count(k, review) for k in range(self.parts)]

    def _wanted_count(self, k: int, review: KnotReview) -> int:
        """About twice as many knots as df keep a curve within its allowed gap."""
        fit, count, noise = review.estimate, review.counts[k], review.noise
        bins, block, df = review.residuals(k), fit.blocks[k], fit.dfs[k]
        if count >= len(bins.x) and bins.is_exact:
            return count
        at_bins = Block(margins=((block.knots[0] - bins.origin, bins.x),))
        columns = Matrix([at_bins], len(bins.x), 1)
        partial = columns.times(fit.coefficients[k]) + bins.score / bins.w
        # What a constraint leaves in the residuals is no sign of too few knots.
        if self.is_automatic and not self.direction:
            own = _core.pilot_df(bins.x, bins.w, partial, 0.0, bins.rows, noise.dispersion, 1)
            df = max(df, own - 1)
        wanted = math.ceil(2.4 * df + 8) if count < 2 * df + 4 else count
        # Knots follow the prior weights, and a chosen smoothness leaves only noise to amplify.
        is_ample = self.is_automatic and review.has_fixed_weights and count >= 2.2 * df + 6
        can_judge = block.bins is not None and (6 * count < len(bins.x) or bins.is_exact)
        if can_judge and not is_ample and df < 1.2 * fit.dfs[k] + 1:
            gap = _gap_to_exact(block, float(fit.lams[k][0]), columns, bins, partial)
            allowed = max(_ALLOWED_GAP**2 * noise.dispersion * 0.75 * (df + 1), noise.negligible)
            if gap > allowed:  # The gap falls with the eighth power of the count.
                wanted = max(wanted, math.ceil(count * min(1.25 * (gap / allowed) ** (1 / 8), 6)))
        return min(wanted, math.ceil(1.5 * count * noise.excess ** (1 / 8)))


def _gap_to_exact(
    block: PenalizedBlock, lam: float, columns: Matrix, bins: Histogram, partial: Floats
) -> float:
    """The squared distance between two smooths of binned residuals: all knots, and the block's."""
    assert block.transform is not None
    own = slice(block.constants, None)
    mapping = _core.ColumnMap([np.column_stack([np.ones(block.width), block.transform[:, own]])])
    gram, score, *_ = mapping.reduce_sums(columns.native().gather(bins.w, partial, 1), 1)
    diagonal = gram.diagonal() + np.append(0, min(lam, 1e200) * block.penalties[0, own])
    factor = _core.Cholesky.of(gram, diagonal * (1 + 1e-13), 1)
    if factor is None:
        return 0.0
    reduced = columns.times(mapping.expand(factor.solve(score), 1))
    gap = _core.spline_fit(bins.x, bins.w, partial[None], lam, 1)[0][0] - reduced
    return inner(bins.w * gap, gap)
