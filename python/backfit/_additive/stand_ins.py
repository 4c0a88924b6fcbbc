"""Splines in place of other smoothers, and from a fit with those, each smoother's own setting."""

from __future__ import annotations

import numpy as np

from backfit._additive.model import Layout, ModelTerm, Problem, Solution
from backfit._additive.plans import TermSites
from backfit._additive.shapes import Shape
from backfit._data.types import Floats, inner
from backfit._data.warnings import FitWarning
from backfit._smoothers.base import Smoother
from backfit._smoothers.sites import distinct_up_to
from backfit._smoothers.spline import Spline


def is_plain_spline(smoother: Smoother) -> bool:
    """Whether the route over cross-products can fit it."""
    return isinstance(smoother, Spline) and smoother.max_rss is None


def has_full_df(term: ModelTerm, problem: Problem) -> bool:
    """Whether it is a spline that must meet its df under an information that is not diagonal."""
    own = term.smoother
    return problem.coupling is not None and isinstance(own, Spline) and own.df is not None


def shape_of(term: ModelTerm, problem: Problem) -> Shape | None:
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
    x = term.predictors(problem.points)
    data = TermSites(smoother, x, problem).scatter(None, problem.prior)
    fixed = smoother._resolve(data, problem.threads)[0]
    site_map = fixed._bind(data.sites, data.w, data.w, problem.threads)
    distinct = distinct_up_to(x, 200)
    if distinct <= 2 or not site_map.is_linear:
        return shape
    return shape._replace(df=max(min(inner(data.w, site_map.rough_reach()), distinct, 200) - 1, 1))


def settled(
    layout: Layout, j: int, solution: Solution, extra: Floats | float
) -> tuple[Smoother, list[FitWarning]]:
    """The smoother of term j, with the smoothness that a fit with stand-ins points to.

    `extra` is any part of the term that the fit had as an offset.
    """
    smoother, curve = layout.terms[j].smoother, solution.curves.get(j)
    assert smoother is not None
    if not (smoother._is_automatic or has_full_df(layout.terms[j], layout.problem)):
        return smoother, []
    if curve is not None and curve.df is not None:
        if is_plain_spline(smoother) or curve.df < 0.5:  # Or the predictor is constant.
            return curve.smoother, []
        if (
            smoother._is_like_spline
            and smoother.select is None
            and not isinstance(smoother, Spline)
        ):
            return smoother._replace(df=max(curve.df + 1, 2)), []
    return chosen_on_residuals(layout, j, solution, extra)


def chosen_on_residuals(
    layout: Layout, j: int, solution: Solution, extra: Floats | float = 0.0
) -> tuple[Smoother, list[FitWarning]]:
    """By the smoother's own rule, on the term's partial residuals under the working weights."""
    problem, term = layout.problem, layout.terms[j]
    smoother, threads = term.smoother, problem.threads
    assert smoother is not None
    partial = solution.residual + layout.term_values(j, solution, problem.points) + extra
    sites = TermSites(smoother, term.predictors(problem.points), problem)
    data = sites.scatter(partial - np.average(partial, weights=solution.w), solution.w)
    known = solution.family.dispersion
    if known is not None and smoother.select in (None, "cp") and smoother._select in ("gcv", "cp"):
        return smoother._choose(data, data.criterion("cp")._replace(sigma2=known), threads)
    if isinstance(smoother, Spline) and smoother.max_rss is not None:  # The bound is the model's.
        unseen = np.where(sites.site < 0, solution.residual, 0)
        smoother = smoother._replace(
            max_rss=max(smoother.max_rss - inner(solution.w * unseen, unseen), 0)
        )
    return smoother._resolve(data, threads)
