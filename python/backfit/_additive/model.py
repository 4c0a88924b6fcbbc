"""An additive model as plain data: the problem, its terms, and where their coefficients stand."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.likelihood import Coupling, FullInformation, Information
from backfit._additive.solution import SmootherEstimate, Solution
from backfit._additive.terms.basis import SizedBasis, TermBasis
from backfit._additive.terms.curve import CurveBasis
from backfit._data.encoders import Encoder
from backfit._data.matrix import Matrix, Piece
from backfit._data.parametric import Product
from backfit._data.sample import Sample
from backfit._data.settings import thread_count
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points, Variable
from backfit._families.distribution import Distribution
from backfit._inference.criteria import effective_size
from backfit._smoothers.base import Smoother
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.planes import plane_at
from backfit._smoothers.sites import Sites
from backfit._smoothers.spline import Spline


class Taper(NamedTuple):
    """The settings of a resistant fit."""

    cut: float
    sigma: float | None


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
    coupling: Coupling | None = None  # It stands for the family, which then only has a name.
    taper: Taper | None = None
    cut: float = math.inf  # within a resistant fit: the deviance residual beyond which weights fall
    free_link: Any = None  # the family of links to choose among

    def at(self, sample: Sample, y: Floats) -> Problem:
        """The same settings for the rows of a sample."""
        return self._replace(
            points=sample.points,
            y=y,
            prior=sample.weights,
            offset=sample.reader.offset(sample.points),
            has_intercept=sample.has_intercept,
        )

    @property
    def is_least_squares(self) -> bool:
        return self.family.is_least_squares and math.isinf(self.cut)

    def native(self) -> _core.Likelihood:
        if self.coupling is not None:
            return self.coupling.native(self.y, self.prior)
        prior = None if self.prior is None else np.ascontiguousarray(self.prior, float)
        y = np.ascontiguousarray(self.y, float)
        return _core.ExponentialFamily(y, prior, *self.family.native(), self.cut)

    def information(self, eta: Floats, w: Floats) -> Information:
        """At a fit with these working weights."""
        if self.coupling is None:
            return Information(w)
        native = self.coupling.native(self.y, self.prior)
        return FullInformation(self.coupling, native, eta, w, self.threads)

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
    basis: TermBasis | None = None  # of a penalized term that has no smoother, and so no line

    @property
    def encoders(self) -> list[Encoder]:
        return (
            [f.encoder for f in self.product.factors] if self.basis is None else self.basis.encoders
        )

    @property
    def is_automatic(self) -> bool:
        if self.basis is not None:
            return self.basis.is_automatic
        return self.smoother is not None and self.smoother._is_automatic

    @property
    def is_constrained(self) -> bool:
        return self.basis is not None and self.basis.is_constrained

    @property
    def random_levels(self) -> int:
        """How many effects a random term has; 0 for any other."""
        groups = None if self.basis is None or not self.basis.is_random else self.basis.groups
        return 0 if groups is None else len(groups.levels)

    @property
    def any_basis(self) -> TermBasis:
        """Its own basis, or that of the plain spline which can stand for its smoother."""
        return self.basis or CurveBasis(label=self.label, xs=(self.variable,))

    @property
    def is_tuned(self) -> bool:
        """Whether the response shaped its smoother: by a search, or as in the supersmoother."""
        own = self.smoother
        return self.is_automatic or not (own is None or own._is_linear or own._needs_least_squares)

    @property
    def variable(self) -> Variable:
        """The first variable."""
        return self.encoders[0].variable

    @property
    def width(self) -> int:
        return len(self.product.centres)

    def predictors(self, points: Points) -> Floats:
        """What its smoother smooths on: a vector, or for several variables a matrix."""
        columns = [points.numbers(encoder.variable) for encoder in self.encoders]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)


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
        pieces += [piece for term in terms for piece in term.product.pieces(points, as_codes=True)]
        return Matrix(pieces, points.size, self.problem.threads)

    def columns_of(self, terms: Iterable[int]) -> Flags:
        """Which parametric coefficients belong to these terms."""
        flags = np.zeros(len(self.centres), bool)
        for j in terms:
            flags[self.spans[j]] = True
        return flags

    def curves_at(self, j: int, curve: SmootherEstimate, points: Points) -> Floats:
        """Each of the curve's shapes at the points."""
        x = self.terms[j].predictors(points)
        is_missing = np.isnan(as_matrix(x)).any(axis=1)
        if is_missing.any():
            x = x.copy()
            x[is_missing] = curve.x[0]
        if points is self.problem.points and curve.site is not None:
            found = curve.shape.values[:, curve.site]
        else:
            found = curve.site_map.evaluate(curve.shape, x)
        if curve.removed is not None:
            found -= plane_at(curve.removed, curve.x, x)
        found[:, is_missing] = curve.fill
        return found

    def term_columns(self, j: int, points: Points) -> Matrix:
        """The centred parametric columns of term j."""
        pieces = self.terms[j].product.pieces(points, as_codes=True)
        return Matrix(pieces, points.size, self.problem.threads)

    def term_values(self, j: int, solution: Solution, points: Points) -> Floats:
        """The values of term j, up to a constant."""
        if self.terms[j].basis is not None:  # It has no parametric columns.
            return self.smooth_values(j, solution, points)
        values = self.term_columns(j, points).times(solution.coef[self.spans[j]])
        if j in solution.curves or j in solution.bases:
            values += self.smooth_values(j, solution, points)
        return values

    def smooth_values(self, j: int, solution: Solution, points: Points) -> Floats:
        """What smooth term j has beyond its parametric columns."""
        if j in solution.curves:
            return np.asarray(self.curves_at(j, solution.curves[j], points)[0])
        estimate, term = solution.bases[j], self.terms[j]
        columns = Matrix(
            [self.sized_basis(j, solution).columns(points)], points.size, self.problem.threads
        )
        values = columns.times(np.concatenate(estimate.coefficients))
        if estimate.fill and (is_missing := points.columns[term.variable].missing()) is not None:
            values[is_missing] = estimate.fill
        return values

    def sized_basis(self, j: int, solution: Solution) -> SizedBasis:
        """That on which term j was fitted."""
        return SizedBasis(self.terms[j].any_basis, solution.bases[j].blocks)

    def fitted_smoother(self, j: int, solution: Solution) -> Smoother | None:
        """The smoother of term j with its parameter filled in, or the spline that stood for it."""
        if j in solution.curves:
            return solution.curves[j].smoother
        if self.terms[j].smoother is None or j not in solution.bases:
            return None
        return Spline(lam=solution.bases[j].all_lams[0])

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

    def reweighted(self, j: int, curve: SmootherEstimate, w: Floats) -> SmootherEstimate:
        """The curve's smoother on all its sites, under the working weights `w`."""
        site, threads = curve.site, self.problem.threads
        if site is None:
            sites = Sites.find(self.terms[j].predictors(self.problem.points), threads)
            site = sites.of_rows(len(w))
        w = np.bincount(site + 1, w)[1:].astype(float, copy=False)
        w = np.maximum(w, 1e-50 * w.sum())
        if curve.site is None:
            return curve._replace(site_map=curve.smoother._bind(sites, w, w, threads), site=site)
        is_same = np.allclose(w, curve.site_map.w, rtol=1e-13, atol=0)
        return curve if is_same else curve._replace(site_map=curve.site_map.reweighted(w))

    def holds_line(self, term: ModelTerm) -> bool:
        """Whether a term's parametric columns are fitted by least squares.

        If not, the line of a smooth term is whatever its smoother leaves. For a penalized
        smoother the two come to the same.
        """
        smoother = term.smoother
        if smoother is None:
            return True
        return smoother._keeps_lines and (smoother._is_penalized or self.problem.is_modified)
