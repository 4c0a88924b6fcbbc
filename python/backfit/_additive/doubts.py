"""Reasons to doubt a fitted additive model."""

from __future__ import annotations

import numpy as np

from backfit._additive.model import Layout, ModelTerm, Solution
from backfit._data.warnings import (
    AliasingWarning,
    ConvergenceWarning,
    FitWarning,
    SeparationWarning,
)


def find_doubts(layout: Layout, solution: Solution) -> list[FitWarning]:
    """Aliasing, separation and non-convergence."""
    doubts = list(solution.doubts)
    pairs = zip(layout.terms, layout.spans, strict=True)
    aliased = [
        t.label
        for t, span in pairs
        if solution.is_aliased[span].any() and not _is_constant(layout, t)
    ]
    if aliased:
        text = (
            f"Aliased with other terms or with the constant: {', '.join(aliased)}. The fitted "
            "values are unique, but the aliased coefficients cannot be estimated and are set to 0."
        )
        doubts.append(AliasingWarning(text))
    if solution.converged:
        return doubts
    if edge := _rows_at_edge(layout, solution):
        text = (
            f"Separation: the fitted means of {edge} rows run to the edge of their range, so the "
            "fit did not converge. Some effects have no finite estimate, and their standard errors "
            "and tests mean nothing. Use fewer df, or merge or drop the levels concerned."
        )
        return [*doubts, SeparationWarning(text)]
    text = (
        f"The fit did not converge in {solution.steps} scoring steps and {solution.sweeps} sweeps. "
        "The link may not suit the data, or terms may nearly repeat each other."
    )
    return [*doubts, ConvergenceWarning(text)]


def _is_constant(layout: Layout, term: ModelTerm) -> bool:
    """An automatic term in a constant predictor steps down to a constant, which is no fault."""
    if not term.is_automatic:
        return False
    low, high = layout.problem.points.extremes(term.variable)
    return low == high


def _rows_at_edge(layout: Layout, solution: Solution) -> int:
    problem = layout.problem
    mean, complement, _ = problem.family.inverse(solution.eta, problem.threads)
    if problem.family.is_binomial:
        return int(np.count_nonzero(np.minimum(mean, complement) < 1e-7))
    is_vanishing = (problem.y == 0) & (np.abs(mean) < 1e-7 * (np.abs(problem.y).mean() or 1))
    return int(np.count_nonzero(is_vanishing)) if problem.family.variance != 0 else 0
