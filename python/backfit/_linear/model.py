"""A linear model and its data, as every method here takes them."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple, Protocol

import numpy as np

from backfit._data.columns import as_numbers
from backfit._data.concurrency import cached_property
from backfit._data.encoders import Encoder
from backfit._data.estimability import aliasing_doubts
from backfit._data.matrix import Block, Matrix, Piece
from backfit._data.parametric import MOST_CELLS, Product, learn_products
from backfit._data.rows import check_magnitude
from backfit._data.sample import Reader, Sample, read_sample
from backfit._data.settings import check_choice, thread_count
from backfit._data.terms import PARAMETRIC_FUNCTIONS
from backfit._data.types import Flags, Floats, Ints, weighted_mean
from backfit._data.variables import Points
from backfit._data.warnings import FitWarning
from backfit._inference.resampling import Observed, take
from backfit._linear.factors import Basis, Projector, factorize

_SMOOTH_KINDS = ("s", "lo", "te", "re", "term")


class LinearModel(NamedTuple):
    """The columns: the intercept, then those of each term, centred beside an intercept."""

    labels: tuple[str, ...]
    products: tuple[Product, ...]
    has_intercept: bool
    reader: Reader
    response: str

    @property
    def centres(self) -> Floats:
        return np.concatenate(
            [np.zeros(int(self.has_intercept)), *(p.centres for p in self.products)]
        )

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum([int(self.has_intercept), *(len(p.centres) for p in self.products)])
        return [slice(a, b) for a, b in itertools.pairwise(ends.tolist())]

    @property
    def names(self) -> list[str]:
        return ["Intercept"] * self.has_intercept + [
            name for p in self.products for name in p.names()
        ]

    @property
    def encoders(self) -> list[Encoder]:
        return [factor.encoder for product in self.products for factor in product.factors]

    @property
    def formula(self) -> str:
        labels = [*self.labels, *self.reader.offset_labels] or ["1"]
        return f"{self.response} ~ {' + '.join(labels)}{'' if self.has_intercept else ' - 1'}"

    def matrix(self, points: Points) -> Matrix:
        pieces: list[Piece] = [np.ones(points.size)] if self.has_intercept else []
        return Matrix(pieces + [c for p in self.products for c in p.pieces(points)], points.size, 1)

    def columns(self, points: Points) -> Floats:
        """One column in each row of the result."""
        out = np.empty((len(self.centres), points.size))
        out[: int(self.has_intercept)] = 1
        for product, span in zip(self.products, self.spans, strict=True):
            pieces = product._replace(centres=np.zeros_like(product.centres)).pieces(points)
            if pieces and isinstance(pieces[0], Block):
                out[span] = pieces[0].dense(points.size).T
            else:
                for row, piece, centre in zip(out[span], pieces, product.centres, strict=True):
                    np.subtract(np.asarray(piece), centre, out=row)
        return out

    def spread(self, at: Points, root: Floats) -> Floats:
        """The variance of the fit, given a root of the coefficients' covariance."""
        step = max(200_000 // len(root), 512)
        parts = (
            root.T @ self.columns(at.take(slice(k, k + step))) for k in range(0, at.size, step)
        )
        return np.concatenate([np.empty(0), *(np.einsum("ij,ij->j", part, part) for part in parts)])

    def uncentred(self, coef: Floats) -> Floats:
        """The coefficients of the data's own columns, along the first axis."""
        coef = coef.copy()
        if self.has_intercept:
            coef[0] -= self.centres @ coef
        return coef

    def aliasing(self, is_aliased: Flags) -> tuple[FitWarning, ...]:
        pairs = zip(self.labels, self.spans, strict=True)
        return tuple(aliasing_doubts([label for label, span in pairs if is_aliased[span].any()]))


class LinearData:
    """The rows to fit. `y` is the response less any offset and, beside an intercept, its mean."""

    def __init__(
        self,
        model: LinearModel,
        points: Points,
        observed: Observed,
        threads: int | None,
        rows: Ints | None = None,
    ) -> None:
        self.model, self.points, self.observed, self.thread_setting = (
            model,
            points,
            observed,
            threads,
        )
        self.rows = rows  # of the original data, if this is a resample
        self.w, offset = observed.weights, model.reader.offset(points)
        y = observed.y if offset is None else observed.y - offset
        self.level = float(y[0] + weighted_mean(y - y[0], self.w)) if model.has_intercept else 0.0
        self.y = y - self.level

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.points, self.observed, self.thread_setting, self.rows)

    @property
    def threads(self) -> int:
        return thread_count(self.thread_setting)

    @cached_property
    def basis(self) -> Basis:
        """Under the prior weights."""
        return self.basis_under(self.w)

    def basis_under(self, w: Floats | None, left_out: Flags | None = None) -> Basis:
        return factorize(self.model.columns(self.points), self.model.centres, w, left_out)

    def resampled(self, rows: Ints | None, y: Floats | None) -> LinearData:
        points = self.points.take(rows)
        origin = take(self.rows, rows) if self.rows is not None else rows
        other = LinearData(self.model, points, self.observed.resampled(rows, y), 1, origin)
        if rows is None:
            other.basis = self.basis
        return other


