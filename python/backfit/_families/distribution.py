"""Exponential and quasi-likelihood families."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.columns import Column, Labels, as_numbers, first_row
from backfit._data.rows import check_magnitude
from backfit._data.settings import check_choice, check_number
from backfit._data.types import Floats, Ints, inner
from backfit._families.link_families import AsymmetricLink, PowerLink
from backfit._families.links import (
    AnyLink,
    Link,
    call_on_arrays,
    check_link,
    name_of,
    native_link,
    power_of,
)
from backfit._inference.fit import normal_log_likelihood

_BINOMIAL = "mu(1-mu)"
_NEGATIVE_BINOMIAL = "mu + mu^2/shape"
_POWERS = {"constant": 0.0, "mu": 1.0, "mu^2": 2.0, "mu^3": 3.0}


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
            check_choice("variance", self.variance, [*_POWERS, _BINOMIAL])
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


class Distribution(NamedTuple):
    """A family with its link settled."""

    name: str
    variance: float | str | Family  # a power, the binomial's, or a user's
    link: AnyLink
    dispersion: float | None = None
    has_likelihood: bool = False
    shape: float | None = None  # of a negative binomial
    estimates_shape: bool = False

    @property
    def link_name(self) -> str:
        return name_of(self.link)

    @property
    def is_binomial(self) -> bool:
        return self.variance == _BINOMIAL

    @property
    def is_least_squares(self) -> bool:
        return self.variance == 0 and self.link == "identity"

    def native(self) -> tuple[_core.Link, _core.Variance]:
        if isinstance(self.variance, Family):
            variance = _core.Variance.custom(self.variance._evaluate)
        elif self.shape is not None:
            variance = _core.Variance.negative_binomial(self.shape)
        elif isinstance(self.variance, str):
            variance = _core.Variance.binomial()
        else:
            variance = _core.Variance.power(self.variance)
        return native_link(self.link), variance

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
        first, second = np.minimum(first, second), np.maximum(first, second)
        if self.is_binomial:
            return first.clip(0, 1), second.clip(0, 1)
        is_positive = self.variance != 0 and not isinstance(self.variance, Family)
        return (first.clip(0), second.clip(0)) if is_positive else (first, second)

    def deviances(self, y: Floats, eta: Floats, threads: int) -> Floats:
        """The unit deviance of each row."""
        return self.native()[1].evaluate(y, *self.inverse(eta, threads)[:2])[1]

    def levels_of(self, response: Column, name: str) -> tuple[Any, ...] | None:
        """The two labels of a binary response, if it has labels; the second is the event."""
        if not (self.is_binomial and isinstance(response, Labels)):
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
        power = (
            self.variance
            if isinstance(self.variance, float)
            else int(self.variance == _NEGATIVE_BINOMIAL)
        )
        if self.is_binomial and (low < 0 or high > 1):
            is_bad, need = (y < 0) | (y > 1), "lie in [0, 1] (give the trials as weights=)"
        elif power >= 2 and low <= 0:
            is_bad, need = y <= 0, "be positive"
        elif power > 0 and low < 0:
            is_bad, need = y < 0, "not be negative"
        else:
            return
        raise ValueError(
            f"For the {self.name} family {name!r} must {need}, but row "
            f"{first_row(is_bad, origin)} has {y[is_bad][0]:g}."
        )

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        """With a free dispersion set to deviance / n, as R does; NaN for a quasi-likelihood."""
        from scipy.special import betaln, gammaln, xlogy

        if not self.has_likelihood:
            return math.nan
        if self.variance == 0:
            return normal_log_likelihood(deviance, w)
        if self.variance == 3:
            return normal_log_likelihood(deviance, w) - 1.5 * float(np.log(y).sum())
        if self.variance == 2:
            if not deviance > 0:
                return math.inf
            shape = w * len(y) / deviance
            return (
                float(np.sum(xlogy(shape, shape) - shape - gammaln(shape) - np.log(y))) - len(y) / 2
            )
        if self.is_binomial:
            yes, no = w * y, w * (1 - y)
            ways = gammaln(w + 1) - gammaln(yes + 1) - gammaln(no + 1)
            return float(np.sum(ways + xlogy(yes, y) + xlogy(no, 1 - y))) - deviance / 2
        if self.shape is not None:
            total = y + self.shape
            ways = -betaln(y + 1, self.shape) - np.log(total)
            return (
                inner(w, ways + xlogy(y, y / total) - self.shape * np.log1p(y / self.shape))
                - deviance / 2
            )
        if isinstance(self.variance, float) and self.variance > 1:
            return (
                _tweedie_saturated(y, self.variance, deviance / len(y) / w) - len(y) / 2
                if deviance > 0
                else math.inf
            )
        return inner(w, xlogy(y, y) - y - gammaln(y + 1)) - deviance / 2


def _tweedie_saturated(y: Floats, power: float, scale: Floats) -> float:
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


_FAMILIES = {
    family.name: family
    for family in (
        Distribution("gaussian", 0.0, "identity", None, True),
        Distribution("binomial", _BINOMIAL, "logit", 1.0, True),
        Distribution("poisson", 1.0, "log", 1.0, True),
        Distribution("gamma", 2.0, "inverse", None, True),
        Distribution("inverse_gaussian", 3.0, "inverse_squared", None, True),
        Distribution("negative_binomial", _NEGATIVE_BINOMIAL, "log", 1.0, True, None, True),
        Distribution("quasi", 0.0, "identity"),
        Distribution("quasibinomial", _BINOMIAL, "logit"),
        Distribution("quasipoisson", 1.0, "log"),
    )
}


def resolve_family(family: object, link: object) -> Distribution:
    """Settle the `family` and `link` arguments of a model."""
    if isinstance(family, Family):
        given = family.variance
        variance = _POWERS.get(given, given) if isinstance(given, str) else family
        found = Distribution(family.name, variance, check_link(family.link), family.dispersion)
    elif isinstance(family, NegativeBinomial):
        found = _FAMILIES["negative_binomial"]._replace(
            shape=family.shape, estimates_shape=family.shape is None
        )
    elif isinstance(family, Tweedie):
        power = float(family.power)
        found = Distribution(
            f"tweedie({power:g})", power, "log", None, 1 < power <= 2 or power == 3
        )
    elif isinstance(family, str) and family.lower() == "tweedie":
        raise ValueError("The Tweedie family needs its power: family=bf.Tweedie(power=1.5).")
    else:
        if isinstance(family, str):  # R's spellings too
            family = family.lower().replace(".", "_").replace(" ", "_")
        found = _FAMILIES[check_choice("family", family, _FAMILIES)]
    found = found if link is None else found._replace(link=check_link(link))
    if isinstance(found.link, PowerLink if found.is_binomial else AsymmetricLink):
        raise ValueError("AsymmetricLink is for a probability, and PowerLink for any other mean.")
    return found


def response_values(
    column: Column, levels: tuple[Any, ...] | None, name: str, origin: Ints | None
) -> Floats:
    """The response as numbers, with two labels as 0 and 1."""
    if levels is not None and isinstance(column, Labels):
        coded = [levels.index(level) if level in levels else np.nan for level in column.levels]
        return np.array([*coded, np.nan], dtype=float)[column.codes]
    numbers = as_numbers(column, f"The response {name!r}", origin)
    if numbers.kind == "date":
        raise TypeError(f"The response {name!r} must be numeric, but it holds dates.")
    return numbers.values
