"""Splines in place of other smoothers, and from a fit with those, each smoother's own setting."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backfit._additive.fitting.smoother_plans import TermSites
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.solution import Solution
from backfit._additive.terms.basis import TermBasis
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


def pilot_basis(term: ModelTerm, problem: Problem) -> TermBasis | None:
    """The basis of a term in a fit over sums. A spline of the same df stands for any smoother."""
    smoother = term.smoother
    if smoother is None:
        return term.basis
    basis = term.any_basis
    if smoother._is_automatic:
        return basis
    if isinstance(smoother, Spline) and smoother.lam is not None:
        return replace(basis, lam=(smoother.lam,))
    if smoother.df is not None:
        return replace(basis, df=max(smoother.df - 1, 1))
    x = term.predictors(problem.points)
    data = TermSites(smoother, x, problem).scatter(None, problem.prior)
    fixed = smoother._resolve(data, problem.threads)[0]
    site_map = fixed._bind(data.sites, data.w, data.w, problem.threads)
    distinct = distinct_up_to(x, 200)
    if distinct <= 2 or not site_map.is_linear:
        return basis
    return replace(basis, df=max(min(inner(data.w, site_map.rough_reach()), distinct, 200) - 1, 1))


def chosen_smoother(
    layout: Layout, j: int, solution: Solution, extra: Floats | float
) -> tuple[Smoother, list[FitWarning]]:
    """The smoother of term j, with the smoothness that a fit with pilot splines points to.

    `extra` is any part of the term that the fit had as an offset.
    """
    smoother, pilot = layout.terms[j].smoother, layout.fitted_smoother(j, solution)
    assert smoother is not None
    if not (smoother._is_automatic or has_full_df(layout.terms[j], layout.problem)):
        return smoother, []
    if pilot is not None and j in solution.bases:
        df = solution.bases[j].dfs[0]
        if is_plain_spline(smoother) or df < 0.5:  # Or the predictor is constant.
            return pilot, []
        if (
            smoother._is_like_spline
            and smoother.select is None
            and not isinstance(smoother, Spline)
        ):
            return smoother._replace(df=max(df + 1, 2)), []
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
