"""The Poisson family."""

from __future__ import annotations

import numpy as np

from backfit import _core
from backfit._data.types import Floats, inner
from backfit._families.base import (
    NOT_NEGATIVE,
    ResponseFamily,
)


class PoissonFamily(ResponseFamily):
    """Counts whose variance is their mean."""

    name = "poisson"
    variance_key = 1.0
    default_link = "log"
    response_range = NOT_NEGATIVE
    known_dispersion = 1.0
    is_discrete = True

    def native_variance(self) -> _core.Variance:
        return _core.Variance.power(1.0)

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        from scipy.special import gammaln, xlogy

        return inner(w, xlogy(y, y) - y - gammaln(y + 1)) - deviance / 2

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(y + 1, w * mean.clip(0)))

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(w * mean) / w)
