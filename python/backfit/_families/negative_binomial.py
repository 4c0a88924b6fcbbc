"""The negative binomial family, and the estimation of its shape."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfit import _core
from backfit._data.settings import check_number
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._families.base import (
    NOT_NEGATIVE,
    ResponseFamily,
    ShapeEstimator,
    pooled_by_value,
)

_LEAST_SHAPE, _MOST_SHAPE = 1e-6, 1e6
_SERIES_SHAPE = 1e3  # From here on, differences of the digamma function lose too many digits.
_LONGEST_STEP = 3.0  # on the log shape; far from its peak the likelihood is no parabola
_LAST_STEP = 1e-4  # The error that a Newton step leaves is about its square.
_NARROWEST_BRACKET = 1e-10


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial:
    """Overdispersed counts, with variance ``mu + mu**2 / shape`` and by default the log link.

    Parameters
    ----------
    shape : float, optional
        By default it is estimated by maximum likelihood, as with ``family="negative_binomial"``.
    """

    shape: float | None = None

    def __post_init__(self) -> None:
        if self.shape is not None:
            check_number("shape", self.shape, 0, bounds="()")


class NegativeBinomialFamily(ResponseFamily):
    """Counts with variance ``mean + mean**2 / shape``: Poisson, with a mean drawn from a gamma."""

    name = "negative_binomial"
    variance_key = "mu + mu^2/shape"
    default_link = "log"
    response_range = NOT_NEGATIVE
    known_dispersion = 1.0
    is_discrete = True

    def __init__(self, shape: float | None = None) -> None:
        self.shape, self.estimates_shape = shape, shape is None

    @classmethod
    def from_argument(cls, argument: object) -> Self | None:
        if isinstance(argument, NegativeBinomial):
            return cls(argument.shape)
        return super().from_argument(argument)

    @classmethod
    def from_record(cls, variance_key: object, shape: float | None) -> Self | None:
        return cls(shape) if variance_key == cls.variance_key else None

    @property
    def _current_shape(self) -> float:
        """Until the shape is estimated, the counts are taken to have no overdispersion."""
        return _MOST_SHAPE if self.shape is None else self.shape

    def native_variance(self) -> _core.Variance:
        return _core.Variance.negative_binomial(self._current_shape)

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        from scipy.special import betaln, xlogy

        shape, (y, w) = self._current_shape, pooled_by_value(y, w)
        total = y + shape
        ways = -betaln(y + 1, shape) - np.log(total)
        return inner(w, ways + xlogy(y, y / total) - shape * np.log1p(y / shape)) - deviance / 2

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        from scipy.special import betainc

        shape = self._current_shape
        return np.asarray(betainc(w * shape, y + 1, shape / (shape + mean.clip(0))))

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        shape = self._current_shape
        return np.asarray(rng.poisson(rng.gamma(w * shape, mean / shape)) / w)

    def shape_estimator(self, y: Floats, weights: Floats | None) -> ShapeEstimator:
        return NegativeBinomialShape(y, weights)

    def shape_doubts(self) -> tuple[FitWarning, ...]:
        text = (
            "The counts show no overdispersion, so the shape ran to its bound. "
            'Use family="poisson".'
        )
        return (BoundaryWarning(text),) if (self.shape or 0) >= 0.3 * _MOST_SHAPE else ()


class NegativeBinomialShape(ShapeEstimator):
    """Maximizes the likelihood over the log shape, by Newton steps of one pass over the rows each.

    The gamma functions involve only the counts, so they are taken once for each distinct count.
    """

    bounds = (_LEAST_SHAPE, _MOST_SHAPE)

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self._y, self._weights = y, weights
        self._counts, self._count_weights = _distinct_counts(y, weights)

    def first_guess(self) -> float:
        counts, weights = self._counts, self._count_weights
        mean = np.full(len(counts), self._y.mean() + 1e-10)
        extra_variance = inner(weights, (counts - mean) ** 2 - mean)
        by_moments = inner(weights, mean**2) / extra_variance if extra_variance > 0 else math.inf
        return self._maximize(counts, mean, weights, by_moments)

    def update(self, mean: Floats, start: float) -> float:
        return self._maximize(self._y, mean, self._weights, start)

    def has_settled(self, old: float, new: float, mean: Floats) -> bool:
        """A shape far above the means has little effect on the variance, and may change more."""
        return bool(abs(math.log(new / old)) < 1e-6 * (1 + old / mean.mean()))

    def _maximize(self, y: Floats, mean: Floats, weights: Floats | None, start: float) -> float:
        """The peak lies between `below` and `above`; a step that would leave them bisects them."""
        if not self._counts.any():  # The slope is negative, but at tiny means it rounds to 0.
            return _LEAST_SHAPE
        shape, below, above = _within_bounds(start), 0.0, math.inf
        for _ in range(100):
            slope, curvature = self._derivatives(y, mean, weights, shape)
            below, above = (shape, above) if slope >= 0 else (below, shape)
            if below == _MOST_SHAPE or above == _LEAST_SHAPE:
                break
            if above < below * (1 + _NARROWEST_BRACKET):
                break
            if abs(slope) < -curvature * _LONGEST_STEP:
                step = -slope / curvature
            else:
                step = _LONGEST_STEP if slope >= 0 else -_LONGEST_STEP
            shape = _within_bounds(shape * math.exp(step))
            if abs(step) < _LAST_STEP:
                break
            if not below < shape < above:
                shape = math.sqrt(below * above)
        return shape

    def _derivatives(
        self, y: Floats, mean: Floats, weights: Floats | None, shape: float
    ) -> tuple[float, float]:
        """The first and second derivatives of the log-likelihood in the log shape."""
        total, ratio = mean + shape, mean / shape
        gap = (mean - y) / total
        by_row = gap - np.log1p(ratio), (ratio - gap) / total
        first, second = (
            inner(self._count_weights, of_counts)
            + (float(of_rows.sum()) if weights is None else inner(weights, of_rows))
            for of_counts, of_rows in zip(
                _gamma_derivatives(self._counts, shape), by_row, strict=True
            )
        )
        return shape * first, shape * first + shape**2 * second


def _within_bounds(shape: float) -> float:
    return min(max(shape, _LEAST_SHAPE), _MOST_SHAPE)


def _distinct_counts(y: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The distinct values of y, and the total weight of each. Small whole numbers need no sort."""
    if y.max() <= len(y) and np.array_equal(whole := y.astype(np.intp), y):
        totals = np.bincount(whole, weights).astype(float)
        return np.flatnonzero(totals).astype(float), totals[totals != 0]
    counts, index = np.unique(y, return_inverse=True)
    return counts, np.bincount(index, weights).astype(float)


def _gamma_derivatives(counts: Floats, shape: float) -> tuple[Floats, Floats]:
    """The first and second derivatives in the shape of log Γ(count + shape) - log Γ(shape)."""
    from scipy.special import digamma, zeta

    total = counts + shape
    if shape < _SERIES_SHAPE:
        return digamma(total) - digamma(shape), zeta(2, total) - zeta(2, shape)
    gap = counts / (shape * total)  # 1 / shape - 1 / total, in the asymptotic series
    return (
        np.log1p(counts / shape) + gap / 2 + (shape**-2 - total**-2) / 12,
        -gap - gap * (1 / shape + 1 / total) / 2 - (shape**-3 - total**-3) / 6,
    )
