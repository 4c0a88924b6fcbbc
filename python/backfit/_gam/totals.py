"""All that inference needs of the rows of a model with fixed bases, as sums over them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backfit._additive import (
    Effects,
    Extent,
    FinalSums,
    Layout,
    ModelTerm,
    Problem,
    Solution,
    WholeBasis,
    group_term,
    rows_at_edge,
    watched_columns,
)
from backfit._data.conditioning import ColumnSums, Conditioning, condition_from, dense_columns
from backfit._data.encoders import Levels
from backfit._data.estimability import null_vector
from backfit._data.matrix import Matrix
from backfit._data.tallies import Range, Tally
from backfit._data.types import Floats, inner

# Runs a job on the problem of each part of the data, and adds up the results.
Total = Callable[[Callable[[Problem], Tally]], Tally]


class TermTotals(NamedTuple):
    """Under the final working weights."""

    mean: float
    values: Range
    cells: Range  # for each combination of its levels, of its first numeric variable or else of 0


class Totals(NamedTuple):
    """What stands in for the rows."""

    extent: Extent
    prior_weight: float
    rss: float
    null_deviance: float
    log_likelihood: float
    terms: tuple[TermTotals, ...]
    null: Floats | None  # see `Estimability`
    at_edge: int
    has_all_knots: bool


def collect_totals(
    total: Total, layout: Layout, solution: Solution, rows: int, mean: float
) -> tuple[Totals, FinalSums]:
    """`layout` and `solution` need hold no rows. Most models take one pass.

    The null deviance is that of the `mean` of y, so it leaves out any offset.
    """
    model = _Model(layout.terms, solution._replace(sums=None), mean)
    is_dense, is_aliased = dense_columns(layout.matrix(layout.problem.points)), solution.is_aliased
    found = total(partial(model.tally, rows))
    extent = found["extent"]

    def column_sums(is_weighted: bool) -> ColumnSums:
        def run(job: Callable[[Matrix, Floats | None], Any]) -> Any:
            return total(partial(model.on_columns, job, is_weighted))["sum"]

        return ColumnSums(is_dense, run(Matrix.gram), extent.mass if is_weighted else rows, run)

    sums, null, is_watched = solution.sums, None, watched_columns(layout, solution)
    if sums is None:
        conditioning = condition_from(column_sums(True), layout.centres, is_aliased, True)
        gram, score, _, group = total(partial(model.whole_sums, conditioning))["sums"]
        sums = FinalSums(conditioning, True, gram, score, group, group_term(layout))
    if is_watched.any():
        null = null_vector(column_sums(False), layout.centres, is_aliased, is_watched)
    terms = tuple(
        TermTotals(found["sum", j] / extent.mass, found["values", j], found["cells", j])
        for j in range(len(layout.terms))
    )
    figures = found["prior"], found["rss"], found["null_deviance"], found["log_likelihood"]
    return Totals(extent, *figures, terms, null, found["at_edge"], False), sums


class _Model(NamedTuple):
    terms: tuple[ModelTerm, ...]
    solution: Solution
    mean: float

    def _working(self, layout: Layout) -> tuple[Floats, Floats, Floats]:
        problem = layout.problem
        eta = Effects(layout, self.solution).total(problem.points)
        if problem.offset is not None:
            eta += problem.offset
        return eta, *problem.native().evaluate(eta, problem.threads)[1:]

    def on_columns(
        self, job: Callable[[Matrix, Floats | None], Any], is_weighted: bool, problem: Problem
    ) -> Tally:
        layout = Layout(problem, self.terms)
        w = self._working(layout)[1] if is_weighted else None
        return {"sum": job(layout.matrix(problem.points), w)}

    def whole_sums(self, conditioning: Conditioning, problem: Problem) -> Tally:
        layout = Layout(problem, self.terms)
        z, w, residual = self._working(layout)
        z -= self.solution.coef[0] if problem.has_intercept else 0
        z -= 0 if problem.offset is None else problem.offset
        basis = WholeBasis(layout, self.solution, {}, group_term(layout))
        return {"sums": basis.at(problem.points, conditioning, True).gather(w, z + residual)}

    def tally(self, rows: int, problem: Problem) -> Tally:
        layout, solution = Layout(problem, self.terms), self.solution
        family, y, threads = problem.family, problem.y, problem.threads
        eta, w, residual = self._working(layout)
        prior = np.ones(len(y)) if problem.prior is None else problem.prior
        errors, means = y - family.mean(eta, threads), np.full(len(y), self.mean)
        # The log-likelihood is a sum over the rows once the deviance of each is taken as its mean.
        share = max(solution.deviance, 0.0) * len(y) / rows
        found: Tally = {
            "extent": Extent.of(eta, w, residual),
            "prior": float(prior.sum()),
            "rss": inner(prior * errors, errors),
            "log_likelihood": family.log_likelihood(y, prior, share),
            "null_deviance": inner(prior, family.native()[1].evaluate(y, means, 1 - means)[1]),
            "at_edge": 0 if solution.converged else rows_at_edge(problem, eta),
        }
        for j, term in enumerate(self.terms):
            values = layout.term_values(j, solution, problem.points)
            found["sum", j], found["values", j] = inner(w, values), Range.of(values)
            found["cells", j] = _cells(term, problem)
        return found


def _cells(term: ModelTerm, problem: Problem) -> Range:
    factors, points = [e for e in term.encoders if isinstance(e, Levels)], problem.points
    numeric = [e.variable for e in term.encoders if not isinstance(e, Levels)]
    if not factors:
        return Range(*(np.array([end]) for end in points.extremes(numeric[0])))
    shape = [len(factor.levels) for factor in factors]
    cells = np.ravel_multi_index([factor.codes(points) for factor in factors], shape)
    x = points.numbers(numeric[0]) if numeric else np.zeros(points.size)
    low, high = np.full((2, math.prod(shape)), np.nan)
    np.fmin.at(low, cells, x)
    np.fmax.at(high, cells, x)
    return Range(low, high)
