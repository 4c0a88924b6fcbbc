"""Quasi-likelihood families, which have a variance function but no likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice, check_number
from backfit._data.types import Floats
from backfit._families.base import (
    ANY_NUMBER,
    ResponseFamily,
)
from backfit._families.binomial import BinomialFamily
from backfit._families.gamma import GammaFamily
from backfit._families.gaussian import GaussianFamily
from backfit._families.inverse_gaussian import InverseGaussianFamily
from backfit._families.links import Link, call_on_arrays, check_link
from backfit._families.poisson import PoissonFamily

# The variances that `Family` knows by name, and the family that has each.
_PARENTS: dict[str, type[ResponseFamily]] = {
    "constant": GaussianFamily,
    "mu": PoissonFamily,
    "mu^2": GammaFamily,
    "mu^3": InverseGaussianFamily,
    "mu(1-mu)": BinomialFamily,
}


@dataclass(frozen=True, kw_only=True)
class Family:
    """A quasi-likelihood family of your own, for the `family` of `gam`.

    Parameters
    ----------
    variance : str or callable
        "constant", "mu", "mu^2", "mu^3" or "mu(1-mu)"; or a function from an array of means to
        their variances, which is positive just where the mean is allowed.
    link : str or Link, default "identity"
        The link to use unless `gam` is given another.
    deviance : callable, optional
        ``deviance(y, mean)`` for each row, with a `variance` function. By default
        ``2 * integral((y - t) / variance(t))`` from the mean to y is taken numerically.
    dispersion : float, optional
        A known dispersion. By default it is estimated.
    name : str, default "quasi"
        What summaries call it.
    """

    variance: str | Callable[[Any], Any]
    link: str | Link = "identity"
    deviance: Callable[[Any, Any], Any] | None = None
    dispersion: float | None = None
    name: str = "quasi"

    def __post_init__(self) -> None:
        check_link(self.link)
        if not callable(self.variance):
            check_choice("variance", self.variance, _PARENTS)
        if self.deviance is not None and not (callable(self.deviance) and callable(self.variance)):
            raise TypeError("deviance must be a function, and goes with a variance function.")
        if self.dispersion is not None:
            check_number("dispersion", self.dispersion, 0, bounds="()")

    def _evaluate(self, y: Floats, mean: Floats) -> tuple[Floats, Floats]:
        assert callable(self.variance)
        variance = call_on_arrays(self.variance, "variance", mean)
        deviance = call_on_arrays(self.deviance or self._integrate, "deviance", y, mean)
        return variance, np.where(variance > 0, deviance, np.nan)

    def _integrate(self, y: Floats, mean: Floats) -> Floats:
        """The tanh-sinh rule, which copes with a variance that vanishes at either end."""
        function, step = self.variance, 1 / 8
        assert callable(function)

        def term(k: int, y: Floats, gap: Floats) -> Floats:
            share = 1 / (1 + math.exp(math.pi * math.sinh(k * step)))
            weight = step * math.pi * math.cosh(k * step) * share * (1 - share)
            variance = call_on_arrays(function, "variance", y - share * gap)
            return np.where(variance != 0, weight * share / variance, 0)

        gap, zeros = y - mean, np.flatnonzero(y == 0)
        total = sum((term(k, y, gap) for k in range(-24, 25)), np.zeros(len(y)))
        if len(zeros):  # Only there can the nodes come closer, as a steep variance needs.
            tail = np.array([term(k, y[zeros], gap[zeros]) for k in range(25, 41)])
            total[zeros] += np.where(tail[-1] < tail[0], tail.sum(axis=0), 0)  # Or it diverges.
        return 2 * gap**2 * total


_BUILT_IN = {
    settings.name: settings
    for settings in (
        Family(variance="constant"),
        Family(variance="mu(1-mu)", link="logit", name="quasibinomial"),
        Family(variance="mu", link="log", name="quasipoisson"),
    )
}


class QuasiFamily(ResponseFamily):
    """The family that a `Family` describes.

    With a named variance it takes the key of its parent, whose class then serves it. With a
    variance function the `Family` is its own key, and only that function limits the mean.
    """

    response_range = ANY_NUMBER
    has_likelihood = False

    def __init__(self, settings: Family) -> None:
        self._settings, variance = settings, settings.variance
        self.name, self.known_dispersion = settings.name, settings.dispersion
        self.default_link = check_link(settings.link)
        self.variance_key = (
            _PARENTS[variance].variance_key if isinstance(variance, str) else settings
        )

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return tuple(_BUILT_IN)

    @classmethod
    def from_argument(cls, argument: object) -> Self | None:
        settings = _BUILT_IN.get(argument) if isinstance(argument, str) else argument
        return cls(settings) if isinstance(settings, Family) else None

    @classmethod
    def from_record(cls, variance_key: object, shape: float | None) -> Self | None:
        return cls(variance_key) if isinstance(variance_key, Family) else None

    def native_variance(self) -> _core.Variance:
        return _core.Variance.custom(self._settings._evaluate)
