"""Statistics of an additive model that take further fits."""

from __future__ import annotations

import math

import numpy as np

from backfit._additive.effects import EXACT_ROWS
from backfit._additive.model import ModelTerm, Problem, Solution
from backfit._additive.solve import solve
from backfit._data.types import Floats, inner
from backfit._inference.criteria import ratio


def null_deviance(problem: Problem) -> float:
    """The deviance of the intercept and the offset alone."""
    if problem.offset is None and problem.y.min() == problem.y.max():
        return 0.0
    return solve(problem._replace(has_intercept=True), ()).deviance


def deleted_deviance(
    problem: Problem, terms: tuple[ModelTerm, ...], solution: Solution, leverage: Floats
) -> float:
    """The sum over rows of each one's deviance under the fit without it."""
    size = len(problem.y)
    prior = np.ones(size) if problem.prior is None else problem.prior
    if leverage.max() > 1 - 1e-10:
        return math.nan
    if size > EXACT_ROWS:
        eta = solution.eta - solution.residual * ratio(leverage, 1 - leverage)
    else:
        fixed = tuple(
            term._replace(smoother=solution.curves[j].smoother) if j in solution.curves else term
            for j, term in enumerate(terms)
        )
        # A negligible weight keeps the row's knot and window, and gives it a prediction.
        fades = np.where(np.eye(size), 1e-20, 1)
        eta = np.array(
            [solve(problem._replace(prior=prior * f), fixed).eta[i] for i, f in enumerate(fades)]
        )
    return inner(prior, problem.family.deviances(problem.y, eta, problem.threads))


def droppable(terms: tuple[ModelTerm, ...]) -> list[int]:
    """The terms that no interaction contains."""
    sets = [{factor.encoder.variable for factor in term.product.factors} for term in terms]
    return [j for j, own in enumerate(sets) if not any(own < other for other in sets)]
