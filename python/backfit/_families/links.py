"""Link functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._families.link_families import AsymmetricLink, Bend, PowerLink, SmoothLink

LINKS = (
    "identity",
    "log",
    "logit",
    "probit",
    "cloglog",
    "cauchit",
    "inverse",
    "inverse_squared",
    "sqrt",
)
_POWERS = {"inverse": -1.0, "inverse_squared": -2.0, "sqrt": 0.5}
_ALIASES = {"reciprocal": "inverse", "1/mu^2": "inverse_squared"}


@dataclass(frozen=True, kw_only=True)
class Link:
    """A link function of your own, for the `link` of `gam`.

    The functions take and return arrays, and return NaN outside their domain. A fit pickles if
    they do.

    Parameters
    ----------
    link : callable
        The linear predictor eta, from the mean.
    inverse : callable
        The mean, from eta.
    derivative : callable
        The derivative of `link`, as a function of the mean.
    name : str, default "custom"
        What summaries call it.
    """

    link: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    derivative: Callable[[Any], Any]
    name: str = "custom"

    def __post_init__(self) -> None:
        for name in ("link", "inverse", "derivative"):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, not {getattr(self, name)!r}.")

    def _forward(self, mean: float) -> float:
        return float(call_on_arrays(self.link, "link", np.array([mean]))[0])

    def _backward(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = call_on_arrays(self.inverse, "inverse", eta)
        return mean, call_on_arrays(
            lambda m: 1 / np.asarray(self.derivative(m), float), "derivative", mean
        )

    def _check_at(self, mean: float) -> None:
        """Functions that disagree would give wrong estimates with no other sign."""
        eta = self._forward(mean)
        if not np.isfinite(eta):
            return
        step = 1e-5 * abs(mean) or 1e-5
        (back,), (slope,) = self._backward(np.array([eta]))
        if not abs(back - mean) <= 0.1 * step:
            raise ValueError(f"The link's inverse(link({mean:g})) is {back:g}, not {mean:g}.")
        measured = (self._forward(mean + step) - self._forward(mean - step)) / (2 * step)
        if np.isfinite(measured) and not abs(measured * slope - 1) < 1e-2:
            raise ValueError(
                f"The link's derivative({mean:g}) is {1 / slope:g}, but the slope of link there is "
                f"{measured:g}. It must be d eta / d mean, as a function of the mean."
            )


def call_on_arrays(function: Callable[..., Any], name: str, *arrays: Floats) -> Floats:
    """Call a user's function, which may step outside its domain or return a constant."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(*arrays), dtype=np.float64)
    if result.shape not in ((), arrays[0].shape):
        raise ValueError(f"{name} must return one value for each that it is given.")
    return np.broadcast_to(result, arrays[0].shape)


AnyLink: TypeAlias = str | Link | PowerLink | AsymmetricLink | SmoothLink | Bend


def check_link(link: object) -> AnyLink:
    """A link object, or the standard name of a built-in link."""
    if isinstance(link, Link | PowerLink | AsymmetricLink | SmoothLink):
        return link
    return check_choice("link", _ALIASES.get(link, link) if isinstance(link, str) else link, LINKS)


def name_of(link: AnyLink) -> str:
    """What summaries call it."""
    if isinstance(link, Bend):
        return f"smooth({link.base})"
    return link if isinstance(link, str) else link.name if isinstance(link, Link) else link._name


def power_of(link: AnyLink) -> float:
    """The power of a link whose eta must keep its sign, and otherwise 0."""
    if isinstance(link, PowerLink):
        return link.power or 0
    return _POWERS.get(link, 0) if isinstance(link, str) else 0


def native_link(link: AnyLink) -> _core.Link:
    """The link as the core takes it."""
    if isinstance(link, str):
        return _core.Link.named(link)
    if isinstance(link, Link):
        return _core.Link.custom(link._forward, link._backward)
    return link.native() if isinstance(link, Bend) else link._native()
