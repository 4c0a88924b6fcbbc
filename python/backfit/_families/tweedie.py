"""The Tweedie family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfit import _core
from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._families.base import (
    NOT_NEGATIVE,
    POSITIVE,
    ResponseFamily,
)


@dataclass(frozen=True)
class Tweedie:
    """Responses with variance ``dispersion * mu**power``, and by default the log link.

    Parameters
    ----------
    power : float
        At least 1. Between 1 and 2 the response is continuous with exact zeros.
    """

    power: float

    def __post_init__(self) -> None:
        check_number("power", self.power, 1)


class TweedieFamily(ResponseFamily):
    """Variance ``dispersion * mean**power``. Between 1 and 2 it is a Poisson sum of gammas.

    The power is the key, so the Poisson, gamma and inverse Gaussian classes serve 1, 2 and 3.
    """

    default_link = "log"
    has_cdf = False

    def __init__(self, power: float) -> None:
        self.power = self.variance_key = power
        self.name = f"tweedie({power:g})"
        self.response_range = POSITIVE if power >= 2 else NOT_NEGATIVE
        self.has_likelihood = 1 < power <= 2 or power == 3

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return ()

    @classmethod
    def from_argument(cls, argument: object) -> Self | None:
        if isinstance(argument, str) and argument == "tweedie":
            raise ValueError("The Tweedie family needs its power: family=bf.Tweedie(power=1.5).")
        return cls(float(argument.power)) if isinstance(argument, Tweedie) else None

    @classmethod
    def from_record(cls, variance_key: object, shape: float | None) -> Self | None:
        return cls(variance_key) if isinstance(variance_key, float) else None

    def native_variance(self) -> _core.Variance:
        return _core.Variance.power(self.power)

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        if not deviance > 0:
            return math.inf
        return _saturated_log_likelihood(y, self.power, deviance / len(y) / w) - len(y) / 2

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        power, precision = self.power, w / dispersion
        events = rng.poisson(precision * mean ** (2 - power) / (2 - power))
        return rng.gamma(
            events * (2 - power) / (power - 1), (power - 1) * mean ** (power - 1) / precision
        )


def _saturated_log_likelihood(y: Floats, power: float, scale: Floats) -> float:
    """The log density at mean y, for 1 < power < 2 (Dunn and Smyth 2005). A zero adds nothing."""
    y, scale, index = y[y > 0], scale[y > 0], (2 - power) / (power - 1)
    events = y ** (2 - power) / (scale * (2 - power))
    found = -np.log(2 * np.pi * scale * y**power) / 2  # Its error is of order 1 / events.
    if (is_few := (events > 0) & (events < 1e4)).any():
        events = events[is_few]
        found[is_few] = _log_series(events, index) - events * (1 + index) - np.log(y[is_few])
    return float(found.sum())


def _log_series(events: Floats, index: float) -> Floats:
    """The sum over the number of events, around its peak; of a wide peak, over every few.

    It is Wright's Bessel function, which scipy gets wrong for a large index.
    """
    from scipy.special import gammaln

    stride = (np.sqrt(events / (1 + index)) / 2).astype(int).clip(1)
    peak, reach = events.astype(int), 40
    counts = np.arange((peak + reach * stride).max() + 1)
    divisors = gammaln(counts + 1) + gammaln(index * counts)
    log_x = (1 + index) * np.log(events) + index * math.log(index)
    total = np.full(len(events), -np.inf)
    for step in range(-reach, reach + 1):
        k = (peak + step * stride).clip(0)  # The term of 0 is zero.
        total = np.logaddexp(total, k * log_x - divisors[k])
    return np.asarray(total + np.log(stride))
