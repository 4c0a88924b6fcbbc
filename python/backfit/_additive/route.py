"""Fitting over cross-products: each smooth term is a basis, refined until it suffices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from backfit import _core
from backfit._additive.cubic import line_coefficients
from backfit._additive.model import Curve, Expansion, Layout, Problem, Solution
from backfit._additive.refinement import Sizer
from backfit._additive.scoring import Progress, Scored
from backfit._additive.solver import MOST_COORDINATES, PenalizedSolver
from backfit._data.conditioning import Conditioning
from backfit._data.types import Floats
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._smoothers.maps import Curves
from backfit._smoothers.spline import Spline, SplineMap

_MOST_ROUNDS = 8


class Route(ABC):
    """Keeps its knots and its last fit, so that a second family can start from them."""

    def __init__(
        self, layout: Layout, conditioning: Conditioning, sizers: dict[int, Sizer]
    ) -> None:
        """`conditioning` is that of the columns outside the terms that have `sizers`."""
        self._layout, self._conditioning, self.sizers = layout, conditioning, sizers
        self._is_parametric = ~layout.columns_of(sizers)
        self._bases = {j: sizer.basis() for j, sizer in sizers.items()}
        self._solver: PenalizedSolver | None = None
        self.unmet: list[int] = []  # the terms that have fewer knots than they need

    @abstractmethod
    def _run(self, problem: Problem, progress: Progress) -> tuple[PenalizedSolver, Scored]:
        """Fit on the present bases."""

    @abstractmethod
    def _refine(
        self, problem: Problem, result: Scored, expansions: dict[int, Expansion]
    ) -> list[int]:
        """The terms whose knots have been raised."""

    def fit(self, problem: Problem, progress: Progress) -> Solution:
        """Fit, and fit again with more knots for as long as any term needs them."""
        for rounds in range(_MOST_ROUNDS, 0, -1):
            solver, result = self._run(problem, progress)
            self._solver = solver
            expansions = dict(zip(self._bases, solver.expansions(result.coef), strict=True))
            if not result.converged:
                break
            grown = self._refine(problem, result, expansions)
            bases = self._bases | {j: self.sizers[j].basis() for j in grown}
            size = self._conditioning.width + sum(
                u.transform.shape[1] for b in bases.values() for u in b.units
            )
            self.unmet = [j for j, sizer in self.sizers.items() if sizer.is_at_limit or j in grown]
            if not grown or rounds == 1 or size > MOST_COORDINATES:
                break
            self._bases = bases
        return self._solution(problem, solver, result, expansions)

    def _solution(
        self,
        problem: Problem,
        solver: PenalizedSolver,
        result: Scored,
        expansions: dict[int, Expansion],
    ) -> Solution:
        layout, head = self._layout, self._conditioning.width
        coef, is_aliased = np.zeros(len(layout.centres)), np.zeros(len(layout.centres), bool)
        coef[self._is_parametric] = self._conditioning.coefficients(result.coef[:head])
        is_aliased[self._is_parametric] = self._conditioning.is_aliased
        curves, first = {}, head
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


def tolerance_for(rows: int) -> float:
    """That of scoring, on the relative change in any row's linear predictor."""
    return 1e-8 if rows <= 2000 else 1e-6


def knot_doubts(labels: list[str]) -> tuple[FitWarning, ...]:
    """A warning for the terms that needed more knots than they could have."""
    text = (
        f"{', '.join(labels)} reached the limit on knots and may be too smooth. The data may "
        "have little noise, or correlated errors; give df= to choose yourself."
    )
    return (BoundaryWarning(text),) if labels else ()
