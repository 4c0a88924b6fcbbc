"""Statistics of an additive model that take further fits."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from backfit._additive.fitting.route_choice import solve
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.solution import Solution
from backfit._data.types import Floats, Ints, inner, weighted_mean
from backfit._families.distribution import resolve_family
from backfit._inference.criteria import ratio
from backfit._inference.resampling import take
from backfit._smoothers.base import EXACT_ROWS
from backfit._smoothers.copies import first_copies, for_more_rows, uses_criterion
from backfit._smoothers.spline import Spline


def _at_fixed_shape(problem: Problem) -> Problem:
    return problem._replace(family=problem.family._replace(estimates_shape=False))


def at_fixed_smoothing(terms: tuple[ModelTerm, ...], solution: Solution) -> tuple[ModelTerm, ...]:
    """The terms with the smoothing parameters of the solution."""
    fixed = list(terms)
    for j, curve in solution.curves.items():
        fixed[j] = terms[j]._replace(smoother=curve.smoother)
    for j, estimate in solution.bases.items():
        if (basis := terms[j].basis) is None:
            fixed[j] = terms[j]._replace(smoother=Spline(lam=estimate.all_lams[0]))
        else:
            fixed[j] = terms[j]._replace(basis=basis.with_lams(estimate.all_lams))
    return tuple(fixed)


def with_chosen_smoothing(
    terms: tuple[ModelTerm, ...], solution: Solution
) -> tuple[ModelTerm, ...]:
    """The same for the automatic terms alone."""
    pairs = zip(terms, at_fixed_smoothing(terms, solution), strict=True)
    return tuple(chosen if term.is_automatic else term for term, chosen in pairs)


def chosen_without_copies(
    problem: Problem,
    terms: tuple[ModelTerm, ...],
    rows: Ints | None,
    fit: Callable[[Problem], Solution],
) -> tuple[ModelTerm, ...]:
    """The terms for a problem that holds those rows of the data, some of them repeated.

    Copies mislead the criteria into interpolating, except for REML on a reduced basis.
    """
    judged = [
        j
        for j, term in enumerate(terms)
        if (term.is_automatic if term.smoother is None else uses_criterion(term.smoother))
    ]
    own = (terms[j].smoother for j in judged)
    is_safe = problem.select == "reml" and all(s is None or s == Spline() for s in own)
    if is_safe or not judged or (first := first_copies(rows)) is None:
        return terms
    chosen = at_fixed_smoothing(terms, fit(on_rows(problem, first)))
    factor, found = len(problem.y) / len(first), list(terms)
    for j in judged:
        smoother, basis = chosen[j].smoother, chosen[j].basis
        if smoother is not None:
            found[j] = terms[j]._replace(smoother=for_more_rows(smoother, factor))
        elif basis is not None and basis.lam is not None:
            found[j] = terms[j]._replace(basis=basis.with_lams([v * factor for v in basis.lam]))
    return tuple(found)


def on_rows(problem: Problem, rows: Ints | None) -> Problem:
    """The problem on some of its rows."""
    return problem._replace(
        points=problem.points.take(rows),
        y=take(problem.y, rows),
        prior=take(problem.prior, rows),
        offset=take(problem.offset, rows),
    )


def null_deviance(problem: Problem) -> float:
    """The deviance of the intercept and the offset alone."""
    if problem.offset is None and problem.y.min() == problem.y.max():
        return 0.0
    if problem.offset is None and math.isinf(problem.cut):  # The fit is the mean, under any link.
        mean = np.full(len(problem.y), weighted_mean(problem.y, problem.prior))
        deviances = problem.family.native()[1].evaluate(problem.y, mean, 1 - mean)[1]
        found = float(deviances.sum()) if problem.prior is None else inner(problem.prior, deviances)
        if math.isfinite(found):
            return found
    return solve(_at_fixed_shape(problem)._replace(has_intercept=True), ()).deviance


def deleted_deviance(
    problem: Problem, terms: tuple[ModelTerm, ...], solution: Solution, leverage: Floats
) -> float:
    """The sum over rows of each one's deviance under the fit without it."""
    size = len(problem.y)
    prior = np.ones(size) if problem.prior is None else problem.prior
    if leverage.max() > 1 - 1e-10:
        return math.nan
    if size > EXACT_ROWS or solution.bases or solution.tapered:
        eta = solution.eta - solution.residual * ratio(leverage, 1 - leverage)
    else:
        problem, fixed = _at_fixed_shape(problem), at_fixed_smoothing(terms, solution)
        # A negligible weight keeps the row's knot and window, and gives it a prediction.
        fades = np.where(np.eye(size), 1e-20, 1)
        eta = np.array(
            [solve(problem._replace(prior=prior * f), fixed).eta[i] for i, f in enumerate(fades)]
        )
    return inner(prior, problem.family.deviances(problem.y, eta, problem.threads))


def fit_without(layout: Layout, solution: Solution, j: int, response: Floats) -> Floats:
    """The fit to another response by all terms but j, at the final weights and smoothing."""
    terms = at_fixed_smoothing(layout.terms, solution)
    problem = layout.problem._replace(
        y=response,
        prior=solution.w,
        offset=None,
        family=resolve_family("gaussian", None),
        coupling=None,
    )
    return solve(problem, terms[:j] + terms[j + 1 :]).eta
