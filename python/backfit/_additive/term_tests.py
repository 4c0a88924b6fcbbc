"""Tests and concurvity for the terms of a fitted model."""

from __future__ import annotations

import math

import numpy as np

from backfit._additive import refits
from backfit._additive.doubts import repeats_a_line
from backfit._additive.effects import Effects
from backfit._additive.linearization import Functional
from backfit._data.types import Floats, inner, weighted_mean
from backfit._inference.components import component_test
from backfit._inference.quadratic import precision_of, quadratic_test


def term_test(
    effects: Effects, j: int, only_nonlinear: bool, dispersion: float, df_err: float
) -> float:
    """The p-value for term j having no effect, or no effect beyond its (bi)linear part."""
    term = effects.layout.terms[j]
    if term.is_tuned:
        effects = effects.penalized
    operator = effects.operator
    is_smooth = j in operator.spans and effects.dfs[j] > 1e-9
    if only_nonlinear and not (is_smooth and (term.shape is None or term.shape.xs)):
        return math.nan
    curve = effects.solution.curves.get(j)
    has_roughness = curve is None or curve.is_spline or curve.is_symmetrized
    if is_smooth and not (operator.is_symmetric and has_roughness):
        functional, weight = _sum_of_squares(effects, j, only_nonlinear)
    else:
        functional, penalty, references = _coordinates(effects, j)
        if is_smooth and term.is_tuned:
            precision = precision_of(operator.covariance(functional, "conditional"))
            score = precision @ functional.matrix @ operator.theta[functional.at]
            return component_test(
                precision - np.diag(penalty), score, references, only_nonlinear, dispersion, df_err
            )
        if only_nonlinear:
            functional = functional._replace(matrix=functional.matrix[references.any(axis=0)])
        # Weighting by the posterior precision gives the drop in penalized deviance.
        weight = precision_of(
            operator.covariance(functional, "conditional" if is_smooth else "frequentist")
        )
    estimate = functional.matrix @ operator.theta[functional.at]
    return quadratic_test(
        estimate, weight, operator.covariance(functional, "frequentist"), dispersion, df_err
    )


def blind_dispersion(effects: Effects) -> float:
    """Under the stand-ins that are tested. The search of a tree lowers that of the fit itself."""
    operator, solution = effects.penalized.operator, effects.solution
    offset = effects.layout.problem.offset
    z = solution.eta + solution.residual - (0 if offset is None else offset)
    errors, df = z - operator.apply(z), len(z) - 2 * operator.trace() + operator.variance_trace()
    return inner(solution.w * errors, errors) / df if df > 1e-6 else 0.0


def concurvity(effects: Effects, j: int) -> float:
    """The share of term j that the other terms could fit in its place, at their own smoothness."""
    operator, solution, layout = effects.operator, effects.solution, effects.layout
    if solution.is_aliased[layout.spans[j]].any() or repeats_a_line(layout, solution, j):
        return 1.0
    extremes = effects.range_of(j)
    if not (extremes.span if layout.problem.has_intercept else extremes.size) > 0:
        return math.nan
    if operator.is_symmetric:
        functional, penalty, _ = _coordinates(effects, j)
        estimate = functional.matrix @ operator.theta[functional.at]
        at, matrix = effects.functionals[j]
        total = effects.squares_of(j, matrix @ operator.theta[at])
        precision = precision_of(operator.covariance(functional, "conditional"))
        left = float(estimate @ precision @ estimate - penalty @ estimate**2)
    else:
        values = effects.values(j, effects.points)
        values -= weighted_mean(values, solution.w) * layout.problem.has_intercept
        total = inner(solution.w * values, values)
        left = inner(solution.w * values, values - refits.fit_without(layout, solution, j, values))
    if not total > 0:
        return math.nan
    share = min(1 - left / total, 1.0)
    return 0.0 if share < 1e-12 else share  # Less is rounding error.


def _coordinates(effects: Effects, j: int) -> tuple[Functional, Floats, Floats]:
    """The term's parametric coefficients and its part of theta, with the penalties on them."""
    operator, (at, matrix) = effects.operator, effects.functionals[j]
    rows = matrix[1 : 1 + effects.layout.terms[j].width]
    rows = rows[rows.any(axis=1)]
    functional = Functional(at, np.vstack([rows, np.eye(len(at))[at >= operator.parametric_size]]))
    if j not in operator.priors:
        return functional, np.zeros(len(functional.matrix)), np.zeros((0, len(functional.matrix)))
    parts, references = (np.pad(p, ((0, 0), (len(rows), 0))) for p in operator.priors[j])
    return functional, parts.sum(axis=0), references


def _sum_of_squares(effects: Effects, j: int, only_nonlinear: bool) -> tuple[Functional, Floats]:
    """With no posterior to weight by: the squares of the term, or of the term less its line."""
    functional = effects.functionals[j]
    gram = effects.term_matrix(j, effects.points).gram(effects.solution.w)
    if not only_nonlinear:
        return functional, gram
    term = effects.layout.terms[j]
    if not effects.layout.holds_line(term):
        # The smoother may bend a line, and that bias is no curvature in the data.
        columns = effects.term_matrix(j, effects.points).pieces[1 : 1 + term.width]
        bent = (effects.operator.solve(np.asarray(x))[functional.at] for x in columns)
        line = np.column_stack([np.eye(len(gram))[0], *(functional.matrix @ b for b in bent)])
    elif term.shape is None:
        line = np.eye(len(gram))[:, : 1 + term.width]
    else:
        line = np.column_stack(
            [
                np.eye(len(gram))[0],
                functional.matrix[:, ~effects.operator.priors[j].references.any(axis=0)],
            ]
        )
    products = gram @ line
    return functional, gram - products @ precision_of(line.T @ products) @ products.T
