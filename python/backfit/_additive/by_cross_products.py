"""The route over cross-products: each smooth term is a basis, refined until it suffices."""

from __future__ import annotations

import math

import numpy as np

from backfit import _core
from backfit._additive.bases import Basis
from backfit._additive.cubic import line_coefficients
from backfit._additive.model import Curve, Expansion, Layout, Problem, Solution
from backfit._additive.refinement import Sizer, fit_scale, rough_response
from backfit._additive.scoring import Progress, Scored, Scorer
from backfit._additive.shapes import Shape
from backfit._additive.solver import MOST_COORDINATES, PenalizedSolver
from backfit._data.conditioning import Conditioning, condition
from backfit._data.types import Floats
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._smoothers.base import Curves
from backfit._smoothers.spline import Spline

_MOST_ROUNDS = 8
_PILOT_ROWS = 40_000


class CrossProductRoute:
    """Keeps its knots and its last fit, so that a second family can start from them."""

    def __init__(self, layout: Layout, shapes: dict[int, Shape]) -> None:
        self._layout, problem = layout, layout.problem
        response = rough_response(problem)
        self.sizers = {j: Sizer(shape, problem, response) for j, shape in shapes.items()}
        self._is_parametric = ~layout.columns_of(shapes)
        self._columns = layout.matrix(problem.points, with_lines=False)
        nothing = np.zeros(self._columns.width, bool)
        self._conditioning = condition(
            self._columns, layout.centres[self._is_parametric], problem.prior, nothing
        )
        self._bases = {j: sizer.basis() for j, sizer in self.sizers.items()}
        self._last: Scored | None = None
        self._solver: PenalizedSolver | None = None
        self.unmet: list[int] = []  # the terms that have fewer knots than they need

    def fit(self, problem: Problem, progress: Progress) -> Solution:
        """Fit, and fit again with more knots for as long as any term needs them."""
        tolerance = 1e-8 if len(problem.y) <= 2000 else 1e-6
        for rounds in range(_MOST_ROUNDS, 0, -1):
            scorer = Scorer(problem, self._columns, self._conditioning, list(self._bases.values()))
            assert scorer.solver is not None
            if self._solver is not None:
                scorer.solver.resume(self._solver)
            result = self._last = scorer.run([], tolerance, progress, self._start(problem, scorer))
            self._solver = scorer.solver
            expansions = dict(zip(self._bases, scorer.solver.expansions(result.coef), strict=True))
            if not result.converged:
                break
            scale = fit_scale(problem, result.eta, result.w, result.residual)
            w = problem.prior if problem.family.is_least_squares else result.w
            grown = [
                j
                for j, s in self.sizers.items()
                if s.refine(expansions[j], w, result.residual, scale)
            ]
            bases = self._bases | {j: self.sizers[j].basis() for j in grown}
            size = scorer.head.width + sum(
                u.transform.shape[1] for b in bases.values() for u in b.units
            )
            self.unmet = [j for j, sizer in self.sizers.items() if sizer.is_at_limit or j in grown]
            if not grown or rounds == 1 or size > MOST_COORDINATES:
                break
            self._bases = bases
        return self._solution(problem, scorer, result, expansions)

    def _start(self, problem: Problem, scorer: Scorer) -> Floats | None:
        last = self._last
        if problem.family.is_least_squares:
            return None
        if last is not None and last.converged:
            self._last = None
            return scorer.step_from(last)
        if len(problem.y) < 4 * _PILOT_ROWS:
            return None
        return _pilot(problem, self._layout, self._conditioning, list(self._bases.values()))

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
                    layout, j, expansions.pop(j), solver.raw_gram[own, own], coef, bool(has_line)
                )
        doubts: list[FitWarning] = []
        if solver.is_nearly_interpolating:
            text = (
                "The chosen smoothness nearly interpolates the data. Give df= to choose yourself."
            )
            doubts.append(BoundaryWarning(text))
        return Solution(
            coef, is_aliased, curves, *result[2:], expansions, problem.family, tuple(doubts)
        )


def _pilot(
    problem: Problem, layout: Layout, conditioning: Conditioning, bases: list[Basis]
) -> Floats | None:
    """Coefficients from a fit to some of the rows. They only save steps."""
    rows = np.arange(0, len(problem.y), len(problem.y) // _PILOT_ROWS | 1)
    prior, offset = (None if v is None else v[rows] for v in (problem.prior, problem.offset))
    small = problem._replace(
        points=problem.points.take(rows), y=problem.y[rows], prior=prior, offset=offset
    )
    columns = layout.matrix(small.points, with_lines=False)
    try:
        result = Scorer(small, columns, conditioning, bases).run([], 0.05, None)
    except (ValueError, np.linalg.LinAlgError):  # These rows may lack a level or a value.
        return None
    return result.coef if result.converged and result.steps < 10 else None


def _as_curve(
    layout: Layout, j: int, fit: Expansion, gram: Floats, coef: Floats, has_line: bool
) -> Curve:
    """Write a plain spline as values and slopes at its knots, moving its line into `coef`."""
    knots, raw, column = fit.basis.units[0].knots[0], fit.coefficients[0], layout.spans[j].start
    if has_line:
        line = line_coefficients(knots, layout.centres[column])
        means = gram.sum(axis=0) / gram.sum()
        centred = line[:, 1] - means @ line[:, 1]
        coef[column] = (centred @ gram @ raw) / (centred @ gram @ centred)
        raw = raw - coef[column] * line[:, 1]
        is_complete = layout.problem.points.columns[layout.terms[j].variable].missing() is None
        if layout.problem.has_intercept and is_complete:
            coef[0], raw = coef[0] + means @ raw, raw - means @ raw
    values, slopes = (_core.cubic_basis(knots, knots, order) @ raw for order in (0, 1))
    lam = float(fit.lams[0][0])
    smoother = Spline(lam=lam if lam >= 0 else math.inf)
    return Curve(smoother, knots, np.empty(0), Curves(values[None], slopes[None]), fit.dfs[0])
