"""Picks the route to an additive fit, and follows it."""

from __future__ import annotations

import dataclasses

import numpy as np

from backfit._additive.bases import Basis
from backfit._additive.by_cross_products import CrossProductRoute
from backfit._additive.by_rows import fit_by_rows
from backfit._additive.dispersion import with_shape
from backfit._additive.model import Expansion, Layout, ModelTerm, Problem, Solution
from backfit._additive.scoring import Progress
from backfit._additive.shapes import Shape
from backfit._data.warnings import BoundaryWarning
from backfit._smoothers.base import Smoother
from backfit._smoothers.sites import Scatter
from backfit._smoothers.spline import Spline

EXACT_ROWS = 500
_BACKFITTED_ROWS = 5000  # Up to here, with nothing to choose, the exact route is also the faster.


def solve(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress = None) -> Solution:
    """Fit the terms, and the shape of a negative binomial if it is not given."""
    layout, size = Layout(problem, terms), len(problem.y)
    smoothers = {j: term.smoother for j, term in enumerate(terms) if term.smoother is not None}
    wants_rows = problem.is_exact or size <= EXACT_ROWS
    wants_rows |= not all(smoother._is_penalized for smoother in smoothers.values())
    needs_bases = any(term.is_automatic or term.shape is not None for term in terms)
    if not needs_bases and (wants_rows or size <= _BACKFITTED_ROWS or not smoothers):
        return with_shape(problem, lambda p: fit_by_rows(Layout(p, terms), smoothers, {}, progress))

    shapes = {j: shape for j, term in enumerate(terms) if (shape := _shape_of(term, problem))}
    route = CrossProductRoute(layout, shapes)
    solution = with_shape(problem, lambda p: route.fit(p, progress))
    doubts = solution.doubts
    if unmet := [terms[j].label for j in route.unmet if terms[j].is_automatic or terms[j].shape]:
        text = (
            f"{', '.join(unmet)} reached the limit on knots and may be too smooth. The data may "
            "have little noise, or correlated errors; give df= to choose yourself."
        )
        doubts += (BoundaryWarning(text),)
    if (wants_rows or route.unmet) and (smoothers or any(s.can_be_exact for s in shapes.values())):
        # The smoothing parameters stand; backfitting removes the error of the reduced bases.
        settled = {j: _settled(smoother, solution, j) for j, smoother in smoothers.items()}
        bases = {
            j: _at_chosen_lam(route.sizers[j].basis(is_rich=True) if wants_rows else fit.basis, fit)
            for j, fit in solution.expansions.items()
        }
        layout = Layout(problem._replace(family=solution.family), terms)
        solution = fit_by_rows(layout, settled, bases, progress)
    return solution._replace(doubts=doubts)


def _at_chosen_lam(basis: Basis, fit: Expansion) -> Basis:
    if basis.shape.df is not None:
        return basis
    return basis._replace(shape=basis.shape._replace(lam=tuple(np.concatenate(fit.lams).tolist())))


def _shape_of(term: ModelTerm, problem: Problem) -> Shape | None:
    """A smoother of another kind is stood in for by a spline with the same df."""
    smoother = term.smoother
    if smoother is None:
        return term.shape
    shape = Shape(term.label, (term.variable,))
    if smoother._is_automatic:
        return shape
    if isinstance(smoother, Spline) and smoother.lam is not None:
        return shape._replace(lam=(smoother.lam,))
    if smoother.df is not None:
        return shape._replace(df=max(smoother.df - 1, 1))
    x = problem.points.numbers(term.variable)
    x = x[~np.isnan(x)]
    data = Scatter.collapse(x, x, None, problem.threads, smoother._merges_ties)
    trace = smoother._bind(data.sites, data.w, data.w, problem.threads).trace()
    distinct = np.count_nonzero(np.diff(data.sites.x)) + 1
    return (
        shape._replace(df=max(min(trace, float(distinct), 200.0) - 1, 1)) if distinct > 2 else shape
    )


def _settled(smoother: Smoother, solution: Solution, j: int) -> Smoother:
    """The smoother with the smoothness that was chosen for it."""
    if not smoother._is_automatic:
        return smoother
    curve = solution.curves[j]
    if smoother._is_penalized:
        return curve.smoother
    if curve.df is None or curve.df < 0.5:  # The predictor is constant.
        return curve.smoother
    return dataclasses.replace(smoother, df=max(curve.df + 1, 2), select=None)  # type: ignore[type-var]
