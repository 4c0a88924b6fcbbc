"""Reasons to doubt a fitted additive model."""

from __future__ import annotations

import numpy as np

from backfit._additive.families import Distribution, Family
from backfit._additive.model import Layout, ModelTerm, Solution
from backfit._data.columns import first_row
from backfit._data.conditioning import condition
from backfit._data.encoders import Levels
from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._data.warnings import (
    AliasingWarning,
    ConvergenceWarning,
    FitWarning,
    SeparationWarning,
)


def find_doubts(layout: Layout, solution: Solution) -> list[FitWarning]:
    """Aliasing, separation and non-convergence."""
    doubts = list(solution.doubts)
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
        layout.terms[j].label for j in solution.expansions if repeats_a_line(layout, solution, j)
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


def repeats_a_line(layout: Layout, solution: Solution, j: int) -> bool:
    """Whether basis term j lost a line, other than one that it shares by design.

    Surfaces and `by` terms are meant to stand beside other terms in the same predictors.
    """
    fit = solution.expansions.get(j)
    if fit is None or not fit.has_lost_line:
        return False
    shape = fit.basis.shape
    others = {e.variable for k, term in enumerate(layout.terms) if k != j for e in term.encoders}
    return len(shape.encoders) == 1 or not others & set(shape.xs)


class Estimability:
    """Finds new rows that break a linear dependence of the training rows, such as an empty cell."""

    def __init__(self, layout: Layout, solution: Solution) -> None:
        self._layout = layout
        constant = (
            j
            for j, t in enumerate(layout.terms)
            if solution.is_aliased[layout.spans[j]].any() and _is_constant(layout, t)
        )
        is_watched = solution.is_aliased & ~layout.columns_of(constant)
        self._null: Floats | None = None
        if not is_watched.any():
            return
        # One generic combination of the dependences stands for them all.
        matrix = layout.matrix(layout.problem.points)
        sizes = np.sqrt(matrix.gram(None).diagonal() / matrix.size)
        sizes = np.where(
            sizes > 1e-12 * np.abs(layout.centres),
            sizes,
            np.abs(layout.centres) + (layout.centres == 0),
        )
        mix = is_watched * np.sqrt(2.0 + np.arange(len(sizes))) / sizes
        conditioning = condition(matrix, layout.centres, None, solution.is_aliased, True)
        basis = Matrix(conditioning.basis(matrix.pieces), matrix.size, 1)
        fitted = np.linalg.solve(basis.gram(None), basis.transposed_times(matrix.times(mix)))
        self._null = mix - conditioning.coefficients(fitted)

    def doubts(self, points: Points) -> list[FitWarning]:
        """A warning if the fit does not determine the value at some of the points."""
        if self._null is None:
            return []
        is_arbitrary = np.abs(self._layout.matrix(points).times(self._null)) > 1e-3
        if not is_arbitrary.any():
            return []
        text = (
            f"The fit does not determine {is_arbitrary.sum()} of the new rows, the first being row "
            f"{first_row(is_arbitrary, points.origin)}. Their values rest on aliased coefficients."
        )
        return [AliasingWarning(text)]


def domain_doubts(family: Distribution, eta: Floats, mean: Floats) -> list[FitWarning]:
    """A warning if a prediction is no possible mean, as with the inverse link far from the data."""
    is_outside = ~np.isnan(eta) & ~np.isfinite(mean)
    if family.variance != 0 and not isinstance(family.variance, Family):
        is_outside |= (mean < 0) | (family.is_binomial & (mean > 1))
    if not is_outside.any():
        return []
    text = (
        f"With the {family.link_name} link, the prediction for row {first_row(is_outside)} is no "
        f'possible {family.name} mean. Pass extrapolate="constant", or use another link.'
    )
    return [FitWarning(text)]


def _is_constant(layout: Layout, term: ModelTerm) -> bool:
    """Whether the term has one numeric predictor, and that never varies."""
    if len(term.encoders) != 1 or isinstance(term.encoders[0], Levels):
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
