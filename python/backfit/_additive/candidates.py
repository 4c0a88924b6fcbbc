"""The cross-products of all the terms that a search may choose, from one pass over the rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.design import MOST_COORDINATES
from backfit._additive.model import ModelTerm, Problem
from backfit._additive.rows.bins import Binning, Part
from backfit._additive.terms.basis import PenalizedBlock
from backfit._additive.terms.curve import CurveBasis
from backfit._data.conditioning import dependent_columns
from backfit._data.histogram import CurveRows, Histogram
from backfit._data.matrix import Block, Matrix, Piece, Sums
from backfit._data.types import Floats, Ints
from backfit._data.variables import Variable
from backfit._inference.quadratic import block_diagonal, whiten


class CandidateCurve(NamedTuple):
    """The part of a predictor's spline beyond its line."""

    rows: CurveRows
    bins: Histogram
    block: PenalizedBlock

    @classmethod
    def learn(cls, variable: Variable, problem: Problem, df: float, per_df: int) -> CandidateCurve:
        """With `per_df` knots for each of the most df that it may take, and a few more."""
        basis, part = CurveBasis(label=variable.name, xs=(variable,)), Part(0, 0)
        binning = Binning(
            lambda job: job(problem), len(problem.y), {0: basis}, lambda p: p.y, False
        )
        bins = binning.histograms([part], is_fine=False)[part]
        (block,) = basis.blocks([bins], [8 + math.ceil(per_df * df)], problem.threads)
        return cls(basis.part_rows(0, problem.points, problem.threads), bins, block)

    @property
    def penalty(self) -> Floats:
        return self.block.penalties[0, self.block.lines :]

    def reweighted(self, w: Floats | None) -> CandidateCurve:
        """With its bins under other weights, which changes only what `lam_for` gives."""
        edges = self.bins.origin, self.bins.edges
        return self._replace(bins=self.rows.sums(*edges, w, self.rows.x).histogram(*edges))

    def lam_for(self, df: float) -> float:
        """That of the spline with all its knots, whose df without the constant are given."""
        x, w = self.bins.x, self.bins.w
        return 0.0 if df + 1 >= len(x) else _core.spline_lambda(x, w, df + 1)


class CandidateDesign:
    """Its coordinates are the constant, the parametric columns of each term, then the curves."""

    def __init__(
        self, problem: Problem, terms: Sequence[ModelTerm], curves: Sequence[CandidateCurve]
    ) -> None:
        points = problem.points
        widths = [1, *(term.width for term in terms), *(len(curve.penalty) for curve in curves)]
        if sum(widths) > MOST_COORDINATES:
            raise ValueError(
                f"The candidates need {sum(widths)} coefficients, and the limit is "
                f"{MOST_COORDINATES}. Offer fewer terms or df, or make some terms linear(x)."
            )
        spans: list[Ints] = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        self.of_terms, self.of_curves = spans[1 : 1 + len(terms)], spans[1 + len(terms) :]
        self.head, self._threads = sum(widths[: 1 + len(terms)]), problem.threads
        pieces: list[Piece] = [np.ones(points.size)]
        pieces += [piece for term in terms for piece in term.product.pieces(points, as_codes=True)]
        pieces += [Block(margins=((curve.block.knots[0], curve.rows.x),)) for curve in curves]
        self._matrix = Matrix(pieces, points.size, problem.threads)
        transforms = (np.asarray(c.block.transform)[:, c.block.lines :] for c in curves)
        self._map = _core.ColumnMap([self.head, *transforms])

    def gather(self, w: Floats | None, z: Floats) -> Sums:
        """Of all the coordinates, with the response z."""
        return Sums(*self._map.reduce_sums(self._matrix.gather(w, z), self._threads))

    def rss(self, sums: Sums, index: Ints, penalty: Floats) -> float:
        """Of the fit on some coordinates under their penalty, or NaN if that is singular."""
        own = Sums(sums.gram.take(index, 0).take(index, 1), sums.score[index], sums.rss)
        system = _core.PenalizedSystem(own, np.zeros(len(index)), 0, None, index[:0])
        fit = system.fit(penalty, self._threads)
        return fit.rss if fit.is_regular else math.nan


def orthonormal_term(
    gram: Floats, sizes: Floats, plain: Ints, rough: Ints, penalty: Floats
) -> tuple[Floats, int, Floats]:
    """A term's map to orthonormal columns, how many are parametric, and the others' penalty.

    The term has the coordinates `plain` and `rough`. `gram` is that of all the centred columns,
    and `sizes` its diagonal before they were centred.
    """
    own = gram[np.ix_(plain, plain)]
    kept = ~dependent_columns(own, sizes[plain])
    lines = whiten(own * np.outer(kept, kept), np.empty((len(plain), 0)))
    if len(rough) == 0:
        return lines, lines.shape[1], penalty
    through = lines.T @ gram[np.ix_(plain, rough)]
    rest = gram[np.ix_(rough, rough)] - through.T @ through
    # Demmler and Reinsch (1975), through a sum that is regular where either matrix is not.
    both = rest + np.diag(sizes[rough].sum() / penalty.sum() * penalty)
    white = whiten(both, np.empty((len(rough), 0)))
    shares, vectors = _core.symmetric_eigen(white.T @ rest @ white, 1)
    curves = (white @ vectors[:, shares > 1e-9]) / np.sqrt(shares[shares > 1e-9])
    transform = block_diagonal([lines, curves])
    transform[: len(plain), lines.shape[1] :] = -lines @ through @ curves
    return transform, lines.shape[1], penalty @ curves**2
