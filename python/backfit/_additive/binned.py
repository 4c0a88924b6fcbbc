"""Cross-products from binned predictors, for many rows of plain curves.

Each curve's own block and its score come from its fine bins. Blocks between curves come
from tables of 64 x 64 coarse bins. Those only steer the steps: residuals are exact, so the fit
converges to the same place. None of the sums depends on the knots.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.bases import Basis
from backfit._additive.histogram import Histogram
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats

_MISSING = _core.coarse_bins - 1  # the coarse bin of rows that have no x


class BinnedSums:
    """The sums over the rows, for one histogram a curve."""

    def __init__(self, head: Matrix, histograms: Sequence[Histogram], threads: int) -> None:
        self.head, self.histograms, self._threads = head, histograms, threads
        self.groups, columns = [], []
        for bins in histograms:
            edges = _core.place_knots(bins.x, bins.w, _MISSING - 3, False)
            self.groups.append(
                np.minimum(np.searchsorted(edges, bins.x, "right") - 1, _MISSING - 1)
            )
            coarse = np.full(len(bins.edges) + 2, _MISSING, np.uint8)
            coarse[bins.index_of] = self.groups[-1]
            columns.append((bins.codes, coarse))
        # A column of ones needs no pass of its own, since its sums are the weights.
        dense = (piece for piece in head.pieces if not isinstance(piece, Block))
        self._columns = [None if c[0] == 1 and (c == 1).all() else c for c in dense]
        self.has_ones = any(column is None for column in self._columns[:1])
        self._coded = _core.Coded(columns)
        self._kept: tuple[Floats | None, Floats, list[list[Floats] | None]] | None = None

    def by_bin(self, w: Floats | None, r: Floats) -> list[Histogram]:
        """The histograms for other weights and another response."""
        sums = self._coded.sum_by_code(w, r, self._threads)
        found = (
            table[bins.index_of].T.copy() for table, bins in zip(sums, self.histograms, strict=True)
        )
        return [
            bins._replace(w=own[0], score=own[1], squares=own[2])
            for bins, own in zip(self.histograms, found, strict=True)
        ]

    def weight_sums(
        self, w: Floats | None, is_fixed: bool
    ) -> tuple[Floats, list[list[Floats] | None]]:
        """The tables of all pairs, and the sums of each parametric column over the bins."""
        if is_fixed and self._kept is not None and self._kept[0] is w:
            return self._kept[1:]
        size = _core.coarse_bins
        tables = self._coded.sum_by_pairs(w, self._threads).reshape(-1, size, size)
        crossed = [
            None if c is None else [bins.score for bins in self.by_bin(w, c)] for c in self._columns
        ]
        self._kept = (w, tables, crossed) if is_fixed else None
        return tables, crossed


class _Products(NamedTuple):
    """What depends on the weights alone."""

    gram: Floats  # but for the block of the parametric columns
    totals: list[Floats]  # of each curve's basis over its coarse bins
    averages: list[Floats]


class BinnedDesign:
    """Those sums in terms of one basis a curve."""

    def __init__(self, sums: BinnedSums, bases: Sequence[Basis]) -> None:
        self._sums = sums
        self._blocks = [
            Matrix(
                [Block(margins=((basis.units[0].knots[0] - bins.origin, bins.x),))], len(bins.x), 1
            )
            for basis, bins in zip(bases, sums.histograms, strict=True)
        ]
        ends = np.cumsum([sums.head.width, *(block.width for block in self._blocks)]).tolist()
        self._spans = [slice(a, b) for a, b in pairwise(ends)]
        self._kept: _Products | None = None

    def gather(
        self, w: Floats | None, r: Floats, is_fixed: bool, is_coarse: bool, threads: int
    ) -> tuple[Floats, Floats, float]:
        """X'WX, X'Wr and r'Wr. `is_fixed` says that the array `w` will never change.

        A first step should have `is_coarse`, which bins everything coarsely. Otherwise the part of
        the response that varies within the coarse bins of other curves would pass for detail.
        """
        sums, head = self._sums, slice(self._sums.head.width)
        # With fixed weights, the first residuals are the centred response that was binned.
        histograms = (
            sums.histograms if is_fixed and is_coarse and sums.has_ones else sums.by_bin(w, r)
        )
        if self._kept is None or not is_fixed:
            self._kept = self._products(histograms, *sums.weight_sums(w, is_fixed))
        gram, score = self._kept.gram.copy(), np.empty(self._spans[-1].stop)
        gram[head, head], score[head], rss = sums.head.native().gather(w, r, threads)
        for k, (own, bins) in enumerate(zip(self._spans, histograms, strict=True)):
            if is_coarse:
                average = self._kept.averages[k]
                gram[own, own] = self._kept.totals[k].T @ average
                score[own] = np.bincount(sums.groups[k], bins.score, len(average)) @ average
            else:
                score[own] = self._blocks[k].transposed_times(bins.score)
        return gram, score, rss

    def _products(
        self, histograms: Sequence[Histogram], tables: Floats, crossed: list[list[Floats] | None]
    ) -> _Products:
        size, spans = self._spans[-1].stop, self._spans
        gram, totals, averages = np.zeros((size, size)), [], []
        coarse, fine = slice(_core.coarse_bins), slice(_core.coarse_bins, None)
        for k, (own, block, bins) in enumerate(zip(spans, self._blocks, histograms, strict=True)):
            groups = Block(level=self._sums.groups[k], levels=_core.coarse_bins)
            both = Matrix([groups, *block.pieces], block.size, 1).gram(bins.w)
            gram[own, own] = both[fine, fine]
            totals.append(both[coarse, fine])
            # Averaging the basis over each coarse bin keeps the whole matrix positive definite.
            averages.append(totals[k] / (both.diagonal()[coarse, None] + 1e-300))
            for column, by_curve in enumerate(crossed):
                gram[column, own] = gram[own, column] = (
                    totals[k].sum(axis=0)
                    if by_curve is None
                    else block.transposed_times(by_curve[k])
                )
        for (j, k), table in zip(combinations(range(len(spans)), 2), tables, strict=True):
            gram[spans[j], spans[k]] = product = averages[j].T @ table @ averages[k]
            gram[spans[k], spans[j]] = product.T
        return _Products(gram, totals, averages)
