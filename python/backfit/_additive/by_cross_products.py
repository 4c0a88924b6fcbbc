"""The route over cross-products: each smooth term is a basis, refined until it suffices."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from backfit import _core
from backfit._additive.binned import BinnedSums
from backfit._additive.cubic import line_coefficients
from backfit._additive.families import resolve_family
from backfit._additive.model import Curve, Expansion, Layout, Problem, Solution
from backfit._additive.refinement import Sizer, fit_scale, rough_response
from backfit._additive.scoring import Progress, Scored, Scorer
from backfit._additive.shapes import Shape
from backfit._additive.solver import MOST_COORDINATES, NeedsExactSums, PenalizedSolver
from backfit._data.conditioning import condition
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._smoothers.maps import Curves
from backfit._smoothers.spline import Spline, SplineMap

_MOST_ROUNDS = 8
_BINNED_ROWS = 50_000
_BINNED_HEAD = 30  # Each parametric column costs a pass for each curve.


class CrossProductRoute:
    """Keeps its knots and its last fit, so that a second family can start from them."""

    def __init__(self, layout: Layout, shapes: dict[int, Shape]) -> None:
        self._layout, problem = layout, layout.problem
        self._is_parametric = ~layout.columns_of(shapes)
        self._columns = layout.matrix(problem.points, with_lines=False)
        centres, nothing = layout.centres[self._is_parametric], np.zeros(self._columns.width, bool)
        self._conditioning = condition(self._columns, centres, problem.prior, nothing)
        is_binned = self._can_bin(list(shapes.values()))
        response = rough_response(problem)
        self.sizers = {j: Sizer(shape, problem, response, is_binned) for j, shape in shapes.items()}
        self._bases = {j: sizer.basis() for j, sizer in self.sizers.items()}
        self._last: Scored | None = None
        self._solver: PenalizedSolver | None = None
        self._sums: BinnedSums | None = None
        self.unmet: list[int] = []  # the terms that have fewer knots than they need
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
        theta = solver.restart(response, response, np.zeros(solver.size))
        for (j, sizer), fit in zip(self.sizers.items(), solver.expansions(theta), strict=True):
            if sizer.resize(fit):
                self._bases[j] = sizer.basis()
        self._solver = solver if problem.is_least_squares else None

    def fit(self, problem: Problem, progress: Progress) -> Solution:
        """Fit, and fit again with more knots for as long as any term needs them."""
        for rounds in range(_MOST_ROUNDS, 0, -1):
            scorer, solver, result = self._run(problem, progress)
            self._last, self._solver = result, solver
            expansions = dict(zip(self._bases, solver.expansions(result.coef), strict=True))
            if not result.converged:
                break
            grown = self._refine(problem, result, expansions)
            bases = self._bases | {j: self.sizers[j].basis() for j in grown}
            size = scorer.head.width + sum(
                u.transform.shape[1] for b in bases.values() for u in b.units
            )
            self.unmet = [j for j, sizer in self.sizers.items() if sizer.is_at_limit or j in grown]
            if not grown or rounds == 1 or size > MOST_COORDINATES:
                break
            self._bases = bases
            self._sums = self._sums if self._sums is not None and self._has_codes else None
        return self._solution(problem, scorer, result, expansions)

    def _run(self, problem: Problem, progress: Progress) -> tuple[Scorer, PenalizedSolver, Scored]:
        scorer, solver = self._scorer(problem)
        last, start = self._last, None
        # With binned sums the solver judges the fit as a whole, and this only catches stray rows.
        tolerance = 1e-2 if self._sums is not None else 1e-8 if len(problem.y) <= 2000 else 1e-6
        try:
            if last is not None and last.converged and not problem.is_least_squares:
                start = scorer.step_from(last)
            self._last = last = None  # Its arrays are as long as the data.
            return (
                scorer,
                solver,
                scorer.run([], tolerance, progress, start),
            )
        except NeedsExactSums:
            self._sums = None
        return self._run(problem, progress)

    def _refine(
        self, problem: Problem, result: Scored, expansions: dict[int, Expansion]
    ) -> list[int]:
        """The terms whose knots have been raised."""
        scale = fit_scale(problem, result.eta, result.w, result.residual)
        w = problem.prior if problem.is_least_squares else result.w
        binned = None if self._sums is None else self._sums.by_bin(w, result.residual)
        grown = []
        for place, (j, sizer) in enumerate(self.sizers.items()):
            residuals = (
                partial(sizer.rebin, w=w, residual=result.residual)
                if binned is None
                else binned[place:].__getitem__
            )
            if sizer.refine(expansions[j], residuals, scale):
                grown.append(j)
        return grown

    def _solution(
        self, problem: Problem, scorer: Scorer, result: Scored, expansions: dict[int, Expansion]
    ) -> Solution:
        layout, solver = self._layout, scorer.solver
        assert solver is not None
        coef, is_aliased = np.zeros(len(layout.centres)), np.zeros(len(layout.centres), bool)
        coef[self._is_parametric] = self._conditioning.coefficients(
            result.coef[: scorer.head.width]
        )
        is_aliased[self._is_parametric] = self._conditioning.is_aliased
        curves, first = {}, scorer.head.width
        for j, expansion in list(expansions.items()):
            own = slice(first, first := first + sum(map(len, expansion.coefficients)))
            if layout.terms[j].smoother is not None:
                has_line = expansion.basis.units[0].lines and expansion.is_active[0]
                is_aliased[layout.spans[j]] = not has_line
                curves[j] = _as_curve(
                    layout,
                    j,
                    expansions.pop(j),
                    solver.weighted_gram[own, own],
                    coef,
                    bool(has_line),
                )
        doubts: list[FitWarning] = []
        if solver.is_nearly_interpolating:
            text = (
                "The chosen smoothness nearly interpolates the data. Give df= to choose yourself."
            )
            doubts.append(BoundaryWarning(text))
        solution = result.solution(coef, is_aliased, curves, expansions, problem.family)
        return solution._replace(doubts=tuple(doubts))


def _as_curve(
    layout: Layout, j: int, fit: Expansion, gram: Floats, coef: Floats, has_line: bool
) -> Curve:
    """Write a plain spline as values and slopes at its knots, moving its line into `coef`."""
    knots, raw, column = fit.basis.units[0].knots[0], fit.coefficients[0], layout.spans[j].start
    level = 0.0
    if has_line:
        line = line_coefficients(knots, layout.centres[column])
        means = gram.sum(axis=0) / gram.sum()
        centred = line[:, 1] - means @ line[:, 1]
        coef[column] = (centred @ gram @ raw) / (centred @ gram @ centred)
        raw = raw - coef[column] * line[:, 1]
        level = layout.move_level(float(means @ raw), coef)
        raw = raw - level
    values, slopes = (_core.cubic_basis(knots, knots, order) @ raw for order in (0, 1))
    lam = float(fit.lams[0][0])
    lam = lam if lam >= 0 else math.inf
    site_map = SplineMap(knots, np.empty(0), lam, layout.problem.threads)
    shape = Curves(values[None], slopes[None])
    return Curve(Spline(lam=lam), site_map, shape, df=fit.dfs[0], fill=-level)
