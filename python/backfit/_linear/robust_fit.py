"""A fitted robust linear model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints
from backfit._inference.bands import covariance_root
from backfit._inference.criteria import ratio
from backfit._inference.influence import REWEIGHTED
from backfit._inference.scale import counted_rows, deletion_gain, median_variance, psi_parts
from backfit._linear.factors import gram
from backfit._linear.fit import LinearFit
from backfit._linear.operator import LinearOperator
from backfit._linear.reweighting import replicate_coef

_LMS_RESAMPLES = 100


class Resisted(NamedTuple):
    """What a robust method found besides the coefficients."""

    shares: Floats
    scale: float
    steps: int
    criterion: float
    divisor: Floats | None
    multiplier: Floats | None
    note: str | None


class RobustFit(LinearFit):
    """The result of `robust`.

    Standard errors are Huber's (1981) for the two kinds of weights, a sandwich if the influence is
    bounded, from the residuals' density at zero for LAR, and from 100 resamples for LMS. They all
    need a fair number of rows; `bootstrap` is the check. Leverages are under the final weights.
    """

    @cached_property
    def robust_weights(self) -> Floats:
        """The factor, from 0 to 1, on each row's weight in the last weighted fit.

        For LAR it is the median size of the residuals over the row's, and for LMS it is 0
        beyond 2.5 scales.
        """
        return self._per_row(self._resisted.shares.copy(), 0.0)

    @property
    def scale(self) -> float:
        """The robust estimate of the errors' standard deviation, from the final residuals."""
        return self._resisted.scale

    @property
    def iterations(self) -> int:
        """The number of weighted fits, not counting those of the start."""
        return self._resisted.steps

    @property
    def criterion(self) -> float:
        """LAR's sum of absolute residuals, or the squared residual that LMS minimized; else NaN."""
        return self._resisted.criterion

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        return self._resisted.note

    @cached_property
    def dispersion(self) -> float:
        """The factor on the inverse of X'WX in `cov`; for LMS and bounded fits, roughly so."""
        method, errors, n, p = (
            self._state.method,
            self._scaled_errors[self._is_counted],
            self._is_counted.sum(),
            self.df,
        )
        if n <= p:
            return math.nan
        if method.name == "lar":
            return median_variance(errors)
        if method.name == "lms" or self.scale == 0:
            return self.scale**2
        if method.iterations == 0 and method.start == "ols":
            return self.sigma2
        shares, slopes = psi_parts(
            (errors / (method.cut * self.scale)) ** 2, method.name == "huber"
        )
        slope = max(float(slopes.mean()), 0.1)
        correction = 1 + p / n * float(slopes.var()) / slope**2
        return float(correction**2 * np.sum((shares * errors) ** 2) / (n - p) / slope**2)

    @cached_property
    def _fitted(self) -> Floats:
        """A gross outlier less its residual would be rounding error."""
        if self._state.solution.level is None:
            return self._observed.y - self._errors
        return self._predict_rows(self, None)

    @property
    def _is_counted(self) -> np.ndarray:
        return counted_rows(self._weights)

    @property
    def _resisted(self) -> Resisted:
        return Resisted(*self._state.solution.detail)

    @property
    def _title(self) -> str:  # type: ignore[override]
        name = self._state.method.name
        return f"Robust regression ({name.upper() if len(name) == 3 else name.capitalize()})"

    @property
    def _has_plain_cov(self) -> bool:
        return False

    @property
    def _is_resistant(self) -> bool:
        return True

    @property
    def _error_scale(self) -> float:
        return self.scale

    @property
    def _deletion_note(self) -> str:
        return REWEIGHTED

    @property
    def _deletion_gain(self) -> float:
        own, is_huber = (
            self._resisted,
            {"huber": True, "bisquare": False}.get(self._state.method.name),
        )
        return deletion_gain(
            own.shares / (1 if own.multiplier is None else own.multiplier), is_huber
        )

    @property
    def _log_likelihood(self) -> float:
        return math.nan

    @cached_property
    def _operator(self) -> LinearOperator:
        data, shares = self._data, self._resisted.shares.clip(1e-12)
        basis = data.basis_under(self._weights * shares, self._is_absent)
        return LinearOperator(self._model, data.points, basis.projector())

    @cached_property
    def df(self) -> float:
        """The number of coefficients that were estimated."""
        return float(np.sum(~self._is_absent))

    @cached_property
    def df_var(self) -> float:
        """The same as `df`."""
        return self.df

    @cached_property
    def _cov_root(self) -> Floats:
        method, projector = self._state.method, self._state.solution.projector
        if method.name == "lms" and self.df_err and self.scale > 0:
            return self._resampled_root()
        if method.bounded is None or not (self.df_err and self.scale > 0):
            return self._plain_root
        own, errors = self._resisted, self._scaled_errors
        squares = (
            errors / (method.cut * self.scale * (1 if own.divisor is None else own.divisor))
        ) ** 2
        shares, slopes = (
            v * (1 if own.multiplier is None else own.multiplier)
            for v in psi_parts(squares, method.name == "huber")
        )
        # Averaging the slopes keeps the outer matrix definite.
        bread = np.linalg.pinv(gram(projector.q, self._weights * shares)) * ratio(
            shares.mean(), max(slopes.mean(), 0.1)
        )
        meat = gram(projector.q, self._weights * (shares * errors) ** 2) * self.n / self.df_err
        return np.asarray(projector.to_coef @ bread @ covariance_root(meat))

    def _resampled_root(self) -> Floats:
        """With X fixed, since no resample then loses a coefficient."""
        data, method, rng = self._data, self._state.method, np.random.default_rng(0)
        quick = method._replace(subsets=min(method.subsets, 300))
        root, pool = np.sqrt(self._weights), np.sort(self._scaled_errors[self._is_counted])
        # The draws go to the rows in an order that does not depend on the caller's.
        heights = (self._fitted - self._fitted.min()) / (
            np.ptp(self._fitted) + self.scale / root.mean()
        )
        place = np.argsort(np.lexsort((self._observed.y, np.round(heights, 7))))
        found = []
        for _ in range(_LMS_RESAMPLES):
            other = data.resampled(None, self._fitted + rng.choice(pool, self.n)[place] / root)
            found.append(quick.solve(other).centred_coef(other))
        return covariance_root(np.atleast_2d(np.cov(np.transpose(found))))

    def _quick_coef(self, rows: Ints | None, y: Floats | None, threads: int) -> Floats | None:
        method = self._state.method
        is_plain = method.is_plain and self._state.solution.level is None
        return replicate_coef(self._data, method.stages, rows, y, threads) if is_plain else None

    def _facts(self) -> dict[str, float | str]:
        facts: dict[str, float | str] = {
            "Rows": self.n,
            "df for error": self.df_err,
            "Robust scale": self.scale,
        }
        facts["Weights below 0.5"] = int(np.sum(self._resisted.shares < 0.5))
        return facts | (
            {"Iterations": self.iterations}
            if math.isnan(self.criterion)
            else {"Criterion": self.criterion}
        )
