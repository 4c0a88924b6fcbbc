"""Reasons to doubt a fitted additive model."""

from __future__ import annotations

import numpy as np

from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.solution import Solution
from backfit._data.encoders import Levels
from backfit._data.estimability import Estimability, aliasing_doubts
from backfit._data.types import Flags, Floats
from backfit._data.warnings import (
    BoundaryWarning,
    ConvergenceWarning,
    FitWarning,
    SeparationWarning,
)

_LEAST_LAM = 1e-10  # of a random effect, over the mean weight of a level


def find_doubts(layout: Layout, solution: Solution, at_edge: int | None = None) -> list[FitWarning]:
    """Aliasing, separation and non-convergence. `at_edge` is `rows_at_edge`, if that is known."""
    doubts = list(solution.doubts)
    for j, curve in solution.curves.items():
        if curve.site_map.doubt:
            doubts.append(FitWarning(f"{layout.terms[j].label}: {curve.site_map.doubt}"))
    doubts += _constant_within_levels(layout, solution)
    if solution.rejected:
        labels = ", ".join(layout.terms[j].label for j in solution.rejected)
        text = (
            f"The robust weights reject every row behind some level or effect of {labels}, so its "
            "estimate means nothing. See robust_weights, and check or merge those rows."
        )
        doubts.append(FitWarning(text))
    pairs = zip(layout.terms, layout.spans, strict=True)
    aliased = [
        t.label
        for j, (t, span) in enumerate(pairs)
        if j not in solution.rejected
        and solution.is_aliased[span].any()
        and not (t.is_automatic and _is_constant(layout, t))
    ]
    aliased += [
        layout.terms[j].label for j in solution.bases if repeats_a_line(layout, solution, j)
    ]
    doubts += aliasing_doubts(aliased)
    if solution.converged:
        return doubts
    if edge := _edge(layout, solution, at_edge):
        text = (
            f"Separation: {edge}, so the "
            "fit did not converge. Some effects have no finite estimate, and their standard errors "
            "and tests mean nothing. Use fewer df, or merge or drop the levels concerned."
        )
        return [*doubts, SeparationWarning(text)]
    cause = (
        "Terms"
        if layout.problem.family.is_least_squares
        else "The link may not suit the data, or terms"
    )
    text = (
        f"The fit did not converge in {solution.steps} scoring steps and {solution.sweeps} sweeps. "
        f"{cause} may nearly repeat each other."
    )
    return [*doubts, ConvergenceWarning(text)]


def _constant_within_levels(layout: Layout, solution: Solution) -> list[FitWarning]:
    """For random effects whose variance is so far above the noise that rounding would hide it."""
    return [
        BoundaryWarning(
            f"The response has next to no noise within the levels of {term.label}, so standard "
            "errors and tests may be far too small. If it is measured once for each level, fit "
            "one row for each."
        )
        for j, own in solution.bases.items()
        if (term := layout.terms[j]).random_levels
        and term.is_automatic
        and own.all_lams[0] < _LEAST_LAM * own.squares[0].mean()
    ]


def repeats_a_line(layout: Layout, solution: Solution, j: int) -> bool:
    """Whether basis term j lost a line, other than one that it shares by design.

    Surfaces and `by` terms are meant to stand beside other terms in the same predictors.
    """
    estimate, basis = solution.bases.get(j), layout.terms[j].basis
    if estimate is None or basis is None or not estimate.has_lost_line:
        return False
    others = {e.variable for k, term in enumerate(layout.terms) if k != j for e in term.encoders}
    return len(basis.encoders) == 1 or not others & set(basis.xs)


def watched_columns(layout: Layout, solution: Solution) -> Flags:
    """A predictor that never varied has no effect, which is no reason to warn of new values."""
    constant = (
        j
        for j, t in enumerate(layout.terms)
        if solution.is_aliased[layout.spans[j]].any() and _is_constant(layout, t)
    )
    return solution.is_aliased & ~layout.columns_of(constant)


def estimability(layout: Layout, solution: Solution) -> Estimability:
    """From the rows of the layout."""
    points, is_watched = layout.problem.points, watched_columns(layout, solution)
    return Estimability(layout.matrix, points, layout.centres, solution.is_aliased, is_watched)


def _is_constant(layout: Layout, term: ModelTerm) -> bool:
    """Whether the term has one numeric predictor, and that never varies."""
    if len(term.encoders) != 1 or isinstance(term.encoders[0], Levels):
        return False
    low, high = layout.problem.points.extremes(term.variable)
    return low == high


def _edge(layout: Layout, solution: Solution, at_edge: int | None) -> str | None:
    """The sign of separation, if there is one."""
    if layout.problem.coupling is not None:
        return "the linear predictor runs to infinity" if np.ptp(solution.eta) > 10 else None
    rows, where = at_edge, ""
    if rows is None:
        is_at_edge = _is_at_edge(layout.problem, solution.eta)
        rows = int(is_at_edge.sum())
        if names := _levels_within(layout, is_at_edge):
            where = f" (all of {', '.join(names[:5])}{', ...' * (len(names) > 5)})"
    if rows == 1:
        return f"the fitted mean of 1 row runs to the edge of its range{where}"
    return (
        f"the fitted means of {rows} rows run to the edge of their range{where}" if rows else None
    )


def _levels_within(layout: Layout, rows: Flags) -> list[str]:
    """The levels that occur only in these rows, unless they are all the rows."""
    if rows.all():
        return []
    factors = {e.variable: e for t in layout.terms for e in t.encoders if isinstance(e, Levels)}
    names = []
    for variable, factor in factors.items():
        codes = factor.codes(layout.problem.points)
        own = np.setdiff1d(codes[rows], codes[~rows]).tolist()
        names += [f"{variable.name}[{factor.levels[k]}]" for k in own if k >= 0]
    return names


def rows_at_edge(problem: Problem, eta: Floats) -> int:
    """How many fitted means are all but at the edge of the family's range."""
    return int(_is_at_edge(problem, eta).sum())


def _is_at_edge(problem: Problem, eta: Floats) -> Flags:
    mean, complement, _ = problem.family.inverse(eta, problem.threads)
    if problem.family.is_proportion:
        return np.asarray(np.minimum(mean, complement) < 1e-7)
    is_vanishing = (problem.y == 0) & (np.abs(mean) < 1e-7 * (np.abs(problem.y).mean() or 1))
    return np.asarray(is_vanishing & (not problem.family.has_constant_variance))
