"""The criteria that judge a fit, and that smoothing parameters are chosen by."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._data.types import Floats
from backfit._inference.scale import counted_rows

# Einsporn's (1987) variants of cross-validation, by what reports call them.
PRESS_RULES = {"press": "PRESS", "press_star": "PRESS*", "press_star2": "PRESS**"}


def criterion_label(name: str) -> str:
    """A criterion's name in reports."""
    return PRESS_RULES.get(name) or (name.capitalize() if name[-1].isdigit() else name.upper())


def ratio(top: Any, bottom: Any) -> Any:
    """A quotient that is NaN or infinite, without a warning, where `bottom` is zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.divide(top, bottom)


def gcv(mean_square: Any, df: Any, size: int) -> Any:
    """Generalized cross-validation."""
    return ratio(mean_square, (1 - df / size) ** 2)


class Scores(NamedTuple):
    """One entry for each candidate fit; the sums of squares are weighted."""

    df: Floats
    rss: Floats
    press: Floats
    penalized_rss: Floats
    log_det: Floats  # log det(W + lam K) - log det+(lam K), up to a constant
    free: int = 2  # the unpenalized dimensions

    @classmethod
    def of(
        cls,
        df: float,
        rss: float,
        press: float,
        penalized_rss: float = np.nan,
        log_det: float = np.nan,
        free: int = 2,
    ) -> Scores:
        """Those of one fit."""
        first, second, third, fourth, fifth = np.array([[df, rss, press, penalized_rss, log_det]]).T
        return cls(first, second, third, fourth, fifth, free)


class Criterion(NamedTuple):
    """A criterion on the log scale, up to a constant, so that the units of y do not matter."""

    name: str
    size: int
    rounding: float  # Sums of squares below this count as equal, so that the simplest fit wins.
    sigma2: float = 0.0  # for Cp
    rule: str | None = None  # the variant of "cv", if it is one
    widest: tuple[float, int] = (1.0, 0)  # for PRESS**: the largest rss, and the factor on its fall

    def __call__(self, scores: Scores) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.name == "reml":  # with the variance profiled out
                fit = np.log(np.maximum(scores.penalized_rss, self.rounding))
                value = fit + scores.log_det / (self.size - scores.free)
            elif self.name == "cv":
                value = np.log(np.maximum(scores.press, self.rounding * (1 + scores.df)))
                value -= np.log(self._divisor(scores))
            elif self.name == "cp":
                value = np.log(np.maximum(scores.rss, self.rounding) + 2 * scores.df * self.sigma2)
            else:
                value = np.log(gcv(np.maximum(scores.rss, self.rounding), scores.df, self.size))
        return np.where(np.isfinite(value), value, np.inf)

    def _divisor(self, scores: Scores) -> Floats | float:
        if self.rule in (None, "press"):
            return 1.0
        most, factor = self.widest
        return self.size - scores.df + (factor and factor * (1 - scores.rss / most).clip(0))


def effective_size(size: int, weights: Floats | None) -> int:
    """The rows that count in a criterion.

    Rows of negligible weight would let it reward interpolating all the others.
    """
    return size if weights is None else int(np.count_nonzero(counted_rows(weights)))


def most_df(size: int) -> float:
    """Where searches stop. Nearer to interpolation, too little is left to estimate the noise."""
    return max(0.9 * size, 2.0)
