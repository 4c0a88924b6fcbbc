"""The gamma family."""

from __future__ import annotations

import math

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._families.base import (
    POSITIVE,
    ResponseFamily,
)


class GammaFamily(ResponseFamily):
    """Positive responses with variance ``dispersion * mean**2``."""

    name = "gamma"
    variance_key = 2.0
    default_link = "inverse"
    response_range = POSITIVE

    def native_variance(self) -> _core.Variance:
        return _core.Variance.power(2.0)

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        from scipy.special import gammaln, xlogy

        if not deviance > 0:
            return math.inf
        precision = w * len(y) / deviance
        saturated = xlogy(precision, precision) - precision - gammaln(precision) - np.log(y)
        return float(np.sum(saturated)) - len(y) / 2

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        from scipy.special import gammainc

        precision = w / dispersion
        return np.asarray(gammainc(precision, precision * y / mean.clip(0)))

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        precision = w / dispersion
        return rng.gamma(precision, mean / precision).clip(1e-300)
