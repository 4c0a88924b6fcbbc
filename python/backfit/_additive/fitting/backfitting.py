"""The route over rows: backfitting with any mix of smoothers, which is exact."""

from __future__ import annotations

import numpy as np

from backfit._additive.design import ModelDesign
from backfit._additive.fitting.scoring import Progress, RowScorer
from backfit._additive.fitting.smoother_plans import plan_for
from backfit._additive.model import Layout
from backfit._additive.solution import SmootherEstimate, Solution
from backfit._additive.terms.basis import SizedBasis
from backfit._data.conditioning import condition
from backfit._data.types import Floats
from backfit._smoothers.base import Smoother
from backfit._smoothers.planes import PlaneFitter, origin_of


def backfit_rows(
    layout: Layout, smoothers: dict[int, Smoother], bases: dict[int, SizedBasis], progress: Progress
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

    plans = {
        j: plan_for(
            own,
            terms[j].predictors(problem.points),
            not is_left_out[layout.spans[j].start],
            problem,
        )
        for j, own in smoothers.items()
    }
    design = ModelDesign.of(layout, conditioning, True, bases)
    scorer = RowScorer(design, problem, design.at(problem))
    tolerance = 1e-10 if matrix.size <= 2000 else 1e-7
    result = scorer.run(None, tolerance, progress, [plan.native() for plan in plans.values()])

    coef, curves = conditioning.coefficients(result.coef[: conditioning.width]), {}
    for (j, plan), found in zip(plans.items(), result.curves, strict=True):
        curves[j] = plan.curve(*found)
        if (is_left_out & ~is_aliased)[layout.spans[j]].all():
            curves[j] = _move_line(curves[j], layout, j, coef)
    estimates = {} if scorer.step is None else scorer.step.estimates(result.coef)
    return result.solution(coef, is_aliased, curves, dict(sorted(estimates.items())))


def _move_line(curve: SmootherEstimate, layout: Layout, j: int, coef: Floats) -> SmootherEstimate:
    """Move the curve's straight line into `coef`, leaving the fit as it is."""
    span, origin = layout.spans[j], origin_of(curve.x)
    plane = PlaneFitter(curve.x, curve.site_map.w, True).fit(curve.shape.values)[0]
    earlier = np.zeros_like(plane) if curve.removed is None else curve.removed[0]
    coef[span] = slopes = (plane - earlier)[1:]
    at_origin = float(slopes @ (origin - layout.centres[span]))
    level = layout.move_level((plane - earlier)[0] - at_origin, coef)
    return curve._replace(
        removed=(earlier + np.append(at_origin + level, slopes))[None], fill=-level
    )