class Solution(NamedTuple):
    """What a method found."""

    coef: Floats  # of the centred columns, for the data's `y`
    errors: Floats
    projector: Projector
    doubts: tuple[FitWarning, ...] = ()
    detail: Any = None  # the method's own
    converged: bool = True
    level: float | None = None  # in place of the data's

    def centred_coef(self, data: LinearData) -> Floats:
        """With the level put back."""
        coef = self.coef.copy()
        coef[: int(data.model.has_intercept)] += data.level if self.level is None else self.level
        return coef


class Method(Protocol):
    """The settings of a procedure."""

    def solve(self, data: LinearData) -> Solution: ...


def project(
    data: LinearData, projector: Projector, detail: Any = None, level: float = 0
) -> Solution:
    """The solution of a linear estimator, which sees `level` added to y."""
    y = data.y + level if level else data.y
    z = projector.coordinates(y)
    coef = projector.to_coef @ z
    coef[:1] -= level
    return Solution(
        coef, y - projector.combine(z), projector, data.model.aliasing(projector.is_aliased), detail
    )


def read_linear(
    model: Any, data: Any, y: Any, weights: Any, offset: Any, missing: str, threads: int | None
) -> tuple[LinearData, Points | None]:
    """Check a model against its data. Also returns the rows of weight zero."""
    thread_count(threads)
    sample = sample_linear(model, data, y, weights, offset, missing)
    return learn_linear(sample, threads), sample.idle


def sample_linear(
    model: Any, data: Any, y: Any, weights: Any, offset: Any, missing: str, **settings: Any
) -> Sample:
    """`read_sample` for a model with no smooth terms."""
    check_choice("missing", missing, ("raise", "drop"))
    functions = PARAMETRIC_FUNCTIONS | dict.fromkeys(_SMOOTH_KINDS, _refuse_smooth)
    sample = read_sample(model, data, y, weights, offset, missing, functions, **settings)
    if any(term.kind in _SMOOTH_KINDS for term in sample.terms):
        _refuse_smooth()
    if not (sample.terms or sample.has_intercept):
        raise ValueError("The model has no terms and no intercept.")
    return sample


def learn_linear(sample: Sample, threads: int | None) -> LinearData:
    """Check the response, and learn the columns."""
    name, rows = sample.response_name, sample.rows
    response = as_numbers(sample.response, f"The response {name!r}", rows.used)
    if response.kind == "date":
        raise TypeError(f"The response {name!r} must be numeric, but it holds dates.")
    check_magnitude(repr(name), max(map(abs, response.extremes())))
    idle_y = (
        None
        if sample.idle_response is None
        else as_numbers(sample.idle_response, f"The response {name!r}", rows.idle).values
    )
    products = learn_products(sample.terms, sample.has_intercept, sample.points, sample.weights)
    labels = tuple(term.label for term in sample.terms)
    learned = LinearModel(labels, tuple(products), sample.has_intercept, sample.reader, name)
    if len(learned.centres) * response.size > MOST_CELLS:
        raise ValueError(
            f"The model is past the limit of {MOST_CELLS:,} rows times columns. Use gam, which "
            "does not store the columns of a factor."
        )
    observed = Observed(response.values, sample.weights, rows, idle_y, tuple(sample.doubts))
    return LinearData(learned, sample.points, observed, threads)


def _refuse_smooth(*x: Any, **settings: Any) -> None:
    raise ValueError("A linear model has no smooth terms. Use gam, or poly, bs or ns.")
