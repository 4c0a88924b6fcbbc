"""The steps of BRUTO, in coordinates where every smoother is diagonal."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._adaptive.selection.fit import SearchState
from backfit._adaptive.selection.task import EXACT_SHARE, Task, centred_response
from backfit._additive import CandidateCurve, CandidateDesign, ModelTerm, Problem, orthonormal_term
from backfit._data.conditioning import dependent_columns
from backfit._data.types import Floats
from backfit._data.warnings import BoundaryWarning, ConvergenceWarning, FitWarning
from backfit._report.table import Table
from backfit._smoothers.sites import distinct_up_to
from backfit._smoothers.spline import Spline

_GRID, _TRACES = 97, 13  # values of lam; at the second many, the spline with all knots is traced
_LEAST_CURVE = 1.005  # A spline with fewer df is left to the line.
_STEPS_PER_TERM = 500


class Entry(NamedTuple):
    """A candidate. Its term is parametric, and a line if the cap on its df is above 1."""

    name: str
    term: ModelTerm
    cap: float
    is_forced: bool

    def at(self, df: float) -> ModelTerm:
        """The term with these df."""
        if self.cap <= 1 or df <= 1:
            return self.term
        label, product = f"s({self.term.variable.name}, df={df:.3g})", self.term.product
        product = product._replace(factors=(product.factors[0]._replace(label=label),))
        return ModelTerm(label, product, Spline(df=df + 1))


class Smooths:
    """All the fits of one term, as factors that shrink its orthonormal coordinates.

    The rows of the tables are the null fit, the parametric fit, and splines from smooth to rough.
    """

    def __init__(
        self, width: int, penalty: Floats, rough: CandidateCurve | None, cap: float
    ) -> None:
        self._penalty = np.concatenate([np.zeros(width), penalty])
        shrink = [np.zeros_like(self._penalty), np.arange(len(self._penalty)) < width]
        self._dfs, self._logs, self._missed = np.array([0.0, width]), np.empty(0), np.empty(0)
        if rough is not None:
            bins = rough.bins
            # Interpolation has lam 0, which no grid of logarithms reaches.
            ends = [rough.lam_for(df) for df in (_LEAST_CURVE, min(cap, len(bins.x) - 1.001))]
            self._logs = logs = np.linspace(math.log(ends[0]), math.log(ends[1]), _GRID)
            grid = 1 / (1 + np.exp(logs)[:, None] * self._penalty)
            kept, some = grid.sum(axis=1), np.arange(0, _GRID, (_GRID - 1) // (_TRACES - 1))
            traces = [_core.spline_df(bins.x, bins.w, math.exp(v)) - 1 for v in logs[some]]
            self._missed = np.interp(np.arange(_GRID), some, traces - kept[some])
            shrink += list(grid)
            self._dfs = np.concatenate([self._dfs, kept + self._missed])
        self._shrink = np.array(shrink, float)
        self._gains = self._shrink * (2 - self._shrink)

    def best(
        self, z: Floats, rss: float, criterion: Callable[[Floats, Floats], Floats], first: int
    ) -> tuple[float, float, Floats]:
        """The criterion, df and coordinates of the best fit to partial residuals.

        Those have the coordinates `z` and the sum of squares `rss`. Rows before `first` are barred.
        """
        squares = z * z
        values = criterion(rss - self._gains @ squares, self._dfs)
        k = first + int(values[first:].argmin())
        value, df, shrink = float(values[k]), float(self._dfs[k]), self._shrink[k]
        if 2 < k < len(values) - 1:  # The vertex of a parabola refines the grid.
            low, _, high = values[k - 1 : k + 2].tolist()
            if 0 < (bend := low + high - 2 * value) < math.inf:
                shift, logs, missed = (low - high) / (2 * bend), self._logs, self._missed
                finer = 1 / (
                    1 + math.exp(logs[k - 2] + shift * (logs[1] - logs[0])) * self._penalty
                )
                own = finer.sum() + missed[k - 2] + shift * (missed[k - 1] - missed[k - 3]) / 2
                found = float(criterion(rss - (finer * (2 - finer)) @ squares, own))
                if found < value:
                    value, df, shrink = found, float(own), finer
        return value, df, shrink * z


class Coordinates:
    """The cross-products of all the terms, each of which is centred and orthonormal."""

    def __init__(self, problem: Problem, entries: tuple[Entry, ...]) -> None:
        self.caps, roughs = [entry.cap for entry in entries], dict[int, CandidateCurve]()
        for j, entry in enumerate(entries):
            if entry.cap > 1:
                count = distinct_up_to(entry.term.predictors(problem.points), int(entry.cap) + 2)
                self.caps[j] = min(entry.cap, count - 1)
            if self.caps[j] > 2 * _LEAST_CURVE - 1:
                roughs[j] = CandidateCurve.learn(entry.term.variable, problem, self.caps[j], 4)
        roughs = {j: rough for j, rough in roughs.items() if len(rough.penalty)}
        columns = CandidateDesign(problem, [entry.term for entry in entries], list(roughs.values()))
        gram, score, self.total, _ = columns.gather(problem.prior, centred_response(problem))
        self.mass, sizes = float(gram[0, 0]), gram.diagonal()
        gram = gram - np.outer(gram[0] / self.mass, gram[0])
        spans, maps = dict(zip(roughs, columns.of_curves, strict=True)), []
        self.smooths, self.spans, self._lines, size = [], [], [], 0
        for j, plain in enumerate(columns.of_terms):
            rough, own = roughs.get(j), spans.get(j, plain[:0])
            penalty = np.empty(0) if rough is None else rough.penalty
            transform, width, penalty = orthonormal_term(gram, sizes, plain, own, penalty)
            maps.append((np.concatenate([plain, own]), transform))
            self.smooths.append(Smooths(width, penalty, rough, self.caps[j]))
            self.spans.append(slice(size, size + transform.shape[1]))
            self._lines.append(np.arange(size, size + width))
            size += transform.shape[1]

        def reduce(raw: Floats) -> Floats:
            return np.concatenate([transform.T @ raw[index] for index, transform in maps])

        self.gram, self.score = reduce(reduce(gram).T), reduce(score)

    def exact_terms(self, rows: int) -> list[int] | None:
        """The terms that are needed, if the parametric columns fit the response exactly."""
        lines = np.concatenate(self._lines)
        if not 0 < len(lines) < rows - 2:
            return None
        lines = lines[~dependent_columns(self.gram[np.ix_(lines, lines)])]
        theta, floor = np.zeros(len(self.score)), EXACT_SHARE * self.total
        theta[lines] = np.linalg.solve(self.gram[np.ix_(lines, lines)], self.score[lines])
        if self.total - theta @ self.score > floor:
            return None
        return [j for j, span in enumerate(self.spans) if theta[span] @ theta[span] > floor]


class Bruto(NamedTuple):
    """The settings of `bruto`, with the terms as learned from the original data."""

    entries: tuple[Entry, ...]
    charge: float

    @property
    def description(self) -> str:
        return f"by BRUTO, with a charge of {self.charge:g} for each df"

    def run(self, task: Task, advance: Callable[[], object] | None = None) -> SearchState:
        entries, problem = self.entries, task.problem
        sums, rows = Coordinates(problem, entries), problem.effective_rows
        if (needed := sums.exact_terms(rows)) is not None:
            # With no noise to stop them, curves would only chase what backfitting has yet to fit.
            entries = tuple(
                e._replace(cap=1.0) for j, e in enumerate(entries) if j in needed or e.is_forced
            )
            sums = Coordinates(problem, entries) if entries else sums
        dfs, steps, converged = self._descend(entries, sums, rows, advance)
        doubts: list[FitWarning] = []
        if not converged and needed is None:
            text = "The search did not settle. Some predictors may nearly repeat each other."
            doubts.append(ConvergenceWarning(text))
        pairs = list(zip(entries, dfs, strict=True))
        if capped := [e.name for e, df in pairs if e.cap > 1 and df > e.cap - 1e-6]:
            text = (
                f"The df of {', '.join(capped)} reached the cap, so the fit may be too smooth. "
                "Raise max_df, unless neighbouring errors are correlated."
            )
            doubts.append(BoundaryWarning(text))
        chosen = [(e, df) for e, df in pairs if df > 0 or e.is_forced or needed is not None]
        state = task.state(tuple(entry.at(df) for entry, df in chosen), doubts)
        names = ("term", "term_df", "df", "rss", "gcv")
        columns = dict(zip(names, zip(*steps, strict=True), strict=True))
        path = Table({"step": range(len(steps)), **columns}, "Steps")
        return SearchState(*state, task, self, tuple(entry.name for entry, _ in chosen), path)

    def _descend(
        self,
        entries: tuple[Entry, ...],
        sums: Coordinates,
        rows: int,
        advance: Callable[[], object] | None,
    ) -> tuple[list[float], list[tuple[str, float, float, float, float]], bool]:
        """Each step makes the best update of one term. The forced terms enter first."""
        theta, left = np.zeros(len(sums.score)), sums.score.copy()  # left = U'W residuals
        dfs, rss, floor = [0.0] * len(entries), sums.total, EXACT_SHARE * sums.total
        others = 0.0  # the df of all terms but the one that is tried

        def criterion(rss: Floats, df: Floats) -> Floats:
            slack = np.maximum((1 - (1 + self.charge * others) / rows) - self.charge / rows * df, 0)
            values: Floats = (np.maximum(rss, floor) / sums.mass + 1e-300) / (slack * slack)
            return values

        value = rss / sums.mass / (1 - 1 / rows) ** 2 if rows > 1 else 0.0
        steps, last = [("(start)", math.nan, 1.0, rss, value)], -1
        waiting = [j for j, entry in enumerate(entries) if entry.is_forced]
        tolerance = min(1e-8, 1e-3 / rows)  # One df is worth 2 * charge / rows.
        for _ in range(_STEPS_PER_TERM * len(entries) + 1):
            best: tuple[float, int, float, Floats] | None = None
            for j in waiting or (j for j in range(len(entries)) if j != last):
                span, others = sums.spans[j], sum(dfs) - dfs[j]
                old = theta[span]
                z = left[span] + old
                without = rss + float(old @ (z + left[span]))
                with np.errstate(divide="ignore"):
                    found, df, new = sums.smooths[j].best(
                        z, without, criterion, int(entries[j].is_forced)
                    )
                if best is None or found < best[0] * (1 - 1e-12):  # The first wins a tie.
                    best = found, j, df, new
            if best is None or not (waiting or best[0] < value * (1 - tolerance)):
                return dfs, steps, True
            value, last, dfs[last], new = best
            if math.isinf(value):
                raise ValueError(f"The forced terms have too many df for {rows} rows.")
            span = sums.spans[last]
            change = new - theta[span]
            rss = max(rss + float(change @ (change - 2 * left[span])), 0.0)
            left -= change @ sums.gram[span]
            theta[span] = new
            waiting = [j for j in waiting if j != last]
            steps.append((entries[last].name, dfs[last], 1 + sum(dfs), rss, value))
            if advance:
                advance()
        return dfs, steps, False
