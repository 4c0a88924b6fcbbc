"""The binomial family."""

from __future__ import annotations

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._families.base import (
    ResponseFamily,
    ResponseRange,
)


class BinomialFamily(ResponseFamily):
    """The share of successes in as many trials as the row's weight."""

    name = "binomial"
    variance_key = "mu(1-mu)"
    default_link = "logit"
    response_range = ResponseRange(0, 1, "lie in [0, 1] (give the trials as weights=)")
    known_dispersion = 1.0
    is_discrete = True

    def native_variance(self) -> _core.Variance:
        return _core.Variance.binomial()

    def log_likelihood(self, y: Floats, w: Floats, deviance: float) -> float:
        from scipy.special import gammaln, xlogy

        is_mixed = (y > 0) & (y < 1)  # The other rows add nothing.
        y, w = y[is_mixed], np.broadcast_to(w, y.shape)[is_mixed]
        yes, no = w * y, w * (1 - y)
        ways = gammaln(w + 1) - gammaln(yes + 1) - gammaln(no + 1)
        return float(np.sum(ways + xlogy(yes, y) + xlogy(no, 1 - y))) - deviance / 2

    def cdf(self, y: Floats, mean: Floats, w: Floats, dispersion: float) -> Floats:
        from scipy.special import betainc

        return np.where(y >= w, 1, betainc(w - y, y + 1, 1 - mean.clip(0, 1)))

    def draw(self, mean: Floats, w: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        trials = np.round(w)
        if (np.abs(w - trials) > 1e-6 * w).any():
            raise ValueError(
                'Binomial draws need whole numbers of trials as weights. Use kind="random".'
            )
        return np.asarray(rng.binomial(trials.astype(int), mean.clip(0, 1)) / trials)
