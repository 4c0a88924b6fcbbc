"""What every fit offers, whatever its likelihood."""

from __future__ import annotations

import math
import os
from abc import abstractmethod
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice
from backfit._data.types import Floats, read_only
from backfit._data.warnings import FitWarning
from backfit._inference.distributions import two_sided_quantile
from backfit._inference.operator import Operator
from backfit._inference.resampling import Refittable


class Frozen:
    """An object that is wholly described by `_state`, and computes the rest on first use."""

    def __init__(self, state: Any) -> None:
        self.__dict__["_state"] = state

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.__dict__["_state"],)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write a file of arrays and JSON, which `load` reads in this and every later release.

        Any file of that name is replaced at once, or if writing fails, stays as it was.

        Parameters
        ----------
        path : str or os.PathLike
            The file, by convention with the suffix ``.backfit``.
        rows : bool, default True
            False leaves out the training rows. The loaded fit then has its summary and predicts at
            new data, but has no per-row results and cannot be refitted.

        Raises
        ------
        ValueError
            If the fit holds your own Python smoother, link or family, or cannot do without rows.
        """
        from backfit._storage.files import save

        save(self, path, rows)

    def _without_rows(self) -> Frozen:
        """A fit with the same summary and the same results at new data, but no training rows."""
        raise ValueError(
            f"This {type(self).__name__} computes its predictions or their errors from the "
            "training rows, so it cannot be saved without them. Use rows=True."
        )


class Estimate(Frozen, Refittable):
    """The degrees of freedom, and the comparison of fits.

    Arrays follow the caller's rows. Rows of weight zero count in no statistic, and rows dropped
    for missing values hold NaN.
    """

    @property
    @abstractmethod
    def deviance(self) -> float:
        """The deviance."""

    @property
    @abstractmethod
    def dispersion(self) -> float:
        """The scale that standard errors use."""

    @abstractmethod
    def residuals_of(self, kind: str) -> Floats:
        """Residuals of any kind."""

    @property
    @abstractmethod
    def _log_likelihood(self) -> float: ...

    @property
    def _outcomes(self) -> list[Any]:
        """All that the likelihood takes as observed."""
        return [self._observed.y]

    @property
    @abstractmethod
    def _operator(self) -> Operator[Any]: ...

    @property
    @abstractmethod
    def _label(self) -> str:
        """The model in one line."""

    @property
    def _family_name(self) -> str:
        return "gaussian, identity"

    @property
    def _is_penalized(self) -> bool:
        return False

    @property
    def _chose_smoothness(self) -> bool:
        return False

    @property
    def _smoothers(self) -> list[Any]:
        """The settings of its smoothers, if any may be other than linear."""
        return []

    @property
    def _knows_dispersion(self) -> bool:
        return False

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return len(self._observed.y)

    @cached_property
    def df(self) -> float:
        """The degrees of freedom of the fit, tr H. A straight line has 2."""
        return self._operator.trace()

    @cached_property
    def df_var(self) -> float:
        """The degrees of freedom of the variance, tr HH'."""
        return self._operator.variance_trace()

    @property
    def df_err(self) -> float:
        """The degrees of freedom for error, n - tr(2H - HH')."""
        left = self.n - 2 * self.df + self.df_var
        return left if left > 1e-10 * self.n else 0.0

    @property
    def df_resid(self) -> float:
        """The difference n - df."""
        return self.n - self.df

    @property
    def aic(self) -> float:
        """-2 log-likelihood + 2 (df + 1 for an estimated dispersion or shape)."""
        return -2 * self._log_likelihood + 2 * (self.df + self._scale_parameters)

    @property
    def converged(self) -> bool:
        """Whether the iterations met their tolerance."""
        return True

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        return None

    @property
    def _scale_parameters(self) -> int:
        return int(not self._knows_dispersion)

    @property
    def _misfit(self) -> float:
        """The deviance, or what stands for it when nested fits are compared."""
        return self.deviance

    def _marginal_comparison(self, other: Estimate) -> tuple[float, float] | None:
        """If random effects must count as errors: the falls in df and misfit to a nested fit."""
        return None

    @cached_property
    def _weights(self) -> Floats:
        weights = self._observed.weights
        return np.ones(self.n) if weights is None else weights

    @property
    def _scale_df(self) -> float:
        """The degrees of freedom behind the dispersion."""
        return math.inf if self._knows_dispersion else self.df_err

    def _per_row(self, used: Floats, idle: Floats | float | None) -> Floats:
        return read_only(self._observed.rows.spread(used, idle))

    def _method(self, method: str | None) -> str:
        if method is None:
            return "bayes" if self._is_penalized else "frequentist"
        return check_choice("method", method, ("bayes", "frequentist", "jackknife"))

    def _limits(
        self, centre: Floats, variance: Floats, level: float, scale: float | None = None
    ) -> tuple[Floats, Floats]:
        """Pointwise limits, from a variance that is over `scale`, by default the dispersion."""
        scale = self.dispersion if scale is None else scale
        reach = two_sided_quantile(level, self._scale_df) * np.sqrt(scale * variance)
        return centre - reach, centre + reach

    @property
    def _doubts(self) -> tuple[FitWarning, ...]:
        return self._observed.doubts

    def _notes(self) -> list[str]:
        notes = [f"Warning: {doubt}" for doubt in self._doubts]
        return notes + ([f"Approximation: {self.approximation}."] if self.approximation else [])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._label}, {self.n} rows>"
