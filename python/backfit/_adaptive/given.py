"""The parametric model of columns that a search chose, which takes them as given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from backfit._additive import Layout, Problem, find_doubts, fit_model, set_up_model
from backfit._data.columns import Numbers
from backfit._data.rows import RowMap
from backfit._data.sample import read_sample
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._families.distribution import Distribution
from backfit._gam.additive_fit import GamState
from backfit._gam.fit import GamFit
from backfit._inference.influence import Influence
from backfit._inference.resampling import Observed


def fit_given(
    model: Sequence[Term | str],
    columns: Mapping[str, Floats],
    observed: Observed,
    family: Distribution,
    response: str,
    threads: int | None,
) -> GamState:
    """On the fitted rows alone, and silently."""
    y, w = observed.y, observed.weights
    sample = read_sample(model, columns, y, None, None, "raise", {})
    problem = Problem(
        sample.points, y, w, None, family, True, "final", True, threads, "reml", False
    )
    layout = set_up_model(sample.terms, problem)
    terms, solution = layout.terms, fit_model(layout)
    problem = problem._replace(family=solution.family)
    doubts = tuple(find_doubts(Layout(problem, terms), solution))
    own = Observed(y, w, RowMap(len(y)), None, doubts)
    return GamState(own, problem, terms, solution, sample.reader, None, response)


def influence_given(state: GamState, observed: Observed, idle: Mapping[str, Floats]) -> Influence:
    """In the caller's rows. `idle` has the columns at those of weight zero."""
    points, rows = None, observed.rows.idle
    if rows is not None:
        points = Points(
            {v: Numbers(idle[v.name]) for v in state.problem.points.columns}, len(rows), rows
        )
    fit = GamFit(state._replace(observed=observed, idle=points))
    return Influence(fit, "the form that the search chose is held fixed")
