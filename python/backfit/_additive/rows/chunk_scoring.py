"""A model over chunks, as the core's scoring loop takes it: each evaluation is a pass."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.design import ModelDesign
from backfit._additive.fitting.penalized_step import PenalizedStep, SumsAccess
from backfit._additive.fitting.scoring import MOST_STEPS, Progress, Scored, constant_start
from backfit._additive.model import Problem
from backfit._additive.rows.bins import BinPlan, Part
from backfit._additive.rows.source import RowSource
from backfit._additive.terms.basis import NoiseLevel
from backfit._data.histogram import Histogram
from backfit._data.tallies import Range, Tally
from backfit._data.types import Floats, inner

_NO_ROWS: Floats = np.empty(0)


class _Evaluation(NamedTuple):
    """The working model at some coefficients, as a job for each chunk."""

    design: ModelDesign
    coef: Floats
    move: tuple[Floats, float] | None  # the step that led there, and the typical size of eta
    bins: BinPlan | None  # If given, the residuals are binned, and no cross-products are taken.

    def tally(self, problem: Problem) -> Tally:
        matrix = self.design.at(problem)
        eta = matrix.times(self.coef)
        if problem.offset is not None:
            eta += problem.offset
        deviance, w, residual = problem.native().evaluate(eta, problem.threads)
        if not math.isfinite(deviance):
            return {"deviance": math.inf}
        weighted, weights = w * eta, problem.prior if problem.is_least_squares else w
        found: Tally = {
            "deviance": deviance,
            "moments": np.array([w.sum(), weighted.sum(), inner(weighted, eta)]),
        }
        if self.move is not None:
            found["move"] = Range.of(matrix.times(self.move[0]) / (np.abs(eta) + self.move[1]))
        if self.bins is None:
            return found | {"sums": matrix.gather(weights, residual)}
        found["pearson"] = inner(w * residual, residual)
        return found | self.bins.tally(problem, weights, residual)


def _working_sums(
    earlier: ModelDesign, coef: Floats, design: ModelDesign, problem: Problem
) -> Tally:
    """The cross-products of a design with the working response of an earlier fit."""
    z = earlier.at(problem).times(coef)
    eta = z if problem.offset is None else z + problem.offset
    _, w, residual = problem.native().evaluate(eta, problem.threads)
    return {"sums": design.at(problem).gather(w, z + residual)}


class ChunkScorer:
    """The methods from `evaluate` on are those of the core's `Scorable`."""

    def __init__(
        self,
        source: RowSource,
        design: ModelDesign,
        growing: BinPlan,
        rows: int,
        earlier: ChunkScorer | None,
    ) -> None:
        """It starts from an `earlier` fit on other knots, if there is one."""
        self._total, self._problem, self._rows = source.total, source.problem, source.rows
        self._design, self._growing = design, growing
        last: Tally = {}  # what the last pass found
        self._last, self._steps, self._typical = last, 0, 1.0
        self.step = PenalizedStep(design, source.problem, SumsAccess(lambda *_: last["sums"], rows))
        self._theta = self._old = self._unhalved = self._last_move = _NO_ROWS
        if earlier is not None:
            self.step.resume(earlier.step)
        if earlier is not None and not self._problem.is_least_squares:
            coef = earlier.step.expand(earlier._theta)
            last.update(self._total(partial(_working_sums, earlier._design, coef, design)))
            self._theta = self.step.restart(_NO_ROWS, _NO_ROWS, np.zeros(self.step.size))
            last.clear()

    def fit(self, tolerance: float, progress: Progress) -> None:
        """The result holds no rows. The source counts the passes itself."""
        if len(self._theta):
            with contextlib.suppress(_core.OutsideDomain):
                return self._run(tolerance)
        parametric = self._design._replace(bases={}, group_term=None)
        constant = constant_start(self._problem, parametric, self._total)
        self._theta = np.pad(constant, (0, self.step.size - len(constant)))
        self._run(tolerance)

    def _run(self, tolerance: float) -> None:
        problem, none = self._problem, _NO_ROWS
        deviance, steps, converged = _core.score_model(
            self, self._rows, problem.is_least_squares, tolerance, MOST_STEPS
        )
        working = none, none, none, deviance
        self.last_fit = Scored(self._theta, [], *working, steps, steps, converged, problem.family)

    def residuals(self) -> tuple[NoiseLevel, Callable[[Part], Histogram]]:
        found = self._pass(None, self._growing) if "sums" in self._last else self._last
        mass, first, second = found["moments"].tolist()
        moments = mass, first / mass, max(second / mass - (first / mass) ** 2, 0.0)
        known, edges = self._problem.family.dispersion, self._growing.edges
        noise = NoiseLevel.of(known, self._rows, found["pearson"], *moments)
        return noise, lambda part: found[part].histogram(*edges[part])

    def _pass(self, move: tuple[Floats, float] | None, bins: BinPlan | None) -> Tally:
        return self._total(
            _Evaluation(self._design, self.step.expand(self._theta), move, bins).tally
        )

    def evaluate(self) -> float:
        if self._last.get("theta") is not self._theta:
            is_done = self._problem.is_least_squares and self._steps > 0
            has_moved = self._steps > 0 and not is_done
            move = (self.step.expand(self._theta - self._old), self._typical) if has_moved else None
            found = self._pass(move, self._growing if is_done else None)
            self._last.clear()
            self._last.update(found | {"theta": self._theta})
        return float(self._last["deviance"])

    def size(self) -> float:
        return float(self._last["moments"][2])

    def solve(self) -> None:
        mass, _, size = self._last["moments"]
        self._typical = math.sqrt((size + abs(self._last["deviance"])) / mass) + 1e-300
        self._old, self._steps = self._theta, self._steps + 1
        self._theta = self._old + self.step.restart(_NO_ROWS, _NO_ROWS, self._old)

    def penalty(self, of_old: bool) -> float:
        return self.step.penalty(self._old if of_old else self._theta)

    def measure(self) -> tuple[float, float, float]:
        move, last = self.step.expand(self._theta - self._old), self._last_move
        weighted, self._last_move = self._last["sums"].gram_times(move, 1), move
        along_last = inner(weighted, last) if len(last) else 0.0
        return self._last["move"].size, inner(weighted, move), along_last

    def halve(self) -> None:
        self._unhalved, self._theta = self._theta, (self._theta + self._old) / 2

    def undo_halving(self) -> None:
        self._theta = self._unhalved

    def revert(self) -> None:
        self._theta = self._old

    def coefficients(self) -> Floats:
        return self._theta

    def penalty_at(self, theta: Floats) -> float:
        return self.step.penalty(theta)

    def move_to(self, theta: Floats) -> None:
        self._theta = theta
