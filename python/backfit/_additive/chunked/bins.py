"""The histograms of curves whose rows come in chunks."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from backfit._additive.chunked.passes import Passes
from backfit._additive.histogram import (
    BinTable,
    Histogram,
    choose_edges,
    histogram_of,
    needs_distinct,
    next_edges,
    origin_at,
)
from backfit._additive.model import Problem
from backfit._additive.refinement import curve_rows, without_offset
from backfit._additive.shapes import Shape
from backfit._data.tallies import Distinct, Range, Tally
from backfit._data.types import Floats, inner


class Part(NamedTuple):
    """Curve or margin k of term j."""

    j: int
    k: int


class Rough(NamedTuple):
    """Makes a rough version of the response about its mean."""

    least_offset: float
    mean: float

    @classmethod
    def learn(cls, passes: Passes) -> Rough:
        y, offset = passes.problem.y, passes.problem.offset
        if offset is None:
            return cls(0.0, float(y[0]))
        uncentred = cls(float(offset.min()), 0.0)
        return uncentred._replace(mean=passes.total(uncentred._sum)["sum"] / passes.weight)

    def at(self, problem: Problem) -> Floats:
        return without_offset(problem, self.least_offset) - self.mean

    def _sum(self, problem: Problem) -> Tally:
        y = self.at(problem)
        return {"sum": float(y.sum()) if problem.prior is None else inner(problem.prior, y)}


class Edges(NamedTuple):
    """The bins of some parts."""

    shapes: dict[int, Shape]
    bins: dict[Part, tuple[float, Floats]]  # the origin and the edges

    def tally(self, problem: Problem, w: Floats | None, r: Floats) -> Tally:
        return {
            part: BinTable(curve_rows(self.shapes[part.j], problem, part.k).sums(*bins, w, r)[0])
            for part, bins in self.bins.items()
        }

    def of_response(self, rough: Rough, problem: Problem) -> Tally:
        return self.tally(problem, problem.prior, rough.at(problem))


def histograms(
    passes: Passes, shapes: dict[int, Shape], parts: list[Part], rough: Rough, is_fine: bool
) -> dict[Part, Histogram]:
    """The bins that the rows would have in memory. All parts share each pass."""
    wants_distinct = needs_distinct(passes.rows, is_fine)
    ranges = {p: curve_rows(shapes[p.j], passes.problem, p.k).extremes for p in parts}
    unknown = [part for part in parts if wants_distinct or ranges[part] is None]
    found = passes.total(partial(_values, shapes, unknown, wants_distinct)) if unknown else {}
    choices, bins = {}, {}
    for part in parts:
        low, high = ranges[part] or (found[part].low, found[part].high)
        distinct = partial(getattr, found.get((part, "distinct")), "values")
        choices[part] = choose_edges(low, high, passes.rows, distinct, is_fine)
        bins[part] = origin_at(low), next(choices[part])
    out = {}
    while bins:
        tables = passes.total(partial(Edges(shapes, bins).of_response, rough))
        asked, bins = bins, {}
        for part, (origin, edges) in asked.items():
            if (finer := next_edges(choices[part], tables[part].table)) is None:
                out[part] = histogram_of(origin, edges, tables[part].table)
            else:
                bins[part] = origin, finer
    return out


def _values(
    shapes: dict[int, Shape], parts: list[Part], wants_distinct: bool, problem: Problem
) -> Tally:
    found: Tally = {}
    for part in parts:
        x = curve_rows(shapes[part.j], problem, part.k).own_x
        found[part] = Range.of(x)
        if wants_distinct:
            found[part, "distinct"] = Distinct(np.unique(x[~np.isnan(x)]))
    return found
