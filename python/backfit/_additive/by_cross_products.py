"""The route over cross-products for rows in memory, which many rows of plain curves take binned."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from backfit._additive.binned import BinnedSums
from backfit._additive.histogram import Histogram
from backfit._additive.model import Expansion, Layout, Problem
from backfit._additive.refinement import Sizer, curve_rows, fit_scale, part_count, rough_response
from backfit._additive.route import Route, tolerance_for
from backfit._additive.scoring import Progress, Scored, Scorer
from backfit._additive.shapes import Shape
from backfit._additive.solver import NeedsExactSums, PenalizedSolver
from backfit._data.conditioning import condition
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats
from backfit._families.distribution import resolve_family

_BINNED_ROWS = 50_000
_BINNED_HEAD = 30  # Each parametric column costs a pass for each curve.


class CrossProductRoute(Route):
    """With the rows in memory."""

    def __init__(self, layout: Layout, shapes: dict[int, Shape]) -> None:
        self._layout, problem = layout, layout.problem
        self._columns = layout.matrix(problem.points, with_lines=False)
        centres = layout.centres[~layout.columns_of(shapes)]
        conditioning = condition(
            self._columns, centres, problem.prior, np.zeros(len(centres), bool)
        )
        is_binned = self._can_bin(list(shapes.values()))
        response = rough_response(problem)
        sizers = {j: _sizer(shape, problem, response, is_binned) for j, shape in shapes.items()}
        super().__init__(layout, conditioning, sizers)
        self._last: Scored | None = None
        self._sums: BinnedSums | None = None
        if is_binned and self._has_codes:
            head = Matrix(
                self._conditioning.basis(self._columns.pieces), len(response), problem.threads
            )
            self._sums = BinnedSums(
                head, [s.bins[0] for s in self.sizers.values()], problem.threads
            )
            self._preview(response)

    def _can_bin(self, shapes: list[Shape]) -> bool:
        problem, columns = self._layout.problem, self._columns
        return (
            columns.size >= _BINNED_ROWS
            and not problem.is_exact
            and problem.coupling is None
            and problem.df_rule == "final"
            and all(
                len(s.xs) == 1 and s.groups is None and s.by is None and s.knots is None
                for s in shapes
            )
            and columns.width <= _BINNED_HEAD
            and not any(isinstance(piece, Block) for piece in columns.pieces)
        )

    @property
    def _has_codes(self) -> bool:
        """A curve with too many knots for its bins is binned again, and loses its codes."""
        return all(len(sizer.bins[0].codes) for sizer in self.sizers.values())

    def _scorer(self, problem: Problem) -> tuple[Scorer, PenalizedSolver]:
        scorer = Scorer(
            problem, self._columns, self._conditioning, list(self._bases.values()), self._sums
        )
        assert scorer.solver is not None
        if self._solver is not None:
            scorer.solver.resume(self._solver)
        return scorer, scorer.solver

    def _preview(self, response: Floats) -> None:
        """Size the bases by a least-squares fit in few knots."""
        problem = self._layout.problem
        solver = self._scorer(
            problem._replace(family=resolve_family("gaussian", None), select="scan", cut=math.inf)
        )[1]
        solver.restart(response, response, np.zeros(solver.size))
        for (j, sizer), df in zip(self.sizers.items(), solver.rough_dfs(), strict=True):
            if sizer.resize(df):
                self._bases[j] = sizer.basis()
        self._solver = solver if problem.is_least_squares else None

    def _run(self, problem: Problem, progress: Progress) -> tuple[PenalizedSolver, Scored]:
        self._sums = self._sums if self._sums is not None and self._has_codes else None
        scorer, solver = self._scorer(problem)
        last, start = self._last, None
        # With binned sums the solver judges the fit as a whole, and this only catches stray rows.
        tolerance = 1e-2 if self._sums is not None else tolerance_for(len(problem.y))
        try:
            if last is not None and last.converged and not problem.is_least_squares:
                start = scorer.step_from(last)
            self._last = last = None  # Its arrays are as long as the data.
            self._last = scorer.run([], tolerance, progress, start)
            return solver, self._last
        except NeedsExactSums:
            self._sums = None
        return self._run(problem, progress)

    def _refine(
        self, problem: Problem, result: Scored, expansions: dict[int, Expansion]
    ) -> list[int]:
        scale = fit_scale(problem, result.eta, result.w, result.residual)
        w = problem.prior if problem.is_least_squares else result.w
        binned = None if self._sums is None else self._sums.by_bin(w, result.residual)
        grown = []
        for place, (j, sizer) in enumerate(self.sizers.items()):
            residuals = (
                partial(_rebin, sizer, problem, w, result.residual)
                if binned is None
                else binned[place:].__getitem__
            )
            if sizer.refine(expansions[j], residuals, scale):
                grown.append(j)
        return grown


def _sizer(shape: Shape, problem: Problem, response: Floats, is_binned: bool) -> Sizer:
    w = None if problem.df_rule == "marginal" and shape.df is not None else problem.prior
    bins = [
        curve_rows(shape, problem, k)._replace(keeps_codes=is_binned).histogram(w, response)
        for k in range(part_count(shape))
    ]

    def finer(k: int) -> Histogram:
        return curve_rows(shape, problem, k).histogram(w, problem.y, is_fine=True)

    return Sizer(shape, bins, finer, len(response), problem.is_least_squares, is_binned)


def _rebin(sizer: Sizer, problem: Problem, w: Floats | None, residual: Floats, k: int) -> Histogram:
    return curve_rows(sizer.shape, problem, k).rebin(sizer.bins[k], w, residual)
