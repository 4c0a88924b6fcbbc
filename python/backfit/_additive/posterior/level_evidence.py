"""The evidence for a random effect of many levels, and its test, which needs no simulation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._inference.components import mixture_tail
from backfit._inference.distributions import f_tail


class LevelEvidence(NamedTuple):
    """What the data say of a random effect, after allowing for all other terms."""

    drop: float  # in the penalized sum of squares, when the term enters
    penalty: float
    log_determinant: float  # the rise in that of the restricted likelihood
    df: float  # the trace of the term's block in the hat matrix of the coefficients
    squared_df: float  # the trace of that block's square

    @classmethod
    def of(
        cls, effects: Floats, covariance: Floats, penalty: Floats, threads: int
    ) -> LevelEvidence:
        """From the effects, their covariance given the smoothing parameters, and their penalty."""
        root = np.sqrt(penalty)
        taken = root[:, None] * covariance * root
        factor = _core.Cholesky.of(taken, taken.diagonal(), threads)
        if factor is None:
            return cls(*[math.nan] * 5)
        kept, scaled = np.eye(len(taken)) - taken, root * effects
        return cls(
            float(scaled @ factor.solve(scaled)),
            float(scaled @ scaled),
            -factor.log_det(),
            float(np.trace(kept)),
            float(np.einsum("ij,ij->", kept, kept)),
        )

    def p_value(self, is_tuned: bool, dispersion: float, df_err: float) -> float:
        """By the restricted likelihood ratio if the variance was chosen, else in two moments."""
        if not (dispersion > 0 and self.squared_df > 0):
            return math.nan
        if not is_tuned:
            df = self.df**2 / self.squared_df
            return f_tail(self.drop / self.df / dispersion, df, df_err)
        statistic = self.drop / dispersion - self.log_determinant
        return mixture_tail(statistic, 0, 1, df_err) if statistic > 0 else 1.0
