"""A model over chunks, as the core's scoring loop takes it: each evaluation is a pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.bases import Basis
from backfit._additive.chunked.bins import Edges
from backfit._additive.chunked.passes import Passes
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.route import tolerance_for
from backfit._additive.scoring import MOST_STEPS, Scored
from backfit._additive.solver import PenalizedSolver
from backfit._data.conditioning import Conditioning
from backfit._data.matrix import Matrix
from backfit._data.tallies import Range, Tally
from backfit._data.types import Floats, inner


class Design(NamedTuple):
    """The parametric basis and the penalized ones, at whatever rows."""

    terms: tuple[ModelTerm, ...]
    conditioning: Conditioning
    bases: Sequence[Basis]

    def at(self, problem: Problem) -> Matrix:
        points = problem.points
        head = Layout(problem, self.terms).matrix(points, with_lines=False)
        blocks = [basis.block(points) for basis in self.bases]
        return Matrix(
            [*self.conditioning.basis(head.pieces), *blocks], points.size, problem.threads
        )

    def tally(
        self,
        coef: Floats,
        move: tuple[Floats, float] | None,
        edges: Edges | None,
        problem: Problem,
    ) -> Tally:
        """The working model at `coef`: its cross-products, or given `edges` its binned residuals.

        `move` is the step that led there, and the typical size of eta.
        """
        design, threads = self.at(problem), problem.threads
        eta = design.times(coef)
        if problem.offset is not None:
            eta += problem.offset
        deviance, w, residual = problem.native().evaluate(eta, threads)
        if not math.isfinite(deviance):
            return {"deviance": math.inf}
        weighted, weights = w * eta, problem.prior if problem.is_least_squares else w
        found: Tally = {
            "deviance": deviance,
            "moments": np.array([w.sum(), weighted.sum(), inner(weighted, eta)]),
        }
        if move is not None:
            found["move"] = Range.of(design.times(move[0]) / (np.abs(eta) + move[1]))
        if edges is not None:
            found["pearson"] = inner(w * residual, residual)
            return found | edges.tally(problem, weights, residual)
        return found | cross_products(design, weights, residual, threads)


def cross_products(design: Matrix, w: Floats | None, r: Floats, threads: int) -> Tally:
    """X'WX, X'Wr and r'Wr."""
    sums = design.native().gather(w, r, threads)
    return dict(zip(("gram", "score", "pearson"), sums, strict=True))


class ChunkScorer:
    """The methods from `evaluate` on are those of the core's `Scorable`."""

    def __init__(self, passes: Passes, design: Design, rows: int, edges: Edges) -> None:
        """`rows` are those that count in a criterion."""
        self._passes, self._design, self._edges = passes, design, edges
        sums: Tally = {}  # of the last pass
        self._problem, self._sums = passes.problem, sums
        self.solver = PenalizedSolver(
            design.conditioning.width,
            design.bases,
            self._problem,
            rows,
            lambda *_: (sums["gram"], sums["score"], sums["pearson"]),
        )
        self._steps, self._typical = 0, 1.0
        none: Floats = np.empty(0)
        self._theta = self._old = self._unhalved = self._last_step = none

    def run(self, start: Floats) -> Scored:
        """Fit from these coordinates. The result holds no rows."""
        self._theta, rows, none = start, self._passes.rows, np.empty(0)
        deviance, steps, converged = _core.score_model(
            self, rows, self._problem.is_least_squares, tolerance_for(rows), MOST_STEPS
        )
        return Scored(self._theta, [], none, none, none, deviance, steps, steps, converged)

    def step_with(self, sums: Tally) -> Floats:
        """The coordinates that fit a working response, given its cross-products."""
        self._sums.update(sums)
        return self.solver.restart(np.empty(0), np.empty(0), np.zeros(self.solver.size))

    def residuals(self) -> Tally:
        """At the fit, with a table for each part."""
        return self._pass(None, self._edges) if "gram" in self._sums else self._sums

    def _pass(self, move: tuple[Floats, float] | None, edges: Edges | None) -> Tally:
        coef = self.solver.expand(self._theta)
        return self._passes.total(partial(self._design.tally, coef, move, edges))

    def evaluate(self) -> float:
        is_done = self._problem.is_least_squares and self._steps > 0
        has_moved = self._steps > 0 and not is_done
        move = (self.solver.expand(self._theta - self._old), self._typical) if has_moved else None
        found = self._pass(move, self._edges if is_done else None)
        self._sums.clear()
        self._sums.update(found)
        return float(found["deviance"])

    def size(self) -> float:
        return float(self._sums["moments"][2])

    def solve(self) -> None:
        mass, _, size = self._sums["moments"]
        self._typical = math.sqrt((size + abs(self._sums["deviance"])) / mass) + 1e-300
        self._old, self._steps = self._theta, self._steps + 1
        self._theta = self._old + self.solver.restart(np.empty(0), np.empty(0), self._old)

    def penalty(self, of_old: bool) -> float:
        return self.solver.penalty(self._old if of_old else self._theta)

    def measure(self) -> tuple[float, float, float]:
        step, last = self.solver.expand(self._theta - self._old), self._last_step
        weighted, self._last_step = self._sums["gram"] @ step, step
        return (
            self._sums["move"].size,
            inner(weighted, step),
            inner(weighted, last) if len(last) else 0,
        )

    def halve(self) -> None:
        self._unhalved, self._theta = self._theta, (self._theta + self._old) / 2

    def undo_halving(self) -> None:
        self._theta = self._unhalved

    def revert(self) -> None:
        self._theta = self._old
