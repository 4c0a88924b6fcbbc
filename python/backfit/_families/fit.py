"""The statistics of a fit under a family and a link."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints, inner
from backfit._data.warnings import announce
from backfit._families.distribution import Distribution
from backfit._families.predictive import draw_responses, prediction_limits
from backfit._families.response import domain_doubts
from backfit._inference.fit import Fit


class Working(NamedTuple):
    """The linear model that the likelihood is near, at the fitted rows."""

    eta: Floats
    w: Floats
    residual: Floats


class FamilyFit(Fit):
    """Its operator acts on the working response."""

    @property
    @abstractmethod
    def _distribution(self) -> Distribution: ...

    @property
    @abstractmethod
    def _working(self) -> Working: ...

    @property
    @abstractmethod
    def _threads(self) -> int: ...

    @property
    @abstractmethod
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link."""

    @abstractmethod
    def predict(self, new: Any = None, *, scale: str = "response") -> Floats:
        """Predict the mean."""

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._distribution.name

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._distribution.link_name

    @cached_property
    def dispersion(self) -> float:
        """The scale that standard errors use: known, or Pearson's statistic over `df_err`."""
        known = self._distribution.dispersion
        if known is not None:
            return known
        return self._pearson / self.df_err if self.df_err else math.nan

    @property
    def _pearson(self) -> float:
        _, w, residual = self._working
        return inner(w * residual, residual)

    @property
    def _family_name(self) -> str:
        family = self._distribution
        shape = "" if family.estimates_shape or family.shape is None else f" {family.shape}"
        return f"{family.name}{shape}, {family.link_name}"

    @property
    def _scale_parameters(self) -> int:
        return super()._scale_parameters + self._distribution.estimates_shape

    @property
    def _misfit(self) -> float:
        """Deviances at different shapes do not compare."""
        return -2 * self._log_likelihood if self._distribution.estimates_shape else self.deviance

    @property
    def _knows_dispersion(self) -> bool:
        return self._distribution.dispersion is not None

    @cached_property
    def _log_likelihood(self) -> float:
        return self._distribution.log_likelihood(self._observed.y, self._weights, self.deviance)

    @cached_property
    def _fitted(self) -> Floats:
        return self._distribution.mean(self._working.eta, self._threads)

    @property
    def _idle_fitted(self) -> Floats | None:
        idle = self._observed.rows.idle
        if idle is None:
            return None
        return self._distribution.mean(self.linear_predictor[idle], self._threads)

    @property
    def _working_fit(self) -> Floats:
        return self._working.eta

    @property
    def _working_errors(self) -> Floats:
        return self._working.residual

    @property
    def _has_additive_errors(self) -> bool:
        return self._distribution.has_constant_variance

    @property
    def _deletion_note(self) -> str | None:
        is_linear = self._distribution.is_least_squares
        return (
            super()._deletion_note if is_linear else "one step of scoring, on the scale of the link"
        )

    def _response_slope(self, new: Any) -> Floats | float:
        if self._distribution.link == "identity":
            return 1.0
        return self._distribution.inverse(self.predict(new, scale="link"), self._threads)[2]

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        if self._has_additive_errors or math.isnan(self.dispersion):
            return super()._simulate(rng, count)
        return draw_responses(
            self._distribution, self._fitted, self._weights, self.dispersion, rng, count
        )

    def _losses(self, rows: Ints, means: Floats) -> Floats:
        return self._distribution.native()[1].evaluate(self._observed.y[rows], means, 1 - means)[1]

    def _facts(self) -> dict[str, float | str]:
        return {
            "Rows": self.n,
            "df": float(self.df),
            "df for error": float(self.df_err),
            "Dispersion" + (" (known)" if self._knows_dispersion else ""): float(self.dispersion),
            "Deviance": self.deviance,
            "Null deviance": self.null_deviance,
            "Deviance explained": "undefined" if np.isnan(self.r2) else f"{self.r2:.1%}",
            "AIC": "undefined" if np.isnan(self.aic) else f"{self.aic:.2f}",
        }

    def _residuals_of(self, kind: str) -> Floats:
        family, (eta, w, residual) = self._distribution, self._working
        if kind == "working":
            slope = family.inverse(self.linear_predictor, self._threads)[2]
            idle = self._observed.rows.idle
            return self._per_row(
                residual, None if idle is None else self.residuals[idle] / slope[idle]
            )
        if kind == "pearson":
            size = np.sqrt(w) * np.abs(residual)
        else:
            deviances = family.deviances(self._observed.y, eta, self._threads)
            size = np.sqrt(self._weights * deviances.clip(0))
        return self._per_row(np.copysign(size, self._errors), 0.0)

    def _on_scale(self, eta: Floats, scale: str) -> Floats:
        if scale == "link":
            return eta
        mean = self._distribution.mean(eta, self._threads)
        announce(domain_doubts(self._distribution, eta, mean))
        return mean

    def _se_on_scale(self, eta: Floats | None, variance: Floats) -> Floats:
        """On the scale of the response at `eta`, or without it, on that of the link."""
        se = np.asarray(np.sqrt(self.dispersion * variance))
        return se if eta is None else se * np.abs(self._distribution.inverse(eta, self._threads)[2])

    def _prediction_limits(
        self, eta: Floats, variance: Floats, w: Floats, level: float, scale: str
    ) -> tuple[Floats, Floats]:
        family = self._distribution
        if family.is_least_squares:
            return self._limits(eta, variance + 1 / w, level)
        if scale == "link":
            raise ValueError(
                'An observation has no value on the scale of the link. Use scale="response".'
            )
        se = np.sqrt(self.dispersion * variance)
        return prediction_limits(family, eta, se, w, self.dispersion, level)
