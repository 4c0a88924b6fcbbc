"""An additive fit that holds sums over its rows in place of the rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._additive import Effects, Layout, Problem, Solution
from backfit._data.columns import Column, Labels, Numbers
from backfit._data.concurrency import cached_property
from backfit._data.encoders import Levels
from backfit._data.estimability import Estimability
from backfit._data.rows import RowMap
from backfit._data.tallies import Range
from backfit._data.variables import Points, Variable
from backfit._data.warnings import FitWarning
from backfit._gam.additive_fit import GamState
from backfit._gam.fit import GamFit
from backfit._gam.totals import Totals, collect_totals
from backfit._inference.resampling import Observed
from backfit._inference.rowless import needs_rows


class RowlessState(NamedTuple):
    """A state whose arrays have no rows, and what stands in for them."""

    model: GamState
    totals: Totals


class RowlessGamFit(GamFit):
    """The result of `gam` on chunks, or of saving with ``rows=False``."""

    # Every per-row result reads one of these.
    _observed = property(needs_rows)
    _training = property(needs_rows)
    _working = property(needs_rows)
    _leverage = property(needs_rows)
    _without_each_term = needs_rows

    @property
    def _state(self) -> GamState:  # type: ignore[override]
        return self._whole.model

    @property
    def _totals(self) -> Totals:
        return self._whole.totals

    @property
    def _whole(self) -> RowlessState:
        state: RowlessState = self.__dict__["_state"]
        return state

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return self._totals.extent.rows

    @cached_property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        return self._totals.rss

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the intercept and the offset alone."""
        return self._totals.null_deviance

    @property
    def _doubts(self) -> tuple[FitWarning, ...]:
        return self._state.observed.doubts

    @property
    def _has_all_knots(self) -> bool:
        return self._totals.has_all_knots

    @property
    def _pearson(self) -> float:
        return self._totals.extent.pearson

    @property
    def _log_likelihood(self) -> float:
        return self._totals.log_likelihood

    @property
    def _total_weight(self) -> float:
        return self.n if self._knows_dispersion else self._totals.prior_weight

    @cached_property
    def _effects(self) -> Effects:
        state = self._state
        return _SummedEffects(Layout(state.problem, state.terms), state.solution, self._totals)

    @cached_property
    def _estimability(self) -> Estimability:
        return Estimability.known(self._effects.layout.matrix, self._totals.null)

    def _without_rows(self) -> GamFit:
        return self

    def __repr__(self) -> str:
        name = type(self).__name__.removeprefix("Rowless")
        return f"<{name}: {self._label}, {self.n} rows, which it does not hold>"


def gam_without_rows(fit: GamFit) -> RowlessGamFit:
    """The same fit, if sums can serve its predictions and their errors."""
    state = fit._state
    problem, solution = state.problem, state.solution
    if solution.tapered is not None or solution.link_search is not None:
        raise ValueError(
            "rows=False is not for a robust fit or an estimated link, whose errors need the rows."
        )
    if state.reader.missing == "mean":
        raise ValueError('rows=False is not for a fit with missing="mean".')
    if solution.curves:
        raise ValueError(
            f"{state.terms[min(solution.curves)].label} was backfitted over the rows, which its "
            "predictions need. Keep the rows, or use s(x, knots=20), which has a basis of its own."
        )
    solution = emptied_solution(solution)
    layout = Layout(emptied_problem(problem), state.terms)
    totals, sums = collect_totals(
        lambda job: job(problem), layout, solution, fit.n, problem.y.mean()
    )
    totals = totals._replace(null_deviance=fit.null_deviance, has_all_knots=fit._has_all_knots)
    observed, solution = no_observations(fit._doubts), solution._replace(sums=sums)
    model = state._replace(observed=observed, problem=layout.problem, solution=solution, idle=None)
    return RowlessGamFit(RowlessState(model, totals))


def no_observations(doubts: tuple[FitWarning, ...]) -> Observed:
    """What is left of the response."""
    return Observed(np.empty(0), None, RowMap(0), None, doubts)


def emptied_problem(problem: Problem) -> Problem:
    """With no rows. Numeric columns keep their range, for the rule on extrapolation."""
    columns: dict[Variable, Column] = {
        v: Numbers(np.empty(0), c.kind, c.extremes())
        if isinstance(c, Numbers)
        else Labels(np.empty(0, np.int32), ())
        for v, c in problem.points.columns.items()
    }
    return problem._replace(points=Points(columns, 0), y=np.empty(0), prior=None, offset=None)


def emptied_solution(solution: Solution) -> Solution:
    """With neither the working model nor the bins."""
    bases = {
        j: estimate._replace(blocks=tuple(block._replace(bins=None) for block in estimate.blocks))
        for j, estimate in solution.bases.items()
    }
    none = np.empty(0)
    return solution._replace(eta=none, w=none, residual=none, bases=bases)


class _SummedEffects(Effects):
    has_rows = False

    def __init__(self, layout: Layout, solution: Solution, totals: Totals) -> None:
        super().__init__(layout, solution)
        self.totals, self._extent = totals, totals.extent

    @cached_property
    def _profiles(self) -> list[tuple[float, Range]]:
        return [(own.mean, own.values) for own in self.totals.terms]

    def drawn_points(self, j: int) -> Points:
        """Both ends of each cell that occurs."""
        cells, encoders = self.totals.terms[j].cells, self.layout.terms[j].encoders
        present = np.flatnonzero(~np.isnan(cells.low))
        factors = [e for e in encoders if isinstance(e, Levels)]
        columns: dict[Variable, Column] = {}
        for variable in dict.fromkeys(e.variable for e in encoders if not isinstance(e, Levels)):
            ends = np.repeat(self.points.extremes(variable), len(present))
            own = np.append(cells.low[present], cells.high[present])
            kind = getattr(self.points.columns[variable], "kind", "number")
            columns[variable] = Numbers(ends if columns else own, kind)
        codes = np.unravel_index(np.tile(present, 2), [len(f.levels) for f in factors] or [1])
        for factor, own_codes in zip(factors, codes, strict=False):
            columns[factor.variable] = Labels(own_codes, factor.levels)
        return Points(columns, 2 * len(present))
