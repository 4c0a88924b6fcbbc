"""Bases that nearly hold the backfitted terms of a large model, and the sums over them."""

from __future__ import annotations

import numpy as np

from backfit import _core
from backfit._additive.likelihood import Information
from backfit._additive.model import Layout
from backfit._additive.posterior.base import final_conditioning, working_score
from backfit._additive.solution import FinalSums, Solution
from backfit._data.conditioning import Conditioning
from backfit._data.matrix import Matrix, Piece
from backfit._data.variables import Points
from backfit._smoothers.probed import close_span
from backfit._smoothers.spans import Span, SplineSpan, knots_needed


def reduced_spans(
    layout: Layout, solution: Solution, dfs: list[float], most: int
) -> dict[int, Span] | None:
    """One for each curve that has several sites; None if one would take over `most` functions."""
    spans: dict[int, Span] = {}
    span: Span | None
    for j, curve in solution.curves.items():
        count = knots_needed(dfs[j] + 1, curve.is_spline)
        if not np.ptp(curve.x, axis=0).any():
            continue
        if min(count, len(curve.x)) > most:
            return None
        if curve.is_spline:
            span = SplineSpan((_core.place_knots(curve.x, curve.site_map.w, count, False),))
        else:
            x = layout.terms[j].predictors(layout.problem.points)
            curve = layout.reweighted(j, curve, solution.w)
            span = close_span(curve.site_map, dfs[j] + 1, x[np.asarray(curve.site) >= 0], most)
        if span is None:
            return None
        spans[j] = span
    return spans


class WholeBasis:
    """The columns of a model's `FinalSums`, at any points."""

    def __init__(
        self, layout: Layout, solution: Solution, spans: dict[int, Span], group_term: int | None
    ) -> None:
        self._layout, self._solution, self._spans = layout, solution, spans
        self.core_terms = sorted({*spans, *solution.bases} - {group_term})
        self.group_term = group_term

    def piece(self, j: int, points: Points) -> Piece:
        """The basis of smooth term j."""
        if j in self._spans:
            return self._spans[j].piece(self._layout.terms[j].predictors(points))
        return self._layout.sized_basis(j, self._solution).columns(points)

    def at(self, points: Points, conditioning: Conditioning, has_lines: bool) -> Matrix:
        has_group = self.group_term is not None
        terms = self.core_terms if self.group_term is None else [*self.core_terms, self.group_term]
        pieces = conditioning.basis(self._layout.matrix(points, has_lines).pieces)
        pieces += [self.piece(j, points) for j in terms]
        return Matrix(pieces, points.size, self._layout.problem.threads, has_group)

    def gather(self, information: Information) -> FinalSums:
        """The sums of a fit that did not end with them, by a pass over its rows."""
        layout, solution = self._layout, self._solution
        conditioning = final_conditioning(layout, solution)
        whole = self.at(layout.problem.points, conditioning, True)
        score = whole.transposed_times(working_score(layout, solution, information))
        if not whole.has_group:
            return FinalSums(conditioning, True, whole.gram(solution.w), score)
        gram, _, _, group = whole.gather(solution.w, None)
        return FinalSums(conditioning, True, gram, score, group, self.group_term)
