"""An additive model as plain data: the problem, its terms, and their estimates."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from backfit._additive.families import Distribution
from backfit._data.matrix import Matrix, Piece
from backfit._data.parametric import Product
from backfit._data.settings import thread_count
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points, Variable
from backfit._smoothers.base import Curves, Smoother
from backfit._smoothers.sites import Sites


class Problem(NamedTuple):
    """What is to be fitted, apart from the terms."""

    points: Points
    y: Floats
    prior: Floats | None
    offset: Floats | None
    family: Distribution
    has_intercept: bool
    df_rule: str
    is_modified: bool
    thread_setting: int | None

    @property
    def threads(self) -> int:
        return thread_count(self.thread_setting)


class ModelTerm(NamedTuple):
    """A term that has learned its coding. A smooth term is its straight line plus a curve."""

    label: str
    product: Product
    smoother: Smoother | None = None

    @property
    def variable(self) -> Variable:
        """The first variable, which for a smooth term is the only one."""
        return self.product.factors[0].encoder.variable

    @property
    def width(self) -> int:
        return len(self.product.centres)


class Curve(NamedTuple):
    """The part of a smooth term that is orthogonal to its straight line."""

    smoother: Smoother  # with its parameter filled in
    x: Floats
    w: Floats
    shape: Curves


class Solution(NamedTuple):
    """The estimates, and the working model at them."""

    coef: Floats  # of the intercept and the centred parametric columns
    is_aliased: Flags
    curves: dict[int, Curve]  # by term
    eta: Floats
    w: Floats
    residual: Floats
    deviance: float
    steps: int
    sweeps: int
    converged: bool


class Layout:
    """Where the parametric coefficients of each term stand."""

    def __init__(self, problem: Problem, terms: tuple[ModelTerm, ...]) -> None:
        self.problem, self.terms = problem, terms
        ends = np.cumsum([int(problem.has_intercept), *(term.width for term in terms)]).tolist()
        self.spans = [slice(a, b) for a, b in itertools.pairwise(ends)]
        self.centres = np.concatenate([np.zeros(ends[0]), *(t.product.centres for t in terms)])

    def matrix(self, points: Points) -> Matrix:
        """The intercept and the centred parametric columns."""
        pieces: list[Piece] = [np.ones(points.size)] if self.problem.has_intercept else []
        pieces += [piece for term in self.terms for piece in term.product.pieces(points)]
        return Matrix(pieces, points.size, self.problem.threads)

    def curves_at(self, j: int, curve: Curve, points: Points) -> Floats:
        """Each of the curve's shapes at the points, and zero where the predictor is missing."""
        x, threads = points.numbers(self.terms[j].variable), self.problem.threads
        is_missing = np.isnan(x)
        if points is self.problem.points and not curve.smoother._merges_ties:
            found = curve.shape.values[:, Sites.find(x, threads, False).of_rows(len(x))]
        else:
            at = np.where(is_missing, curve.x[0], x)
            found = curve.smoother._evaluate(curve.x, curve.shape, at, threads)
        found[:, is_missing] = 0
        return found

    def holds_line(self, term: ModelTerm) -> bool:
        """Whether a term's parametric columns are fitted by least squares.

        If not, the line of a smooth term is whatever its smoother leaves. For a penalized
        smoother the two come to the same.
        """
        smoother = term.smoother
        if smoother is None or smoother._is_penalized:
            return True
        return smoother._keeps_lines and self.problem.is_modified
