"""Runs the core's scoring loop, for either route."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.bases import Basis
from backfit._additive.binned import BinnedDesign, BinnedSums
from backfit._additive.model import Curve, Expansion, Problem, Solution
from backfit._additive.solver import PenalizedSolver
from backfit._data.conditioning import Conditioning
from backfit._data.matrix import Matrix
from backfit._data.types import Flags, Floats, weighted_mean
from backfit._families.distribution import Distribution
from backfit._families.links import Link

Progress = Callable[[], object] | None

MOST_STEPS, _MOST_TAPERED_STEPS = 100, 500


class Scored(NamedTuple):
    """The core's result. A curve is its sites, their weights, values, slopes, and lam."""

    coef: Floats
    curves: list[Any]
    eta: Floats
    w: Floats
    residual: Floats
    deviance: float
    steps: int
    sweeps: int
    converged: bool

    def solution(
        self,
        coef: Floats,
        is_aliased: Flags,
        curves: dict[int, Curve],
        expansions: dict[int, Expansion],
        family: Distribution,
    ) -> Solution:
        """The working model, with its estimates as a route has rewritten them by term."""
        estimates: dict[str, Any] = {"coef": coef, "is_aliased": is_aliased, "curves": curves}
        return Solution(**(self._asdict() | estimates), expansions=expansions, family=family)


class Scorer:
    """A design of parametric columns and penalized bases, ready to be fitted."""

    def __init__(
        self,
        problem: Problem,
        columns: Matrix,
        conditioning: Conditioning,
        bases: Sequence[Basis],
        sums: BinnedSums | None = None,
    ) -> None:
        self._problem, self._bases, self._conditioning = problem, bases, conditioning
        self._binned = None if sums is None else BinnedDesign(sums, bases)
        self.head = (
            Matrix(conditioning.basis(columns.pieces), columns.size, problem.threads)
            if sums is None
            else sums.head
        )
        blocks = [basis.block(problem.points) for basis in bases]
        self._design = Matrix([*self.head.pieces, *blocks], columns.size, problem.threads)
        self._likelihood = problem.native()
        self.solver = self._new_solver() if bases or problem.coupling is not None else None

    def _new_solver(self) -> PenalizedSolver:
        problem = self._problem
        is_marginal = problem.df_rule == "marginal" and any(
            b.shape.df is not None for b in self._bases
        )
        unit_gram = self._design.gram(None) if is_marginal else None
        design, binned = self._design, self._binned  # Holding self would make a reference cycle.

        def gather(w: Floats, residual: Floats, is_first: bool) -> tuple[Floats, Floats, float]:
            is_fixed = problem.is_least_squares
            weights = problem.prior if is_fixed else w
            if binned is not None:
                return binned.gather(weights, residual, is_fixed, is_first, problem.threads)
            return design.native().gather(weights, residual, problem.threads)

        excess = None
        if problem.coupling is not None:
            excess = partial(problem.coupling.excess, self._likelihood, design, is_rough=True)
        return PenalizedSolver(
            self.head.width,
            self._bases,
            problem,
            problem.effective_rows,
            gather,
            unit_gram,
            binned is not None,
            excess,
        )

    def step_from(self, earlier: Scored) -> Floats:
        """Coefficients from one scoring step at an earlier fit, on whatever basis."""
        problem, solver = self._problem, self.solver
        assert solver is not None
        z = earlier.eta - (0 if problem.offset is None else problem.offset)
        if isinstance(own := self._likelihood, _core.CoupledLikelihood):
            own.evaluate(earlier.eta, problem.threads)
            z = own.times(z, problem.threads) / earlier.w
        return solver.restart(earlier.w, z + earlier.residual, np.zeros(solver.size))

    def run(
        self,
        plans: Sequence[_core.SmootherPlan],
        tolerance: float,
        progress: Progress,
        start: Floats | None = None,
    ) -> Scored:
        """Fit from `start`, or from a constant if that is None or outside the family's domain."""
        problem = self._problem

        def fit(coef: Floats) -> Scored:
            steps = MOST_STEPS if math.isinf(problem.cut) else _MOST_TAPERED_STEPS
            given = (
                self._design.native(),
                plans,
                self._likelihood,
                problem.offset,
                self.solver,
                coef,
            )
            settings = problem.is_modified, tolerance, steps, progress, problem.threads
            return Scored(**_core.fit_additive(*(given + settings)))

        if start is not None:
            with contextlib.suppress(_core.OutsideDomain):
                return fit(start)
        constant = constant_start(problem, self.head, self._conditioning)
        return fit(
            np.append(
                constant, np.zeros(0 if self.solver is None else self.solver.size - len(constant))
            )
        )


def gram_with_ones(design: Matrix) -> Floats:
    """The cross-products of a column of ones and the design."""
    return Matrix([np.ones(design.size), *design.pieces], design.size, 1).gram(None)


def constant_start(
    problem: Problem,
    design: Matrix,
    basis: Conditioning,
    products: Callable[[Matrix], Floats] = gram_with_ones,
) -> Floats:
    """Coefficients that give a constant inside the family's domain, as nearly as they can."""
    if problem.coupling is not None:
        return np.zeros(design.width)
    family, y, offset = problem.family, problem.y, problem.offset
    link = family.native()[0]
    mean = float(y[0]) if y.min() == y.max() else weighted_mean(y, problem.prior)
    if isinstance(family.link, Link):
        family.link._check_at(mean)
    if problem.has_intercept:
        unit = np.eye(1, design.width)[0] / (1 if basis.rotation is None else basis.rotation[0, 0])
    else:
        gram = products(design)
        unit = np.linalg.solve(gram[1:, 1:], gram[1:, 0])
    shifts = (
        [0.0]
        if offset is None
        else [weighted_mean(offset, problem.prior), offset.min(), offset.max()]
    )
    constant = np.ones(1) if problem.has_intercept and offset is None else design.times(unit)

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
