"""Runs the core's scoring loop over rows in memory, with or without backfitted smoothers."""

from __future__ import annotations

import contextlib
import math
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.design import ModelDesign
from backfit._additive.fitting.penalized_step import PenalizedStep, SumsAccess
from backfit._additive.model import Problem
from backfit._additive.solution import SmootherEstimate, Solution
from backfit._additive.terms.basis import BasisEstimate
from backfit._data.matrix import Matrix, Sums
from backfit._data.types import Flags, Floats, weighted_mean
from backfit._families.distribution import Distribution
from backfit._families.links import Link

Progress = Callable[[], object] | None

MOST_STEPS, _MOST_TAPERED_STEPS = 100, 500


class Scored(NamedTuple):
    """The end of the scoring loop. A curve is its sites, their weights, values, slopes, and lam."""

    coef: Floats
    curves: list[Any]
    eta: Floats
    w: Floats
    residual: Floats
    deviance: float
    steps: int
    sweeps: int
    converged: bool
    family: Distribution  # with any shape filled in

    def solution(
        self,
        coef: Floats,
        is_aliased: Flags,
        curves: dict[int, SmootherEstimate],
        bases: dict[int, BasisEstimate],
    ) -> Solution:
        """The working model, with its estimates as they have been rewritten by term."""
        solution = Solution(coef, is_aliased, curves, bases, *self[2:])
        return solution._replace(doubts=self.family.shape_doubts())


class RowScorer:
    """A design at rows in memory, ready to be fitted."""

    def __init__(
        self,
        design: ModelDesign,
        problem: Problem,
        matrix: Matrix,
        binned: Collection[int] = (),
        kept: _core.CoarseTables | None = None,
    ) -> None:
        """`matrix` is the design at the rows, in which the terms in `binned` have coarse codes.

        Their tables under the prior weights are `kept` from one design to the next.
        """
        self._design, self._problem, self._matrix = design, problem, matrix
        self._native, self._likelihood = matrix.native(), problem.native()
        self.step: PenalizedStep | None = None  # Least squares needs none.
        if design.bases or problem.coupling is not None:
            self.step = PenalizedStep(design, problem, self._access(binned, kept))

    def _access(self, binned: Collection[int], kept: _core.CoarseTables | None) -> SumsAccess:
        # The function must not hold self, which would make a reference cycle.
        problem, native, whole = self._problem, self._native, list[Sums]()

        def gather(w: Floats, residual: Floats, is_first: bool) -> Sums:
            weights, tables = (problem.prior, kept) if problem.is_least_squares else (w, None)
            detail = "score" if whole else "coarse" if binned and is_first else "full"
            sums = Sums(*native.gather(weights, residual, problem.threads, detail, tables))
            if whole:
                return whole[0]._replace(score=sums.score, rss=sums.rss)
            if problem.is_least_squares and detail == "full":
                whole.append(sums)
            return sums

        access = SumsAccess(gather, problem.effective_rows, binned)
        has_df = any(basis.df is not None for basis, _ in self._design.bases.values())
        if has_df and problem.df_rule == "marginal":
            access = access._replace(unit_gram=self._matrix.gram(None))
        if problem.coupling is None:
            return access
        own = problem.coupling.gram_correction
        return access._replace(
            gram_correction=partial(own, self._likelihood, self._matrix, is_rough=True)
        )

    def start_from(self, earlier: Scored) -> Floats:
        """Coordinates from one scoring step at an earlier fit, on whatever knots."""
        problem, step = self._problem, self.step
        assert step is not None
        z = earlier.eta - (0 if problem.offset is None else problem.offset)
        if isinstance(own := self._likelihood, _core.CoupledLikelihood):
            own.evaluate(earlier.eta, problem.threads)
            z = own.times(z, problem.threads) / earlier.w
        return step.restart(earlier.w, z + earlier.residual, np.zeros(step.size))

    def run(
        self,
        start: Floats | None,
        tolerance: float,
        progress: Progress,
        plans: Sequence[_core.SmootherPlan] = (),
    ) -> Scored:
        """Fit from `start`, or from a constant if that is None or outside the family's domain."""
        if start is not None:
            with contextlib.suppress(_core.OutsideDomain):
                return self._run_from(start, tolerance, progress, plans)
        design = self._design._replace(bases={}, group_term=None)
        constant = constant_start(self._problem, design, lambda job: job(self._problem))
        size = len(constant) if self.step is None else self.step.size
        return self._run_from(
            np.pad(constant, (0, size - len(constant))), tolerance, progress, plans
        )

    def _run_from(
        self,
        start: Floats,
        tolerance: float,
        progress: Progress,
        plans: Sequence[_core.SmootherPlan],
    ) -> Scored:
        problem, likelihood = self._problem, self._likelihood
        shape = _ShapeUpdates(problem) if problem.family.estimates_shape else None
        if shape is not None:
            likelihood = _core.Reshaped(shape.problem.native(), shape.update)
        steps = MOST_STEPS if math.isinf(problem.cut) else _MOST_TAPERED_STEPS
        given = self._native, plans, likelihood, problem.offset, self.step, start
        try:
            found = _core.fit_additive(
                *given, problem.is_modified, tolerance, steps, progress, problem.threads
            )
        except BaseException as error:
            # The callbacks' frames hold views of memory that is now freed, which a debugger reads.
            traceback.clear_frames(error.__traceback__)
            raise
        if shape is not None:  # A further run goes on from this shape.
            self._problem = shape.problem
        return Scored(**found, family=self._problem.family)


