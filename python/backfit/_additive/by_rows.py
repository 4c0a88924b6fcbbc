"""The route over rows: backfitting with any mix of smoothers, which is exact."""

from __future__ import annotations

import math

from backfit._additive.bases import Basis
from backfit._additive.model import Curve, Layout, Solution
from backfit._additive.scoring import Progress, Scorer
from backfit._data.conditioning import condition
from backfit._data.types import Floats, inner, weighted_mean
from backfit._smoothers.base import Curves, Smoother


def fit_by_rows(
    layout: Layout, smoothers: dict[int, Smoother], bases: dict[int, Basis], progress: Progress
) -> Solution:
    """Fit with these smoothers and bases, by term. None of them may be automatic."""
    problem, terms = layout.problem, layout.terms
    matrix = layout.matrix(problem.points)
    # A smoother that is not given its line here makes up for it, so its slope is estimable.
    is_left_out = layout.columns_of(j for j in smoothers if not layout.holds_line(terms[j]))
    conditioning = condition(matrix, layout.centres, problem.prior, is_left_out)
    is_aliased = conditioning.is_aliased & ~is_left_out
    if smoothers and not problem.is_modified:
        is_left_out = layout.columns_of(smoothers)
        conditioning = condition(matrix, layout.centres, problem.prior, is_left_out | is_aliased)

    planned = {
        j: smoother._plan(
            problem.points.numbers(terms[j].variable),
            problem.prior,
            problem.df_rule,
            problem.threads,
        )
        for j, smoother in smoothers.items()
    }
    scorer = Scorer(problem, matrix, conditioning, list(bases.values()))
    result = scorer.run(
        [plan for _, plan in planned.values()], 1e-10 if matrix.size <= 2000 else 1e-7, progress
    )

    coef, curves = conditioning.coefficients(result.coef[: scorer.head.width]), {}
    for (j, (smoother, _)), (x, w, values, slopes, lam) in zip(
        planned.items(), result.curves, strict=True
    ):
        fixed = smoother._with_parameter(lam) if smoother._is_penalized else smoother
        curves[j] = Curve(fixed, x, w, Curves(values[None], slopes[None]))
        if (is_left_out & ~is_aliased)[layout.spans[j].start]:
            curves[j] = _move_line(curves[j], layout, j, coef)
    expansions = [] if scorer.solver is None else scorer.solver.expansions(result.coef)
    by_term = dict(zip(bases, expansions, strict=True))
    return result.solution(coef, is_aliased, curves, by_term, problem.family)


def _move_line(curve: Curve, layout: Layout, j: int, coef: Floats) -> Curve:
    """Move the curve's straight line into `coef`, leaving the fit as it is."""
    column = layout.spans[j].start
    x = curve.x - layout.centres[column]
    spread = x - weighted_mean(x, curve.w)
    values, slopes = curve.shape
    squares = inner(curve.w * spread, spread) if x[-1] > x[0] else math.inf
    coef[column] = slope = inner(curve.w * spread, values[0]) / squares
    level = layout.move_level(weighted_mean(values[0] - slope * x, curve.w), coef)
    values = values - slope * x - level
    return curve._replace(shape=Curves(values, slopes - slope), fill=-level)
