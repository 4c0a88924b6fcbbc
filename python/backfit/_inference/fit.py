"""What a fit of means offers, computed from its operator."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, inner, read_only, weighted_mean
from backfit._inference.bands import resampled_multiplier
from backfit._inference.criteria import gcv, ratio
from backfit._inference.estimate import Estimate
from backfit._inference.influence import Deletion, Influence, jackknife_variance, leave_out
from backfit._inference.resampling import normal_responses


class Fit(Estimate):
    """The statistics of a fit whose rows are independent, each with a mean."""

    @property
    @abstractmethod
    def _idle_fitted(self) -> Floats | None: ...

    @abstractmethod
    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        """New points as the operator takes them, and the way back to the caller's rows."""

    @cached_property
    def response(self) -> Floats:
        """The response, as numbers."""
        return self._per_row(self._observed.y.copy(), self._observed.idle_y)

    @cached_property
    def fitted(self) -> Floats:
        """The fitted means."""
        return self._per_row(self._fitted, self._idle_fitted)

    @cached_property
    def residuals(self) -> Floats:
        """The response less the fitted means."""
        observed = self._observed
        return read_only(observed.rows.spread(observed.y, observed.idle_y) - self.fitted)

    def residuals_of(self, kind: str) -> Floats:
        """Residuals of any kind.

        Parameters
        ----------
        kind : {"response", "pearson", "deviance", "working"}
            Pearson and deviance residuals include the root of the weight, but not the dispersion.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("kind", kind, ("response", "pearson", "deviance", "working"))
        return self.residuals if kind == "response" else self._residuals_of(kind)

    def _residuals_of(self, kind: str) -> Floats:
        if kind == "working":
            return self.residuals
        return self._per_row(np.sqrt(self._weights) * self._errors, 0.0)

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix H."""
        return self._per_row(self._leverage, 0.0)

    @cached_property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        return inner(self._weights * self._errors, self._errors)

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian fit is `rss`."""
        return self.rss

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of a constant fit."""
        spread = self._observed.y - self._observed.y[0]
        spread -= weighted_mean(spread, self._observed.weights)
        return inner(self._weights * spread, spread)

    @property
    def r2(self) -> float:
        """The share of the null deviance that the fit explains."""
        share = 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan
        return 0.0 if -1e-13 < share < 0 else share  # A constant fit can round either way.

    @property
    def sigma2(self) -> float:
        """The error variance at weight 1, rss / df_err."""
        return self.rss / self.df_err if self.df_err else math.nan

    @property
    def dispersion(self) -> float:
        """The scale that standard errors use."""
        return self.sigma2

    @cached_property
    def press(self) -> float:
        """The deviance of each row when it is left out, summed, at fixed smoothing."""
        slack = 1 - self._leverage
        deleted = np.where(slack > 1e-13, ratio(self._errors, slack), np.nan)
        return inner(self._weights * deleted, deleted)

    @property
    def cv(self) -> float:
        """Leave-one-out cross-validation: `press` as a weighted mean."""
        return self.press / self._total_weight

    @property
    def gcv(self) -> float:
        """Generalized cross-validation: the mean deviance over (1 - df / n)^2."""
        mean = self.deviance / self._total_weight
        return float(gcv(mean, self.df, self.n)) if self.df_err else math.nan

    def influence(self) -> Influence:
        """What leaving out each row does to the fit, at fixed smoothing and with no refitting.

        Returns
        -------
        Influence
        """
        return Influence(self)

    def leave_out(self, rows: Any) -> Deletion:
        """What leaving out several rows together does, at fixed smoothing and with no refitting.

        Parameters
        ----------
        rows : array_like
            Row numbers, counted from 0, or a flag for each row.

        Returns
        -------
        Deletion
        """
        return leave_out(self, rows)

    @property
    def _deletion_note(self) -> str | None:
        """Why the deletion formulas are not exact for this fit, if they are not."""
        return None

    @property
    def _deleted_errors(self) -> Floats | None:
        """Each row's error when it is left out, if its leverage does not tell that."""
        return None

    def _without(self, rows: Ints) -> tuple[Floats, Floats, float]:
        """The rows' errors when all are left out, the fall of the fit, and that in n - tr H."""
        return self._operator.move_without(rows, self._working_errors)

    @property
    def _deletion_gain(self) -> float:
        """How much further a deletion moves the fit when its robust weights follow."""
        return 1.0

    @property
    def _error_scale(self) -> float:
        """The standard deviation of an error at weight 1."""
        return math.sqrt(self.dispersion)

    @property
    def _working_fit(self) -> Floats:
        """The fit on the scale that the operator acts on."""
        return self._fitted

    @property
    def _working_errors(self) -> Floats:
        return self._errors

    def _response_slope(self, new: Any) -> Floats | float:
        """Of the mean on that scale."""
        return 1.0

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        """The names of the coefficients, and the weights of each on the working response."""
        raise ValueError("This fit has no coefficients.")

    def _term_column_norms(self) -> dict[str, Floats]:
        """`Operator.column_norms` for the map to each term."""
        raise ValueError("Cook's distances by term are for the fits of gam.")

    def _leverage_bounds(self) -> tuple[Floats, Floats]:
        raise ValueError("The bounds are for linear models and penalized smoothers.")

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return normal_responses(self, self._error_scale, rng, count)

    def _unit_variance(self, at: Any, method: str | None, derivative: int = 0) -> Floats:
        """The variance of the fit over the dispersion, by any method."""
        if (chosen := self._method(method)) != "jackknife":
            return self._operator.variance(at, chosen, derivative)
        variance = jackknife_variance(self, at, derivative)[0]
        return variance / self.dispersion if self.dispersion else variance

    def _resampled_band(
        self,
        centre: Floats,
        variance: Floats,
        at: Any,
        level: float,
        seed: int | None,
        *,
        derivative: int = 0,
        errors: Floats | None = None,
        draws: int | None = None,
    ) -> tuple[Floats, Floats]:
        """Limits that hold at all the points at once, from a variance over the dispersion."""
        multiplier = resampled_multiplier(
            self._operator, at, derivative, errors, self._scale_df, level, draws, seed
        )
        reach = multiplier * np.sqrt(self.dispersion * variance)
        return centre - reach, centre + reach

    @property
    def _log_likelihood(self) -> float:
        return normal_log_likelihood(self.rss, self._weights)

    @property
    def _total_weight(self) -> float:
        """What sums over rows are divided by. Weights have no scale if the dispersion is free."""
        return self.n if self._knows_dispersion else float(self._weights.sum())

    @property
    def _errors(self) -> Floats:
        return self._observed.y - self._fitted

    @cached_property
    def _leverage(self) -> Floats:
        return self._operator.diagonal()

    def _facts(self) -> dict[str, float | str]:
        """The figures at the head of a summary."""
        return {
            "Rows": self.n,
            "df": self.df,
            "df for error": self.df_err,
            "Residual sd": math.sqrt(self.sigma2),
            "R-squared": self.r2,
            "CV": self.cv,
            "GCV": self.gcv,
        }


def normal_log_likelihood(rss: float, weights: Floats) -> float:
    """At the maximum-likelihood variance."""
    n = len(weights)
    with np.errstate(divide="ignore"):
        return float(np.log(weights).sum() - n * (np.log(2 * np.pi * rss / n) + 1)) / 2
