"""The histograms of a model's terms, from passes over its rows that all of them share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from backfit._additive.model import Problem
from backfit._additive.terms.basis import TermBasis
from backfit._data.histogram import (
    CurveRows,
    FewValues,
    Histogram,
    choose_edges,
    next_edges,
    origin_at,
)
from backfit._data.tallies import Range, Tally
from backfit._data.types import Floats


class Part(NamedTuple):
    """Curve or margin k of term j."""

    j: int
    k: int


class BinPlan(NamedTuple):
    """The bins of some parts."""

    bases: Mapping[int, TermBasis]  # by term
    edges: dict[Part, tuple[float, Floats]]  # the origin, and the edges beyond it

    def rows(self, part: Part, problem: Problem) -> CurveRows:
        return self.bases[part.j].part_rows(part.k, problem.points, problem.threads)

    def tally(self, problem: Problem, w: Floats | None, r: Floats) -> Tally:
        """The table of each part, for these weights and this response."""
        return {
            part: self.rows(part, problem).sums(*edges, w, r) for part, edges in self.edges.items()
        }


class Binning(NamedTuple):
    """Makes histograms of a rough version of the response, whatever the order of the rows."""

    total: Callable[[Callable[[Problem], Tally]], Tally]  # of a job, over all the rows
    rows: int
    bases: Mapping[int, TermBasis]
    response: Callable[[Problem], Floats]
    keeps_codes: bool

    def histograms(self, parts: list[Part], is_fine: bool) -> dict[Part, Histogram]:
        """If `is_fine`, with at least eight times as many bins, or one for each value."""
        most = FewValues.most_for(is_fine)
        found = self.total(partial(_values, BinPlan(self.bases, {}), parts, most)) if parts else {}
        choices, edges = {}, {}
        for part in parts:
            extremes, values = found[part], found[part, "values"].values
            choices[part] = choose_edges(extremes.low, extremes.high, self.rows, values, is_fine)
            edges[part] = origin_at(extremes.low), next(choices[part])
        out = {}
        while edges:
            job = partial(_of_response, BinPlan(self.bases, edges), self.response, self.keeps_codes)
            tables, asked, edges = self.total(job), edges, {}
            for part, (origin, own) in asked.items():
                if (finer := next_edges(choices[part], tables[part].table)) is None:
                    out[part] = tables[part].histogram(origin, own)
                else:
                    edges[part] = origin, finer
        return out


def _values(plan: BinPlan, parts: list[Part], most: int, problem: Problem) -> Tally:
    found: Tally = {}
    for part in parts:
        rows = plan.rows(part, problem)
        x = rows.own_x
        found[part] = Range.of(x) if rows.extremes is None else Range(*rows.extremes)
        found[part, "values"] = FewValues.of(x, most)
    return found


def _of_response(
    plan: BinPlan, response: Callable[[Problem], Floats], with_codes: bool, problem: Problem
) -> Tally:
    """Under the marginal rule, the knots of a curve with given df follow unit weights."""
    r, found = response(problem), Tally()
    for part, edges in plan.edges.items():
        is_marginal = problem.df_rule == "marginal" and plan.bases[part.j].df is not None
        w = None if is_marginal else problem.prior
        found[part] = plan.rows(part, problem).sums(*edges, w, r, with_codes)
    return found
