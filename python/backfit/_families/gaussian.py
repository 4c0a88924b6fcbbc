"""The Gaussian family."""

from __future__ import annotations

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._families.base import (
    ANY_NUMBER,
    ResponseFamily,
)
from backfit._inference.fit import normal_log_likelihood


class GaussianFamily(ResponseFamily):
    """Normal errors, whose variance does not depend on the mean."""

    name = "gaussian"
    variance_key = 0.0
    default_link = "identity"
    response_range = ANY_NUMBER
    has_constant_variance = True

    def native_variance(self) -> _core.Variance:
        return _core.Variance.power(0.0)

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        return normal_log_likelihood(deviance, w)

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr((y - mean) * np.sqrt(w / dispersion)))

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, np.sqrt(dispersion / w))
