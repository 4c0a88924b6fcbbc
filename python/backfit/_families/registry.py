"""The list of families, and the two ways to find one in it."""

from __future__ import annotations

from backfit._data.settings import check_choice
from backfit._families.base import (
    ResponseFamily,
)
from backfit._families.binomial import BinomialFamily
from backfit._families.gamma import GammaFamily
from backfit._families.gaussian import GaussianFamily
from backfit._families.inverse_gaussian import InverseGaussianFamily
from backfit._families.negative_binomial import NegativeBinomialFamily
from backfit._families.poisson import PoissonFamily
from backfit._families.quasi import QuasiFamily
from backfit._families.tweedie import TweedieFamily

# The first class that answers is taken. Tweedie answers to any power, so it follows those with one.
FAMILIES: tuple[type[ResponseFamily], ...] = (
    GaussianFamily,
    BinomialFamily,
    PoissonFamily,
    GammaFamily,
    InverseGaussianFamily,
    NegativeBinomialFamily,
    TweedieFamily,
    QuasiFamily,
)


def family_from_argument(argument: object) -> ResponseFamily:
    """The family that the `family` argument of a model asks for, by name or by its settings."""
    if isinstance(argument, str):  # R's spellings too
        argument = argument.lower().replace(".", "_").replace(" ", "_")
    for family_class in FAMILIES:
        if family := family_class.from_argument(argument):
            return family
    check_choice("family", argument, [name for known in FAMILIES for name in known.names()])
    raise AssertionError(f"No family answers to the listed name {argument!r}.")


def family_from_record(variance_key: object, shape: float | None) -> ResponseFamily:
    """The family that these fields of a `Distribution` stand for."""
    for family_class in FAMILIES:
        if family := family_class.from_record(variance_key, shape):
            return family
    raise ValueError(f"No family has the variance {variance_key!r}.")
