"""A family paired with its link."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.columns import Column, Labels, first_row
from backfit._data.rows import check_magnitude
from backfit._data.types import Floats, Ints
from backfit._data.warnings import FitWarning
from backfit._families.base import (
    ResponseFamily,
    ShapeEstimator,
)
from backfit._families.link_families import AsymmetricLink, PowerLink
from backfit._families.links import AnyLink, check_link, name_of, native_link, power_of
from backfit._families.registry import family_from_argument, family_from_record


class Distribution(NamedTuple):
    """A family with its link settled, as fits hold it and files store it.

    A quasi family has the `variance` of its parent, but not `has_likelihood`.
    """

    name: str
    variance: object  # the `variance_key` of the family
    link: AnyLink
    dispersion: float | None = None  # if it is known
    has_likelihood: bool = False
    shape: float | None = None  # the family's further parameter, once it is given or estimated
    estimates_shape: bool = False

    @property
    def response_family(self) -> ResponseFamily:
        """What serves the variance, the ranges and the likelihood. The fields say the rest."""
        return family_from_record(self.variance, self.shape)

    @property
    def link_name(self) -> str:
        return name_of(self.link)

    @property
    def is_proportion(self) -> bool:
        """Whether the mean is a probability."""
        return self.response_family.mean_range == (0, 1)

    @property
    def has_constant_variance(self) -> bool:
        return self.response_family.has_constant_variance

    @property
    def has_cdf(self) -> bool:
        return self.has_likelihood and self.response_family.has_cdf

    @property
    def is_least_squares(self) -> bool:
        return self.link == "identity" and self.has_constant_variance

    def native(self) -> tuple[_core.Link, _core.Variance]:
        """The link and the variance function, as the core takes them."""
        return native_link(self.link), self.response_family.native_variance()

    def mean(self, eta: Floats, threads: int) -> Floats:
        return eta if self.link == "identity" else self.inverse(eta, threads)[0]

    def inverse(self, eta: Floats, threads: int) -> tuple[Floats, Floats, Floats]:
        """The mean, 1 less the mean, and d mean / d eta."""
        return native_link(self.link).inverse(eta, threads)

    def mean_limits(self, eta: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Limits around eta on the response scale, cut at the edge of the link's domain."""
        if power := power_of(self.link):
            lower = np.where(eta > 0, np.maximum(lower, 1e-150), lower)
            upper = np.where(eta < 0, np.minimum(upper, -1e-150), upper)
        first, second = self.mean(lower, 1), self.mean(upper, 1)
        if power < 0:
            first[lower == 1e-150], second[upper == -1e-150] = np.inf, -np.inf
        low, high = self.response_family.mean_range
        return np.minimum(first, second).clip(low, high), np.maximum(first, second).clip(low, high)

    def deviances(self, y: Floats, eta: Floats, threads: int) -> Floats:
        """The unit deviance of each row."""
        return self.native()[1].evaluate(y, *self.inverse(eta, threads)[:2])[1]

    def levels_of(self, response: Column, name: str) -> tuple[Any, ...] | None:
        """The two labels of a binary response, if it has labels; the second is the event."""
        if not (self.is_proportion and isinstance(response, Labels)):
            return None
        levels = response.levels if len(response.levels) == 2 else response.present()
        if len(levels) != 2:
            shown = ", ".join(map(repr, levels[:5]))
            raise ValueError(
                f"A binary response needs two labels, but {name!r} has {len(levels)}: {shown}."
            )
        return levels

    def check_response(self, y: Floats, name: str, origin: Ints | None) -> None:
        """Refuse values that the family cannot have."""
        low, high = float(y.min()), float(y.max())
        check_magnitude(repr(name), max(high, -low))
        allowed = self.response_family.response_range
        if allowed.excludes(np.array([low, high])).any():
            is_bad = allowed.excludes(y)
            raise ValueError(
                f"For the {self.name} family {name!r} must {allowed.requirement}, but row "
                f"{first_row(is_bad, origin)} has {y[is_bad][0]:g}."
            )

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        """With a free dispersion set to deviance / n, as R does; NaN for a quasi-likelihood."""
        if not self.has_likelihood:
            return math.nan
        return self.response_family.log_likelihood(y, w, deviance)

    def shape_estimator(self, y: Floats, weights: Floats | None) -> ShapeEstimator:
        """The estimator of `shape` for this response, in a family that `estimates_shape`."""
        return self.response_family.shape_estimator(y, weights)

    def shape_doubts(self) -> tuple[FitWarning, ...]:
        """The warnings that an estimated `shape` calls for."""
        return self.response_family.shape_doubts() if self.estimates_shape else ()


def resolve_family(family: object, link: object) -> Distribution:
    """Settle the `family` and `link` arguments of a model."""
    asked = family_from_argument(family)
    found = Distribution(
        asked.name,
        asked.variance_key,
        asked.default_link if link is None else check_link(link),
        asked.known_dispersion,
        asked.has_likelihood,
        asked.shape,
        asked.estimates_shape,
    )
    if isinstance(found.link, PowerLink if found.is_proportion else AsymmetricLink):
        raise ValueError("AsymmetricLink is for a probability, and PowerLink for any other mean.")
    return found
