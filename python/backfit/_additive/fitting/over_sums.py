"""Fitting over cross-products: each smooth term is a basis, whose knots grow until they suffice."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from backfit import _core
from backfit._additive.design import ModelDesign
from backfit._additive.fitting.knot_planner import KnotPlanner
from backfit._additive.fitting.penalized_step import PenalizedStep
from backfit._additive.fitting.scoring import Progress, Scored
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.rows.bins import Binning, BinPlan, Part
from backfit._additive.rows.source import RowSource, Scorer
from backfit._additive.solution import Solution
from backfit._additive.terms.basis import BasisEstimate, KnotReview, TermBasis
from backfit._data.conditioning import ColumnSums, Conditioning, condition_from, dense_columns
from backfit._data.histogram import Histogram
from backfit._data.matrix import Matrix
from backfit._data.tallies import Tally
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._inference.scale import counted_rows

_MOST_ROUNDS = 8
_MANY_ROWS = 2000
# On the relative change in any row's linear predictor: for few rows and for many, and for a fit
# that only has to tell whether it has knots enough.
_TOLERANCES, _ROUGH_TOLERANCE = (1e-8, 1e-6), 3e-2


class FitOverSums:
    """The fit of a model whose smooth terms have the given bases, to rows that may be anywhere."""

    def __init__(
        self,
        source: RowSource,
        terms: tuple[ModelTerm, ...],
        bases: Mapping[int, TermBasis],
        progress: Progress,
    ) -> None:
        self._source, self._layout, self._bases = source, Layout(source.problem, terms), bases
        self._progress = progress
        self._is_parametric = ~self._layout.columns_of(bases)
        self._conditioning, self._counted_rows = self._condition()
        self.planners = self._plan_knots()
        self.unmet: list[int] = []  # the terms that have fewer knots than they need
        self.solution = self._fit()

    def _condition(self) -> tuple[Conditioning, int]:
        """That of the parametric columns, and the rows that count in a criterion."""
        source, layout = self._source, self._layout
        centres = layout.centres[self._is_parametric]

        def total(job: Callable[[Matrix, Floats | None], Any]) -> Tally:
            return source.total(
                partial(_on_columns, layout.terms, source.weight / source.rows, job)
            )

        found: Tally = {"sum": np.full((1, 1), source.weight), "counted": source.rows}
        if source.has_weights or not (layout.problem.has_intercept and len(centres) == 1):
            found = total(Matrix.gram)
        is_dense = dense_columns(layout.matrix(layout.problem.points.take(slice(0)), False))
        sums = ColumnSums(is_dense, found["sum"], source.weight, lambda job: total(job)["sum"])
        return condition_from(sums, centres, np.zeros(len(centres), bool)), found["counted"]

    def _plan_knots(self) -> dict[int, KnotPlanner]:
        source, bases, threads = self._source, self._bases, self._source.problem.threads
        parts = {j: [Part(j, k) for k in range(basis.parts)] for j, basis in bases.items()}
        response = source.rough_response()
        binning = Binning(source.total, source.rows, bases, response, source.keeps_bin_codes)
        bins = binning.histograms([part for own in parts.values() for part in own], False)

        def finer(j: int, k: int) -> Histogram:
            return binning._replace(keeps_codes=False).histograms([Part(j, k)], True)[Part(j, k)]

        rest = threads, source.can_preview(bases, bins), source.spare_knots
        return {
            j: KnotPlanner(bases[j], [bins[part] for part in own], partial(finer, j), *rest)
            for j, own in parts.items()
        }

    def _first_design(self) -> ModelDesign:
        """A predictor alone also shows the effects of the others, which a preview takes out."""
        sized = {j: planner.sized() for j, planner in self.planners.items()}
        design = ModelDesign.of(self._layout, self._conditioning, False, sized)
        if not any(planner.awaits_preview for planner in self.planners.values()):
            return design
        preview = self._source.preview(design, self._bins)
        return self._resized(
            design, [j for j, own in self.planners.items() if own.resize(preview[j])]
        )

    def _resized(self, design: ModelDesign, terms: list[int]) -> ModelDesign:
        return design._replace(
            bases={**design.bases, **{j: self.planners[j].sized() for j in terms}}
        )

    @property
    def _bins(self) -> dict[Part, Histogram]:
        planners = self.planners.items()
        return {Part(j, k): own for j, planner in planners for k, own in enumerate(planner.bins)}

    def _fit(self) -> Solution:
        """Fit, and fit again with more knots for as long as any term needs them."""
        problem, has_many_rows = self._source.problem, self._source.rows > _MANY_ROWS
        design = self._first_design()
        can_grow = any(basis.can_grow for basis in self._bases.values())
        starts_rough = can_grow and has_many_rows and not problem.is_least_squares
        tolerance = _ROUGH_TOLERANCE if starts_rough else _TOLERANCES[has_many_rows]
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            scorer = self._scorer(design)
            scorer.fit(tolerance, self._progress)
            converged = scorer.last_fit.converged
            estimates = scorer.step.estimates(scorer.last_fit.coef)
            grown = self._refine(scorer, estimates) if can_grow and converged else []
            self.unmet = [j for j, own in self.planners.items() if own.is_at_limit or j in grown]
            design = self._resized(design, grown)
            if not (grown and rounds_left) or design.size_error():
                break
        if starts_rough and converged and not scorer.step.has_settled:
            scorer.fit(_TOLERANCES[has_many_rows], self._progress)
            estimates = scorer.step.estimates(scorer.last_fit.coef)
        return self._solution(scorer.step, scorer.last_fit, estimates)

    def _scorer(self, design: ModelDesign) -> Scorer:
        bins = self._bins
        edges = {p: (own.origin, own.edges) for p, own in bins.items() if self._bases[p.j].can_grow}
        return self._source.scorer(design, bins, BinPlan(self._bases, edges), self._counted_rows)

    def _refine(self, scorer: Scorer, estimates: dict[int, BasisEstimate]) -> list[int]:
        """Raise the knots of the terms that had too few, and tell which."""
        (noise, histogram), source, grown = scorer.residuals(), self._source, []
        rest = noise, source.rows, source.problem.is_least_squares

        def residuals(j: int, k: int) -> Histogram:
            return histogram(Part(j, k))

        for j, planner in self.planners.items():
            review = KnotReview(estimates[j], planner.counts, partial(residuals, j), *rest)
            if planner.basis.can_grow and planner.refine(review):
                grown.append(j)
        return grown

    def _solution(
        self, step: PenalizedStep, result: Scored, estimates: dict[int, BasisEstimate]
    ) -> Solution:
        layout, conditioning, sums = self._layout, self._conditioning, step.final_sums()
        coef, is_aliased = np.zeros(len(layout.centres)), np.zeros(len(layout.centres), bool)
        coef[self._is_parametric] = conditioning.coefficients(result.coef[: conditioning.width])
        is_aliased[self._is_parametric] = conditioning.is_aliased
        for place in step.design.places():
            if layout.terms[j := place.term].smoother is None:
                continue
            has_line = place.block.lines and estimates[j].is_active[0]
            is_aliased[layout.spans[j]] = not has_line
            if has_line:
                gram = sums.gram[place.columns, place.columns]
                estimates[j] = _move_line(estimates[j], gram, layout, j, coef)
        solution = result.solution(coef, is_aliased, {}, dict(sorted(estimates.items())))
        if step.is_nearly_interpolating:
            text = (
                "The chosen smoothness nearly interpolates the data. Give df= to choose yourself."
            )
            solution = solution._replace(doubts=(*solution.doubts, BoundaryWarning(text)))
        # Short of convergence the last sums are not those at the fit, and a coupled step is rough.
        has_final_sums = result.converged and layout.problem.coupling is None
        return solution._replace(sums=sums) if has_final_sums else solution


def _on_columns(
    terms: tuple[ModelTerm, ...],
    mean_weight: float,
    job: Callable[[Matrix, Floats | None], Any],
    problem: Problem,
) -> Tally:
    w, matrix = problem.prior, Layout(problem, terms).matrix(problem.points, with_lines=False)
    counted = matrix.size if w is None else int(np.count_nonzero(counted_rows(w, mean_weight)))
    return {"sum": job(matrix, w), "counted": counted}


def _move_line(
    estimate: BasisEstimate, gram: Floats, layout: Layout, j: int, coef: Floats
) -> BasisEstimate:
    """Move the weighted least-squares line of plain spline j into `coef`. The fit stays."""
    (block,), (own,), column = estimate.blocks, estimate.coefficients, layout.spans[j].start
    line = _core.line_coefficients(block.knots[0], layout.centres[column])
    means = gram.sum(axis=0) / gram.sum()
    centred = line - inner(means, line)
    weighted = np.einsum("ij,j->i", gram, centred)
    coef[column] = inner(weighted, own) / inner(weighted, centred)
    own = own - coef[column] * line
    level = layout.move_level(inner(means, own), coef)
    return estimate._replace(coefficients=(own - level,), fill=-level)


def knot_doubts(labels: list[str]) -> tuple[FitWarning, ...]:
    """A warning for the terms that needed more knots than they could have."""
    text = (
        f"{', '.join(labels)} reached the limit on knots and may be too smooth. The data may "
        "have little noise, or correlated errors; give df= to choose yourself."
    )
    return (BoundaryWarning(text),) if labels else ()
