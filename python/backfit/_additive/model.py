"""An additive model as plain data: the problem, its terms, and their estimates."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from backfit._additive.bases import Basis
from backfit._additive.families import Distribution
from backfit._additive.shapes import Shape
from backfit._data.encoders import Encoder
from backfit._data.matrix import Matrix, Piece
from backfit._data.parametric import Product
from backfit._data.settings import thread_count
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points, Variable
from backfit._data.warnings import FitWarning
from backfit._inference.criteria import effective_size
from backfit._smoothers.base import Curves, SiteMap, Smoother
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
    select: str = "reml"
    is_exact: bool = False

    @property
    def effective_rows(self) -> int:
        return effective_size(len(self.y), self.prior)

    @property
    def threads(self) -> int:
        return thread_count(self.thread_setting)


class ModelTerm(NamedTuple):
    """A term that has learned its coding. A smooth term is its straight line plus a curve."""

    label: str
    product: Product
    smoother: Smoother | None = None
    shape: Shape | None = None  # of a term that is a basis of its own, with no line beside it

    @property
    def encoders(self) -> list[Encoder]:
        return (
            [f.encoder for f in self.product.factors] if self.shape is None else self.shape.encoders
        )

    @property
    def is_automatic(self) -> bool:
        if self.shape is not None:
            return self.shape.is_automatic
        return self.smoother is not None and self.smoother._is_automatic

    @property
    def variable(self) -> Variable:
        """The first variable, which for a smooth term is the only one."""
        return self.encoders[0].variable

    @property
    def width(self) -> int:
        return len(self.product.centres)


class Curve(NamedTuple):
    """The part of a smooth term that is orthogonal to its straight line."""

    smoother: Smoother  # with its parameter filled in
    x: Floats
    w: Floats
    shape: Curves
    df: float | None = None  # given if x holds only the knots of a reduced basis
    fill: float = 0.0  # the value where the predictor is missing


class Expansion(NamedTuple):
    """A fitted basis. The tuples have one entry for each unit."""

    basis: Basis
    coefficients: tuple[Floats, ...]  # of the B-splines or indicators
    lams: tuple[Floats, ...]
    dfs: tuple[float, ...]
    grams: tuple[Floats, ...]  # the diagonal of the Gram matrix, in the unit's coordinates
    is_active: Flags  # for each coordinate; the others repeat unpenalized columns elsewhere
    theta: Floats  # the coordinates

    @property
    def has_lost_line(self) -> bool:
        """Whether some linear column repeats one elsewhere."""
        kinds = [np.arange(u.transform.shape[1]) - u.constants for u in self.basis.units]
        is_line = [(k >= 0) & (k < u.lines) for k, u in zip(kinds, self.basis.units, strict=True)]
        return bool((np.concatenate(is_line) & ~self.is_active).any())

    def at(self, points: Points, threads: int) -> Floats:
        return Matrix([self.basis.block(points)], points.size, threads).times(
            np.concatenate(self.coefficients)
        )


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
    expansions: dict[int, Expansion]  # by term
    family: Distribution  # with any shape parameter filled in
    doubts: tuple[FitWarning, ...] = ()


class Layout:
    """Where the parametric coefficients of each term stand."""

    def __init__(self, problem: Problem, terms: tuple[ModelTerm, ...]) -> None:
        self.problem, self.terms = problem, terms
        ends = np.cumsum([int(problem.has_intercept), *(term.width for term in terms)]).tolist()
        self.spans = [slice(a, b) for a, b in itertools.pairwise(ends)]
        self.centres = np.concatenate([np.zeros(ends[0]), *(t.product.centres for t in terms)])

    def matrix(self, points: Points, with_lines: bool = True) -> Matrix:
        """The intercept and the centred parametric columns, with or without those of smoothers."""
        pieces: list[Piece] = [np.ones(points.size)] if self.problem.has_intercept else []
        terms = [term for term in self.terms if with_lines or term.smoother is None]
        pieces += [piece for term in terms for piece in term.product.pieces(points)]
        return Matrix(pieces, points.size, self.problem.threads)

    def columns_of(self, terms: Iterable[int]) -> Flags:
        """Which parametric coefficients belong to these terms."""
        flags = np.zeros(len(self.centres), bool)
        for j in terms:
            flags[self.spans[j]] = True
        return flags

    def curves_at(self, j: int, curve: Curve, points: Points) -> Floats:
        """Each of the curve's shapes at the points."""
        x, threads = points.numbers(self.terms[j].variable), self.problem.threads
        is_missing = np.isnan(x)
        if points is self.problem.points and not curve.smoother._merges_ties:
            found = curve.shape.values[:, Sites.find(x, threads, False).of_rows(len(x))]
        else:
            at = np.where(is_missing, curve.x[0], x)
            found = curve.smoother._evaluate(curve.x, curve.shape, at, threads)
        found[:, is_missing] = curve.fill
        return found

    def move_level(self, level: Any, coef: Floats) -> Any:
        """Add a constant to the parametric fit. Returns it, or 0 if no columns make a constant."""
        spans = (
            span for t, span in zip(self.terms, self.spans, strict=True) if t.product.is_partition
        )
        span = slice(1) if self.problem.has_intercept else next(spans, None)
        if span is None:
            return 0.0
        coef[span] += level
        return level

    def site_map(self, j: int, smoother: Smoother, w: Floats) -> tuple[Sites, SiteMap]:
        """The smoother of term j under the working weights `w`."""
        problem = self.problem
        x = problem.points.numbers(self.terms[j].variable)
        sites = Sites.find(x, problem.threads, smoother._merges_ties)
        w, prior = (
            sites.sums(w),
            sites.sums(np.ones(len(x)) if problem.prior is None else problem.prior),
        )
        return sites, smoother._bind(sites, np.maximum(w, 1e-50 * w.sum()), prior, problem.threads)

    def holds_line(self, term: ModelTerm) -> bool:
        """Whether a term's parametric columns are fitted by least squares.

        If not, the line of a smooth term is whatever its smoother leaves. For a penalized
        smoother the two come to the same.
        """
        smoother = term.smoother
        if smoother is None or smoother._is_penalized:
            return True
        return smoother._keeps_lines and self.problem.is_modified
