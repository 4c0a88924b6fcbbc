"""For rows in memory, picks the route to a fit: over sums, by backfitting, or by both in turn."""

from __future__ import annotations

import math

from backfit._additive.fitting.backfitting import backfit_rows
from backfit._additive.fitting.over_sums import FitOverSums, knot_doubts
from backfit._additive.fitting.pilot_splines import (
    chosen_on_residuals,
    chosen_smoother,
    has_full_df,
    is_plain_spline,
    pilot_basis,
)
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.rows.memory import RowsInMemory
from backfit._additive.solution import Solution
from backfit._additive.terms.basis import SizedBasis
from backfit._data.types import Floats
from backfit._data.warnings import ConvergenceWarning
from backfit._smoothers.base import EXACT_ROWS, Smoother
from backfit._smoothers.spline import Spline

_BACKFITTED_ROWS = 5000  # Up to here, with nothing to choose, the exact route is also the faster.
_SURFACE_ROUNDS = 3
_BOUND_ROUNDS = 100


def solve(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress = None) -> Solution:
    """Fit the terms, and the shape of a negative binomial if it is not given."""
    smoothers = {j: term.smoother for j, term in enumerate(terms) if term.smoother is not None}
    needs_basis = (t.is_automatic or t.basis is not None or has_full_df(t, problem) for t in terms)
    if not any(needs_basis) and (
        _wants_rows(problem, terms) or len(problem.y) <= _BACKFITTED_ROWS or not smoothers
    ):
        return backfit_rows(Layout(problem, terms), smoothers, {}, progress)

    # A smoother of several predictors has no pilot spline. Its last curve does.
    surfaces = [j for j in smoothers if terms[j].width > 1]
    layout, held = Layout(problem, terms), dict[int, Floats]()
    is_direct = len(terms) == 1 and problem.is_least_squares
    alternates = surfaces and any(term.is_automatic for term in terms) and not is_direct
    for _ in range(_SURFACE_ROUNDS if alternates else 1):
        solution = _after_pilot_fit(layout, surfaces, held, progress)
        held = {j: layout.curves_at(j, solution.curves[j], problem.points)[0] for j in surfaces}
    return solution


def _wants_rows(problem: Problem, terms: tuple[ModelTerm, ...]) -> bool:
    are_splines = all(t.smoother is None or is_plain_spline(t.smoother) for t in terms)
    return problem.is_exact or len(problem.y) <= EXACT_ROWS or not are_splines


def _after_pilot_fit(
    layout: Layout, surfaces: list[int], held: dict[int, Floats], progress: Progress
) -> Solution:
    """Choose all smoothness over cross-products, then backfit if that fit will not do."""
    problem, terms = layout.problem, layout.terms
    wants_rows = _wants_rows(problem, terms)
    flat = tuple(t._replace(smoother=None) if j in surfaces else t for j, t in enumerate(terms))
    shifted = problem
    if held:
        offsets = [*held.values(), *([] if problem.offset is None else [problem.offset])]
        shifted = problem._replace(offset=sum(offsets[1:], offsets[0]))
    pilots = {j: basis for j, term in enumerate(flat) if (basis := pilot_basis(term, problem))}
    unmet: list[int] = []
    if pilots:
        over_sums = FitOverSums(RowsInMemory(shifted), flat, pilots, progress)
        solution, unmet = over_sums.solution, over_sums.unmet
    else:
        solution = solve(shifted, flat, progress)
    labels = [terms[j].label for j in unmet if terms[j].is_automatic or terms[j].basis]
    doubts = solution.doubts + knot_doubts(labels)
    indices = [j for j, term in enumerate(terms) if term.smoother is not None]
    if not ((wants_rows or unmet) and (indices or any(b.can_be_exact for b in pilots.values()))):
        return solution._replace(doubts=doubts)

    # The smoothing parameters stand; backfitting removes the error of the reduced bases.
    smoothers: dict[int, Smoother] = {}
    for j in indices:
        smoothers[j], more = chosen_smoother(layout, j, solution, held.get(j, 0.0))
        doubts += tuple(type(doubt)(f"{terms[j].label}: {doubt}") for doubt in more)
    bases = {}
    for j, estimate in solution.bases.items():
        if (basis := terms[j].basis) is not None:
            blocks = (
                over_sums.planners[j].sized(is_exact=True).blocks if wants_rows else estimate.blocks
            )
            chosen = basis if basis.df is not None else basis.with_lams(estimate.all_lams)
            bases[j] = SizedBasis(chosen, blocks)

    has_settled = solution.converged or not any(
        term.is_automatic or has_full_df(term, problem) for term in terms
    )
    own = Layout(problem._replace(family=solution.family), terms)
    solution = _backfit(own, smoothers, bases, progress)
    if solution.converged and not has_settled:
        text = (
            "The smoothing parameters did not settle, so the terms may not have the df that were "
            "asked for or that suit the data. Look for a far outlier in a predictor, or give lam=."
        )
        doubts += (ConvergenceWarning(text),)
    return solution._replace(doubts=tuple({str(d): d for d in doubts + solution.doubts}.values()))


def _backfit(
    layout: Layout, smoothers: dict[int, Smoother], bases: dict[int, SizedBasis], progress: Progress
) -> Solution:
    """A spline under a bound is retuned until the model's residuals meet that."""
    asked = {j: layout.terms[j].smoother for j in smoothers}
    bounded = [j for j, own in asked.items() if isinstance(own, Spline) and own.max_rss is not None]
    for _ in range(_BOUND_ROUNDS):
        solution = backfit_rows(layout, smoothers, bases, progress)
        retuned = {j: chosen_on_residuals(layout, j, solution)[0] for j in bounded}
        if all(
            math.isclose(new._value, smoothers[j]._value, rel_tol=1e-6)
            for j, new in retuned.items()
        ):
            return solution
        smoothers = smoothers | retuned
    return solution._replace(doubts=(ConvergenceWarning("The fit does not quite meet max_rss."),))
