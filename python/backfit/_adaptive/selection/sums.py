"""The cross-products of all the candidates of a search, with splines on reduced bases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.bases import Unit, curve_unit
from backfit._additive.histogram import CurveRows, Histogram
from backfit._additive.model import ModelTerm, Problem
from backfit._additive.shapes import Shape
from backfit._additive.solver import MOST_COORDINATES
from backfit._data.matrix import Block, Matrix, Piece
from backfit._data.types import Floats, Ints, weighted_mean
from backfit._data.variables import Variable


class Rough(NamedTuple):
    """The part of a predictor's spline beyond its line."""

    plot: CurveRows
    bins: Histogram
    unit: Unit

    @classmethod
    def learn(cls, variable: Variable, problem: Problem, knots: int) -> Rough:
        plot = CurveRows(problem.points.numbers(variable), None, problem.threads)
        bins = plot.histogram(problem.prior, problem.y)
        return cls(plot, bins, curve_unit(Shape(variable.name, (variable,)), bins, knots))

    @property
    def transform(self) -> Floats:
        return self.unit.transform[:, self.unit.lines :]

    @property
    def penalty(self) -> Floats:
        return self.unit.penalties[0, self.unit.lines :]


def lam_for(bins: Histogram, df: float) -> float:
    """That of the spline with all its knots, whose df without the constant are given."""
    return 0.0 if df + 1 >= len(bins.x) else _core.spline_lambda(bins.x, bins.w, df + 1)


def centred_response(problem: Problem) -> Floats:
    """Of a least-squares problem, less its offset. A constant gives exact zeros."""
    y = problem.y if problem.offset is None else problem.y - problem.offset
    y = y - y[0]
    return np.asarray(y - weighted_mean(y, problem.prior))


class Candidates:
    """Columns: the constant, the parametric ones of each term, then the rough parts."""

    def __init__(
        self, problem: Problem, terms: Sequence[ModelTerm], roughs: Sequence[Rough]
    ) -> None:
        points = problem.points
        widths = [1, *(t.width for t in terms), *(len(rough.penalty) for rough in roughs)]
        if sum(widths) > MOST_COORDINATES:
            raise ValueError(
                f"The candidates need {sum(widths)} coefficients, and the limit is "
                f"{MOST_COORDINATES}. Offer fewer terms or df, or make some terms linear(x)."
            )
        spans: list[Ints] = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        self.plain, self.rough = spans[1 : 1 + len(terms)], spans[1 + len(terms) :]
        self.head = sum(widths[: 1 + len(terms)])
        pieces: list[Piece] = [np.ones(points.size)]
        pieces += [piece for term in terms for piece in term.product.pieces(points)]
        pieces += [Block(margins=((r.unit.knots[0], r.plot.x),)) for r in roughs]
        self._design = Matrix(pieces, points.size, problem.threads).native()
        self._transforms, self._threads = [r.transform for r in roughs], problem.threads

    def gather(self, w: Floats | None, z: Floats) -> tuple[Floats, Floats, float]:
        """X'WX, X'Wz and z'Wz, in one pass over the rows."""
        gram, score, total = self._design.gather(w, z, self._threads)
        return self._reduce(self._reduce(gram).T), self._reduce(score), total

    def _reduce(self, raw: Floats) -> Floats:
        parts, first = [raw[: self.head]], self.head
        for transform in self._transforms:
            parts.append(transform.T @ raw[first : first + len(transform)])
            first += len(transform)
        return np.concatenate(parts)


def knots_for(df: float, per_df: int) -> int:
    """The size of a reduced basis."""
    return 8 + math.ceil(per_df * df)
