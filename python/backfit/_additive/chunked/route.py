"""The route over cross-products for rows that come in chunks."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from backfit import _core
from backfit._additive.bases import Basis
from backfit._additive.chunked.bins import Edges, Part, Rough, histograms
from backfit._additive.chunked.passes import Passes
from backfit._additive.chunked.scoring import ChunkScorer, Design, cross_products
from backfit._additive.histogram import Histogram, histogram_of
from backfit._additive.model import Expansion, Layout, ModelTerm, Problem
from backfit._additive.refinement import Scale, Sizer, part_count
from backfit._additive.route import Route
from backfit._additive.scoring import Progress, Scored, constant_start, gram_with_ones
from backfit._additive.shapes import Shape
from backfit._additive.solver import PenalizedSolver
from backfit._data.conditioning import ColumnSums, Conditioning, condition_from, dense_columns
from backfit._data.matrix import Matrix
from backfit._data.tallies import Tally
from backfit._data.types import Floats
from backfit._inference.scale import counted_rows

_MANY_ROWS = 50_000  # From here on, spare knots cost less than the passes of a second fit.


class ChunkedRoute(Route):
    """Its layout has the stand-in rows of the passes."""

    def __init__(self, passes: Passes, layout: Layout, shapes: dict[int, Shape]) -> None:
        self._passes, self._shapes, problem = passes, shapes, layout.problem
        conditioning, self._counted = _condition(passes, layout, shapes)
        counts = {j: part_count(shape) for j, shape in shapes.items()}
        parts = [Part(j, k) for j, count in counts.items() for k in range(count)]
        rough = Rough.learn(passes) if parts else Rough(0, 0)
        bins = histograms(passes, shapes, parts, rough, False)

        def finer(j: int, k: int) -> Histogram:
            return histograms(passes, shapes, [Part(j, k)], rough, True)[Part(j, k)]

        sizers = {
            j: Sizer(
                shape,
                [bins[Part(j, k)] for k in range(counts[j])],
                partial(finer, j),
                passes.rows,
                problem.is_least_squares,
                spare=1.5 if passes.rows >= _MANY_ROWS else 1.0,
            )
            for j, shape in shapes.items()
        }
        super().__init__(layout, conditioning, sizers)
        self._last: tuple[list[Basis], Floats] | None = None

    def _run(self, problem: Problem, progress: Progress) -> tuple[PenalizedSolver, Scored]:
        design = Design(self._layout.terms, self._conditioning, list(self._bases.values()))
        self._edges = Edges(
            self._shapes,
            {
                Part(j, k): (bins.origin, bins.edges)
                for j, sizer in self.sizers.items()
                if sizer.can_grow
                for k, bins in enumerate(sizer.bins)
            },
        )
        self._scorer = scorer = ChunkScorer(self._passes, design, self._counted, self._edges)
        if self._solver is not None:
            scorer.solver.resume(self._solver)
        result = None
        if self._last is not None and not problem.is_least_squares:
            with contextlib.suppress(_core.OutsideDomain):
                result = scorer.run(scorer.step_with(self._sums_at(*self._last, design)))
        if result is None:
            head = design._replace(bases=[])
            constant = constant_start(
                problem,
                head.at(problem),
                self._conditioning,
                lambda _: self._passes.total(partial(_with_ones, head))["gram"],
            )
            result = scorer.run(np.pad(constant, (0, scorer.solver.size - len(constant))))
        self._last = list(design.bases), scorer.solver.expand(result.coef)
        return scorer.solver, result

    def _sums_at(self, bases: list[Basis], coef: Floats, design: Design) -> Tally:
        """The cross-products of the design with the working response of an earlier fit."""
        return self._passes.total(
            partial(_working_sums, design._replace(bases=bases), coef, design)
        )

    def _refine(
        self, problem: Problem, result: Scored, expansions: dict[int, Expansion]
    ) -> list[int]:
        if not self._edges.bins:
            return []
        found, rows = self._scorer.residuals(), self._passes.rows
        mass, first, second = found["moments"].tolist()
        spread = max(second / mass - (first / mass) ** 2, 0.0)
        scale = Scale.of(
            problem.family.dispersion, rows, found["pearson"], mass, first / mass, spread
        )

        def residuals(j: int, k: int) -> Histogram:
            return histogram_of(*self._edges.bins[Part(j, k)], found[Part(j, k)].table)

        return [
            j
            for j, sizer in self.sizers.items()
            if sizer.refine(expansions[j], partial(residuals, j), scale)
        ]


def _condition(
    passes: Passes, layout: Layout, shapes: dict[int, Shape]
) -> tuple[Conditioning, int]:
    """That of the parametric columns, and the rows that count in a criterion."""
    problem, terms = layout.problem, layout.terms
    centres = layout.centres[~layout.columns_of(shapes)]
    is_dense = dense_columns(layout.matrix(problem.points, with_lines=False))

    def total(job: Callable[[Matrix, Floats | None], Any]) -> Tally:
        return passes.total(partial(_on_columns, terms, passes.weight / passes.rows, job))

    found: Tally = {"sum": np.full((1, 1), passes.weight), "counted": passes.rows}
    if passes.has_weights or not (problem.has_intercept and len(centres) == 1):
        found = total(Matrix.gram)
    sums = ColumnSums(is_dense, found["sum"], passes.weight, lambda job: total(job)["sum"])
    return condition_from(sums, centres, np.zeros(len(centres), bool)), found["counted"]


def _on_columns(
    terms: tuple[ModelTerm, ...],
    mean_weight: float,
    job: Callable[[Matrix, Floats | None], Any],
    problem: Problem,
) -> Tally:
    w, matrix = problem.prior, Layout(problem, terms).matrix(problem.points, with_lines=False)
    counted = matrix.size if w is None else int(np.count_nonzero(counted_rows(w, mean_weight)))
    return {"sum": job(matrix, w), "counted": counted}


def _with_ones(design: Design, problem: Problem) -> Tally:
    return {"gram": gram_with_ones(design.at(problem))}


def _working_sums(earlier: Design, coef: Floats, design: Design, problem: Problem) -> Tally:
    z = earlier.at(problem).times(coef)
    eta = z if problem.offset is None else z + problem.offset
    _, w, residual = problem.native().evaluate(eta, problem.threads)
    return cross_products(design.at(problem), w, z + residual, problem.threads)
