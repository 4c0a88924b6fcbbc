"""The one way from terms as written to a solution, for every likelihood and source of rows."""

from __future__ import annotations

from backfit._additive.building import build_terms
from backfit._additive.fitting.link_search import check_free_link, solve_model
from backfit._additive.fitting.over_sums import FitOverSums, knot_doubts
from backfit._additive.fitting.overlap import check_overlap
from backfit._additive.fitting.pilot_splines import pilot_basis
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import Layout, Problem
from backfit._additive.rows.source import RowSource
from backfit._additive.solution import Solution
from backfit._data.terms import Term


def set_up_model(specs: tuple[Term, ...], problem: Problem, shrink: bool = False) -> Layout:
    """Learn the coding of the terms from the problem's rows, and check that they go together."""
    return check_model(Layout(problem, build_terms(specs, problem, shrink)))


def check_model(layout: Layout) -> Layout:
    """Refuse terms that cannot be told apart, or that cannot estimate the link."""
    check_overlap(layout)
    if layout.problem.free_link is not None:
        check_free_link(layout.problem, layout.terms)
    return layout


def fit_model(
    layout: Layout, progress: Progress = None, source: RowSource | None = None
) -> Solution:
    """Fit to the rows of the layout, or to those of a `source`, which must be fitted over sums."""
    problem, terms = layout.problem, layout.terms
    if source is None:
        return solve_model(problem, terms, progress)
    bases = {j: basis for j, term in enumerate(terms) if (basis := pilot_basis(term, problem))}
    fit = FitOverSums(source, terms, bases, progress)
    unmet = knot_doubts([terms[j].label for j in fit.unmet])
    return fit.solution._replace(doubts=fit.solution.doubts + unmet)
