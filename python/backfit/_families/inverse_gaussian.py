"""The inverse Gaussian family."""

from __future__ import annotations

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._families.base import (
    POSITIVE,
    ResponseFamily,
)
from backfit._inference.fit import normal_log_likelihood


class InverseGaussianFamily(ResponseFamily):
    """Positive responses with variance ``dispersion * mean**3``."""

    name = "inverse_gaussian"
    variance_key = 3.0
    default_link = "inverse_squared"
    response_range = POSITIVE

    def native_variance(self) -> _core.Variance:
        return _core.Variance.power(3.0)

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        return normal_log_likelihood(deviance, w) - 1.5 * float(np.log(y).sum())

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        from scipy.special import log_ndtr, ndtr

        root, ratio = np.sqrt(w / dispersion / y), y / mean.clip(0)
        far = np.exp(2 * root**2 * ratio + log_ndtr(-root * (ratio + 1)))
        return np.asarray(ndtr(root * (ratio - 1)) + far)

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return rng.wald(mean, w / dispersion)
