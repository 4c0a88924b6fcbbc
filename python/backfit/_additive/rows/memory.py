"""Rows in memory, as codes into small tables where their values are tied or can be binned."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from backfit import _core
from backfit._additive.design import ModelDesign
from backfit._additive.fitting.penalized_step import NeedsExactSums, PenalizedStep
from backfit._additive.fitting.scoring import Progress, RowScorer, Scored
from backfit._additive.model import Problem
from backfit._additive.rows.bins import BinPlan, Part
from backfit._additive.rows.source import RowSource, without_offset
from backfit._additive.terms.basis import BasisEstimate, NoiseLevel, TermBasis
from backfit._data.concurrency import cached_property
from backfit._data.histogram import Histogram
from backfit._data.matrix import Block, Matrix
from backfit._data.tallies import Tally
from backfit._data.types import Floats, Ints, weighted_mean
from backfit._families.distribution import resolve_family

_BINNED_ROWS = 50_000
_BINNED_CURVES = 3  # With fewer, the exact sums cost no more than the steps that binning adds.
_BINNED_TOLERANCE = 1e-2  # The step judges a binned fit as a whole; this only catches stray rows.
_TIED_ROWS, _ROWS_PER_TIE, _MOST_TIES = 2000, 8, 16_000  # where codes repay their tables
_NO_BIN = _core.coarse_bins - 1  # the coarse bin of rows that have no x


class RowsInMemory(RowSource):
    """The whole problem is its only part."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, len(problem.y)
        self.has_weights = problem.prior is not None
        self.weight = float(self.rows if problem.prior is None else problem.prior.sum())
        self.keeps_bin_codes = (
            self.rows >= _BINNED_ROWS
            and not problem.is_exact
            and problem.coupling is None
            and problem.df_rule == "final"
        )
        self._ties: dict[int, tuple[Ints, Ints] | None] = {}  # by term
        self.coarse_tables = _core.CoarseTables()
        self.last_step: PenalizedStep | None = None
        self.last_fit: Scored | None = None

    def total(self, job: Callable[[Problem], Tally]) -> Tally:
        return job(self.problem)

    def rough_response(self) -> Callable[[Problem], Floats]:
        return lambda _: self._rough_response

    @cached_property
    def _rough_response(self) -> Floats:
        return _rough_response(self.problem)

    def can_preview(self, bases: Mapping[int, TermBasis], bins: dict[Part, Histogram]) -> bool:
        is_continuous = (b.is_plain and not bins[Part(j, 0)].is_exact for j, b in bases.items())
        return self.keeps_bin_codes and sum(is_continuous) >= _BINNED_CURVES

    def preview(self, design: ModelDesign, bins: dict[Part, Histogram]) -> dict[int, BasisEstimate]:
        problem = self.problem._replace(family=resolve_family("gaussian", None), cut=math.inf)
        step = RowScorer(design, problem, *self.coded(design, bins), self.coarse_tables).step
        assert step is not None
        theta = step.restart(self._rough_response, self._rough_response, np.zeros(step.size))
        self.last_step = step if self.problem.is_least_squares else None
        return step.estimates(theta)

    def scorer(
        self, design: ModelDesign, bins: dict[Part, Histogram], growing: BinPlan, rows: int
    ) -> _MemoryScorer:
        vars(self).pop("_rough_response", None)  # It is as long as the data.
        return _MemoryScorer(self, design, bins, growing)

    def coded(self, design: ModelDesign, bins: dict[Part, Histogram]) -> tuple[Matrix, list[int]]:
        """The design at the rows, coded where it can be; and the terms that are binned."""
        matrix = design.at(self.problem)
        places = range(len(matrix.pieces) - len(design.bases), len(matrix.pieces))
        smooth = {
            j: (place, block)
            for j, place in zip(design.bases, places, strict=True)
            if isinstance(block := matrix.pieces[place], Block) and block.margins
        }
        binned = []
        for j, (place, block) in smooth.items():
            if (ties := self._ties_of(j, block)) is not None:
                table = Matrix([block.take(ties[1])], len(ties[1]), 1).native()
                matrix.pieces[place] = block._replace(coded=_core.CodedRows(ties[0], table, None))
            elif block.is_plain_curve and len(bins[Part(j, 0)].codes):
                binned.append(j)
        if len(binned) < _BINNED_CURVES or not self.keeps_bin_codes:
            return matrix, []
        for j in binned:
            place, block = smooth[j]
            matrix.pieces[place] = block._replace(coded=_binned(block, bins[Part(j, 0)]))
        return matrix, binned

    def _ties_of(self, j: int, block: Block) -> tuple[Ints, Ints] | None:
        """Each row's code, and a row for each code."""
        if j not in self._ties and self.rows >= _TIED_ROWS:
            xs = [x for _, x in block.margins[: 1 if block.levels else None]]
            columns = [*xs, *(v for v in (block.by, block.level) if v is not None)]
            self._ties[j] = _core.find_ties(columns, min(self.rows // _ROWS_PER_TIE, _MOST_TIES))
        return self._ties.get(j)


class _MemoryScorer:
    """Falls back on exact sums if binned ones prove too coarse."""

    def __init__(
        self,
        source: RowsInMemory,
        design: ModelDesign,
        bins: dict[Part, Histogram],
        growing: BinPlan,
    ) -> None:
        self._source, self._design, self._bins, self._growing = source, design, bins, growing
        self._prepare()

    def _prepare(self) -> None:
        source, problem = self._source, self._source.problem
        if source.last_fit is not None:
            problem = problem._replace(family=source.last_fit.family)
        matrix, self.binned = source.coded(self._design, self._bins)
        self._scorer = RowScorer(self._design, problem, matrix, self.binned, source.coarse_tables)
        assert self._scorer.step is not None
        self.step = self._scorer.step
        self._start: Floats | None = None
        if source.last_step is not None:
            self.step.resume(source.last_step)

    @property
    def last_fit(self) -> Scored:
        assert self._source.last_fit is not None
        return self._source.last_fit

    def fit(self, tolerance: float, progress: Progress) -> None:
        source, last = self._source, self._source.last_fit
        try:
            is_warm = last is not None and last.converged and not source.problem.is_least_squares
            if self._start is None and last is not None and is_warm:
                self._start = self._scorer.start_from(last)
            source.last_fit = last = None  # Its arrays are as long as the data.
            own = max(tolerance, _BINNED_TOLERANCE) if self.binned else tolerance
            source.last_fit = self._scorer.run(self._start, own, progress)
        except NeedsExactSums:
            source.keeps_bin_codes = False
            self._prepare()
            return self.fit(tolerance, progress)
        source.last_step, self._start = self.step, source.last_fit.coef

    def residuals(self) -> tuple[NoiseLevel, Callable[[Part], Histogram]]:
        problem, fit, plan = self._source.problem, self.last_fit, self._growing
        pearson = float(np.einsum("i,i,i->", fit.w, fit.residual, fit.residual))
        pearson = min(pearson, len(fit.w) * problem.cut**2 / 2)  # Outliers must not pass for noise.
        eta, known = fit.eta[:: len(fit.eta) // 4096 + 1], problem.family.dispersion
        moments = float(fit.w.sum()), float(eta.mean()), float(eta.var())
        w = problem.prior if problem.is_least_squares else fit.w

        def histogram(part: Part) -> Histogram:
            bins, edges = self._bins[part], plan.edges[part]
            if part.j in self.binned:  # The codes spare the search for each row's bin.
                codes, count = bins.codes, len(bins.edges) + 2
                mass = (
                    bins.w
                    if w is problem.prior
                    else _core.sum_by_code(codes, count, w, None)[bins.index_of]
                )
                score = _core.sum_by_code(codes, count, w, fit.residual)[bins.index_of]
                return bins._replace(w=mass, score=score, squares=np.empty(0))
            return plan.rows(part, problem).sums(*edges, w, fit.residual).histogram(*edges)

        return NoiseLevel.of(known, len(fit.w), pearson, *moments), histogram


def _binned(block: Block, bins: Histogram) -> _core.CodedRows:
    """A curve at the mean x of each fine bin. Its coarse bins are spaced as knots would be."""
    x, coarse = (
        np.full(len(bins.edges) + 2, np.nan),
        np.full(len(bins.edges) + 2, _NO_BIN, np.uint8),
    )
    edges = _core.place_knots(bins.x, bins.w, _NO_BIN - 3, False)
    x[bins.index_of] = bins.x
    coarse[bins.index_of] = np.minimum(np.searchsorted(edges, bins.x, "right") - 1, _NO_BIN - 1)
    table = Block(margins=((block.margins[0][0] - bins.origin, x),))
    return _core.CodedRows(bins.codes, Matrix([table], len(x), 1).native(), coarse)


def _rough_response(problem: Problem) -> Floats:
    y = problem.y
    if problem.coupling is not None:  # The score of the null model stands for it.
        eta = np.zeros(len(y)) if problem.offset is None else problem.offset
        _, w, residual = problem.native().evaluate(eta, problem.threads)
        return w * residual / (1 if problem.prior is None else problem.prior)
    if problem.offset is not None:
        y = without_offset(problem, float(problem.offset.min()))
    if math.isfinite(problem.cut):
        y = y.clip(*np.quantile(y, [0.02, 0.98]))
    centred = _core.copy_with_bounds(y)[0]  # Unlike the heap, the core returns its memory at once.
    centred -= y[0]
    centred -= weighted_mean(centred, problem.prior)
    return centred
