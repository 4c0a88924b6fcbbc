"""The two fits, and the sums that every mix of them is a polynomial in.

With P least squares and S the smoother, H = P + mix G. G is S - P, or S(I - P) in the residual
form. Norms and traces are in the coordinates in which the weights are 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints, inner
from backfit._inference.operator import LEAST_SLACK, Operator
from backfit._linear.model import LinearData, Solution
from backfit._smoothers.operator import SmootherOperator
from backfit._smoothers.procedure import Outcome


class Parts:
    """Least squares, and a smooth of its response or of its residuals."""

    def __init__(
        self, data: LinearData, solution: Solution, outcome: Outcome, is_residual: bool
    ) -> None:
        self.data, self.solution, self.outcome, self.is_residual = (
            data,
            solution,
            outcome,
            is_residual,
        )
        self.errors, self.q = solution.errors, solution.projector.q
        self.n, self.p = len(self.errors), len(self.q)
        self.w = np.ones(self.n) if data.w is None else data.w

    def __reduce__(self) -> tuple[Any, ...]:
        return Parts, (self.data, self.solution, self.outcome, self.is_residual)

    @cached_property
    def smoother(self) -> SmootherOperator:
        return SmootherOperator(self.outcome.data.sites, self.outcome.smoothed.site_map, self.w)

    @cached_property
    def gap(self) -> Floats:
        """G y."""
        own, curve = self.outcome.data, self.outcome.smoothed.curves.values[0]
        if self.is_residual:
            return own.at_rows(curve, self.data.threads)
        return self.errors - ((own.row_y - own.centre) - own.sites.expand(curve, self.data.threads))

    @cached_property
    def rss(self) -> float:
        """Of least squares."""
        return inner(self.w * self.errors, self.errors)

    @cached_property
    def is_exact(self) -> bool:
        """Whether least squares leaves nothing but rounding."""
        y = self.data.y
        floor = 1e-26 * inner(self.w * y, y) + float(self.w.sum()) * (3e-16 * self.data.level) ** 2
        return self.n <= self.p or self.rss <= floor

    @cached_property
    def extra_df(self) -> float:
        """The trace of G."""
        return self._trace - (self._shared[0] if self.is_residual else self.p)

    @property
    def free_df(self) -> float:
        """The trace of (I - P) G."""
        return self._trace - self._shared[0]

    @cached_property
    def gap_df(self) -> float:
        """The squared norm of G."""
        along, squares = self._shared
        less = squares if self.is_residual else 2 * along - self.p
        return max(self.smoother.variance_trace() - less, 0.0)

    def df(self, mix: Any) -> Any:
        """The trace of H."""
        return self.p + mix * self.extra_df

    def df_err(self, mix: Any) -> Any:
        """The squared norm of I - H."""
        return self.n - self.p - mix * (2 * self.free_df - mix * self.gap_df)

    @cached_property
    def _trace(self) -> float:
        return self.smoother.trace()

    @cached_property
    def _shared(self) -> tuple[float, float]:
        """The trace of SP, and its squared norm."""
        along = squares = 0.0
        for column in self.q:
            smooth = self.smoother.apply(column)
            weighted = self.w * smooth
            along, squares = along + inner(weighted, column), squares + inner(weighted, smooth)
        return along, squares

    @cached_property
    def deleted(self) -> Floats:
        """The error of each row under least squares without it."""
        slack = 1 - self.w * self.solution.projector.squares(1)
        return self.errors / np.where(slack > LEAST_SLACK, slack, np.nan)

    @cached_property
    def deleted_gap(self) -> Floats:
        """`gap` at each row, when both fits leave that row out."""
        own, (site_map, curves) = self.outcome.data, self.outcome.smoothed
        misses = own.deleted_errors(curves.values[0], site_map.reach, site_map.deleted(own.y))
        if not self.is_residual:
            return self.deleted - misses
        # Without row i the residuals of the others grow by column i of P times its deleted one.
        through = sum(
            (column * self._deleted_smooth(column) for column in self.q), np.zeros(self.n)
        )
        return np.asarray(self.errors - misses + self.deleted * self.w * through)

    def _deleted_smooth(self, z: Floats) -> Floats:
        site_map, own = self.outcome.smoothed.site_map, self.outcome.data
        own = own.with_rows(z, own.row_w, self.data.threads)
        curve = site_map.smooth(own.y[None]).values[0]
        return z - own.deleted_errors(curve, site_map.reach, site_map.deleted(own.y))

    def move_without(self, linear: Operator[Any], rows: Ints, mix: float) -> Floats:
        """The fall of the fit when both parts leave out the rows."""
        move = linear.move_without(rows, self.errors)[1]
        if not mix:
            return move
        if not self.is_residual:
            own = self.smoother.move_without(rows, self.errors - self.gap)[1]
            return move + mix * (own - move)
        rise = self.smoother.apply(move)
        own = self.smoother.move_without(rows, self.errors + move - self.gap - rise)[1]
        return move + mix * (own - rise)