class _ShapeUpdates:
    """Moves a family's shape to its best value after each scoring step.

    The shape is nearly orthogonal to the mean, so the two settle together.
    """

    def __init__(self, problem: Problem) -> None:
        self._estimator = problem.family.shape_estimator(problem.y, problem.prior)
        self.problem = problem
        self._take(problem.family.shape or self._estimator.first_guess())

    def update(self, eta: Floats) -> _core.Likelihood | None:
        """The likelihood at a better shape, or None if the present one will do."""
        mean = self.problem.family.mean(eta, self.problem.threads)
        best = self._estimator.update(mean, self._shape)
        if self._estimator.has_settled(self._shape, best, mean):
            return None
        self._take(best)
        return self.problem.native()

    def _take(self, shape: float) -> None:
        self._shape = shape
        self.problem = self.problem._replace(family=self.problem.family._replace(shape=shape))


def _gram_with_ones(design: ModelDesign, problem: Problem) -> dict[Any, Floats]:
    matrix = design.at(problem)
    return {"gram": Matrix([np.ones(matrix.size), *matrix.pieces], matrix.size, 1).gram(None)}


def constant_start(
    problem: Problem, design: ModelDesign, total: Callable[[Callable[[Problem], Any]], Any]
) -> Floats:
    """Coefficients that give a constant inside the family's domain, as nearly as they can.

    The design has only parametric columns, and `total` adds up a job over all the rows.
    """
    conditioning = design.conditioning
    if problem.coupling is not None:
        return np.zeros(conditioning.width)
    family, y, offset = problem.family, problem.y, problem.offset
    link = family.native()[0]
    mean = float(y[0]) if y.min() == y.max() else weighted_mean(y, problem.prior)
    if isinstance(family.link, Link):
        family.link._check_at(mean)
    constant: Floats
    if problem.has_intercept:
        unit = np.eye(1, conditioning.width)[0]
        unit /= 1 if conditioning.rotation is None else conditioning.rotation[0, 0]
        constant = np.ones(1 if offset is None else len(y))
    else:
        gram = total(partial(_gram_with_ones, design))["gram"]
        unit = np.linalg.solve(gram[1:, 1:], gram[1:, 0])
        constant = design.at(problem).times(unit)
    shifts = (
        [0.0]
        if offset is None
        else [weighted_mean(offset, problem.prior), offset.min(), offset.max()]
    )

    def guesses() -> Iterator[float]:
        if math.isfinite(problem.cut) and not family.is_proportion:
            yield float(np.median(y))
        yield mean
        # That may lie on the edge of the domain, or outside that of the link.
        yield from (float(np.abs(y).mean()), 0.5)

    for guess in guesses():
        for shift in shifts:
            level = link.link(guess) - shift
            if not math.isfinite(level):
                continue
            eta = level * constant + (0 if offset is None else offset)
            if np.isfinite(family.deviances(y[: len(eta)], eta, 1)).all():
                return np.asarray(level * unit)
    raise ValueError(
        f"No constant is a valid start for the {family.name} family with the {family.link_name} "
        "link. Check the response and the offset, or use another link."
    )
