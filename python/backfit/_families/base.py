"""What a family of responses must say about itself."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from backfit import _core
from backfit._data.types import Flags, Floats
from backfit._data.warnings import FitWarning
from backfit._families.links import AnyLink


class ResponseRange(NamedTuple):
    """The values that a response may take, and the words for an error: "y must <requirement>"."""

    low: float
    high: float
    requirement: str
    includes_low: bool = True

    def excludes(self, y: Floats) -> Flags:
        """Which values lie outside the range."""
        return (y < self.low if self.includes_low else y <= self.low) | (y > self.high)


ANY_NUMBER = ResponseRange(-math.inf, math.inf, "be a number")
NOT_NEGATIVE = ResponseRange(0, math.inf, "not be negative")
POSITIVE = ResponseRange(0, math.inf, "be positive", includes_low=False)


def pooled_by_value(y: Floats, w: Floats) -> tuple[Floats, Floats]:
    """The distinct responses with their total weights, if they are few; otherwise all the rows."""
    ties = _core.find_ties([y], len(y) // 8)
    if ties is None:
        return y, w
    return y[ties[1]], _core.sum_by_code(ties[0], len(ties[1]), np.broadcast_to(w, y.shape), None)


class ShapeEstimator(ABC):
    """Estimates a family's shape parameter for one response, as the fitted means change."""

    bounds: tuple[float, float]  # the least and the greatest estimate

    @abstractmethod
    def first_guess(self) -> float:
        """The maximum-likelihood shape if every row has the same mean."""

    @abstractmethod
    def update(self, mean: Floats, start: float) -> float:
        """The maximum-likelihood shape at these means, one a row, searched for from `start`."""

    @abstractmethod
    def has_settled(self, old: float, new: float, mean: Floats) -> bool:
        """Whether a fit with these means would hardly differ between the two shapes."""


class ResponseFamily(ABC):
    """How a response varies around its mean, whatever the link. `registry.py` lists the subclasses.

    The arrays of every method have one value a row, or broadcast together. A row of weight `w` is
    the average of w observations. `log_likelihood`, `cdf` and `draw` are called only for a family
    that `has_likelihood`.
    """

    name: str  # in summaries, and as the `family` argument of a model
    variance_key: object  # unique to the family; `Distribution.variance` and saved files hold it
    default_link: AnyLink
    response_range: ResponseRange
    known_dispersion: float | None = None  # None if it is estimated
    has_likelihood = True
    has_cdf = True  # which prediction intervals and quantile residuals need
    has_constant_variance = False  # so that a response is its mean plus an error
    is_discrete = False  # whether a response times its weight is a count
    shape: float | None = None  # the value of a further parameter, if there is one
    estimates_shape = False  # if so, `shape_estimator` does it

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """The strings that `from_argument` accepts."""
        return (cls.name,)

    @classmethod
    def from_argument(cls, argument: object) -> Self | None:
        """The family that the `family` argument of a model asks for, if it is of this class."""
        return cls() if isinstance(argument, str) and argument == cls.name else None

    @classmethod
    def from_record(cls, variance_key: object, shape: float | None) -> Self | None:
        """The family that these fields of a `Distribution` stand for, if it is of this class."""
        return cls() if variance_key == cls.variance_key else None

    @property
    def mean_range(self) -> tuple[float, float]:
        """The least and the greatest mean."""
        return self.response_range.low, self.response_range.high

    @abstractmethod
    def native_variance(self) -> _core.Variance:
        """The variance function and the unit deviance, as the core takes them."""

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        """That of a fit with this deviance. A free dispersion is set to deviance / n, as in R."""
        raise NotImplementedError

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        """P(Y <= y), for y in the range. If the family `is_discrete`, y is the row's total."""
        raise NotImplementedError

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        """A random response for each element of `mean`, whose shape is (draws, rows)."""
        raise NotImplementedError

    def shape_estimator(self, y: Floats, weights: Floats | None) -> ShapeEstimator:
        """The estimator of the shape for this response. No weights stands for equal ones."""
        raise NotImplementedError

    def shape_doubts(self) -> tuple[FitWarning, ...]:
        """The warnings that `shape` calls for, if it is a final estimate."""
        return ()
