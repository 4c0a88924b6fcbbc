"""Links with parameters, which `gam` can estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice, check_count, check_number

WHOLE_LINKS = ("identity", "log", "logit", "probit", "cloglog", "cauchit")  # of any eta
_NOT_ESTIMATED = "Only gam estimates a link. Give its power, or use another link."


@dataclass(frozen=True)
class PowerLink:
    """The link ``mu**power``, and at power 0 the logarithm, for a positive mean.

    Parameters
    ----------
    power : float, optional
        By default `gam` estimates it, between -2 and 3, by the profile deviance.
    """

    power: float | None = None

    _bounds, _start = (-2.0, 3.0), 0.0

    def __post_init__(self) -> None:
        if self.power is not None:
            check_number("power", self.power, -10, 10, bounds="[]")

    @property
    def _name(self) -> str:
        return "power" if self.power is None else f"power({self.power:.4g})"

    def _native(self) -> _core.Link:
        if self.power is None:
            raise ValueError(_NOT_ESTIMATED)
        return _core.Link.power(self.power) if self.power else _core.Link.named("log")


@dataclass(frozen=True)
class AsymmetricLink:
    """Aranda-Ordaz's link for a probability, ``log(((1 - mu)**-power - 1) / power)``.

    Power 1 gives the logit, and 0 the complementary log-log.

    Parameters
    ----------
    power : float, optional
        By default `gam` estimates it, between 0 and 10, by the profile deviance.
    """

    power: float | None = None

    _bounds, _start = (0.0, 10.0), 1.0

    def __post_init__(self) -> None:
        if self.power is not None:
            check_number("power", self.power, 0, 100, bounds="[]")

    @property
    def _name(self) -> str:
        return "asymmetric" if self.power is None else f"asymmetric({self.power:.4g})"

    def _native(self) -> _core.Link:
        if self.power is None:
            raise ValueError(_NOT_ESTIMATED)
        return _core.Link.asymmetric(self.power) if self.power else _core.Link.named("cloglog")


@dataclass(frozen=True, kw_only=True)
class SmoothLink:
    """A monotone link that `gam` estimates: ``base(mu) = h(eta)``, for a smooth rising h.

    Parameters
    ----------
    base : str, optional
        "identity", "log", "logit", "probit", "cloglog" or "cauchit". By default the identity for a
        constant variance, the logit for a probability, and otherwise the log.
    df : int, default 4
        Of h, from 2 to 20. A line has 1.
    """

    base: str | None = None
    df: int = 4

    _name = "smooth"

    def __post_init__(self) -> None:
        if self.base is not None:
            check_choice("base", self.base, WHOLE_LINKS)
        object.__setattr__(self, "df", check_count("df", self.df, 2, 20))

    def _native(self) -> _core.Link:
        raise ValueError("Only gam estimates a smooth link.")


class Bend(NamedTuple):
    """A fitted smooth link. log h' is linear between the knots, and level beyond them."""

    base: str
    knots: tuple[float, ...]
    log_slopes: tuple[float, ...]

    def native(self) -> _core.Link:
        return _core.Link.bent(self.base, np.array(self.knots), np.array(self.log_slopes))
