"""From a sample to the solution of a likelihood that has no constant."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._additive import (
    FUNCTIONS,
    Coupling,
    Effects,
    Layout,
    Problem,
    Progress,
    Solution,
    find_doubts,
    fit_model,
    set_up_model,
)
from backfit._data.conditioning import condition
from backfit._data.matrix import Matrix
from backfit._data.sample import Sample, read_sample
from backfit._data.settings import check_choice, check_flag, thread_count
from backfit._data.types import Floats, Ints
from backfit._data.warnings import ConvergenceWarning, SeparationWarning, announce
from backfit._families.distribution import Distribution
from backfit._gam.additive_fit import GamState
from backfit._inference.quadratic import whiten
from backfit._inference.resampling import Observed, take
from backfit._report.extras import progress_counter


class Settings(NamedTuple):
    """Those that the three functions share with `gam`."""

    missing: str
    select: str
    shrink: bool
    exact: bool
    progress: bool
    threads: int | None

    def read(
        self, model: Any, data: Any, y: Any, weights: Any, offset: Any, **extras: Any
    ) -> Sample:
        """Check the settings and the data."""
        check_choice("missing", self.missing, ("raise", "drop", "mean"))
        check_choice("select", self.select, ("reml", "aic", "cp"))
        for flag in ("shrink", "exact", "progress"):
            check_flag(flag, getattr(self, flag))
        thread_count(self.threads)
        return read_sample(model, data, y, weights, offset, self.missing, FUNCTIONS, extras=extras)

    def fit(
        self, sample: Sample, name: str, y: Floats, coupling: Coupling, idle_y: Floats | None
    ) -> GamState:
        """The model always has an intercept, which only holds the level of the predictor still."""
        offset, family = sample.reader.offset(sample.points), Distribution(name, 1.0, "log", 1.0)
        given = sample.points, y, sample.weights, offset, family, True, "final", True
        problem = Problem(*given, self.threads, self.select, self.exact, coupling)
        layout = set_up_model(sample.terms, problem, self.shrink)
        observed = Observed(y, sample.weights, sample.rows, idle_y, tuple(sample.doubts))
        with progress_counter(self.progress, "Fitting", "passes") as advance:
            observed, solution = solved(observed, layout, advance)
        announce(observed.doubts)
        rest = sample.reader, sample.idle, sample.response_name
        return GamState(observed, problem, layout.terms, solution, *rest)


def in_order(sample: Sample, order: Ints) -> Sample:
    """With the fitted rows rearranged. Results still follow the caller's."""
    used = order if sample.rows.used is None else sample.rows.used[order]
    return sample._replace(
        points=sample.points.take(order),
        response=sample.response.take(order),
        weights=take(sample.weights, order),
        rows=sample.rows._replace(used=used),
    )


def solved(observed: Observed, layout: Layout, progress: Progress) -> tuple[Observed, Any]:
    """The solution, and `observed` with any doubts about it."""
    _check_seen(layout)
    solution = fit_model(layout, progress)
    offset = 0 if layout.problem.offset is None else layout.problem.offset
    if solution.deviance <= 1e-12 and np.ptp(solution.eta - offset) > 100:
        # The score has only rounded to zero, and separation is the cause of any unsettled search.
        kept = tuple(d for d in solution.doubts if not isinstance(d, ConvergenceWarning))
        solution = solution._replace(converged=False, doubts=kept)
    doubts = *find_doubts(layout, solution), *_near_separation(layout, solution)
    return observed._replace(doubts=(*observed.doubts, *doubts)), solution


def _near_separation(layout: Layout, solution: Solution) -> list[SeparationWarning]:
    """A penalty can stop effects that would run to infinity, and the fit then converges.

    A row whose outcome is in doubt adds about 1 to the deviance or more. So with less deviance
    than df, fewer rows inform the fit than it has parameters. Separation can take the df to 0.
    """
    problem, deviance = layout.problem, solution.deviance
    offset = np.zeros(len(problem.y)) if problem.offset is None else problem.offset
    if not solution.converged or np.ptp(solution.eta - offset) <= 10:
        return []
    null = problem.native().evaluate(offset, problem.threads)[0]
    if deviance > 0.1 * null or deviance > max(sum(Effects(layout, solution).dfs), 1):
        return []
    text = (
        f"Near separation: the deviance is only {deviance:.3g} out of {null:.3g}, so the "
        "terms all but determine the response. The sizes of the effects, their standard errors and "
        "tests mean little. Use fewer df, or drop the terms concerned."
    )
    return [SeparationWarning(text)]


def _check_seen(layout: Layout) -> None:
    """Refuse a parametric effect that the rows determine, but the likelihood does not see."""
    problem, matrix = layout.problem, layout.matrix(layout.problem.points)
    if problem.family.name == "ordinal" or matrix.width == 1:
        return
    conditioning = condition(matrix, layout.centres, problem.prior, layout.columns_of(()))
    basis = Matrix(conditioning.basis(matrix.pieces), matrix.size, problem.threads)
    information = problem.information(np.zeros(matrix.size), np.ones(matrix.size))
    axes = whiten(basis.gram(problem.prior), np.empty((basis.width, 0)))
    gram = basis.gram(information.w) - information.gram_correction(basis)
    values, vectors = np.linalg.eigh(axes.T @ gram @ axes)
    if values[0] > 1e-13 * values[-1]:
        return
    coef = conditioning.coefficients(axes @ vectors[:, 0])
    parts = [matrix.times(coef * layout.columns_of([j])).std() for j in range(len(layout.terms))]
    where = "set" if problem.family.name == "matched" else "risk set"
    raise ValueError(
        f"{layout.terms[int(np.argmax(parts))].label} has an effect that is constant within every "
        f"{where}, so it cannot be estimated. Drop it; it can still stand in an interaction, as g "
        "does in x + x:g."
    )
