"""A fitted transformation of the response."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.columns import as_labels, as_quantities, first_row
from backfit._data.concurrency import cached_property
from backfit._data.convert import to_column
from backfit._data.rows import limit_to_range
from backfit._data.settings import check_choice
from backfit._data.types import Floats, read_only
from backfit._gam.fitted_terms import FittedTerms
from backfit._inference.distributions import two_sided_quantile
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary
from backfit._report.table import Table
from backfit._smoothers.base import EXACT_ROWS
from backfit._transform.solved import SolvedTransform, where_finite


class TransformFit(SolvedTransform):
    """What `ace`, `avas` and `boxcox` return. It cannot be changed, and it pickles.

    The model is ``theta(y) = sum of terms + error``. Arrays follow the caller's rows.
    """

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return self.model.n

    @property
    def terms(self) -> FittedTerms:
        """The terms of `model`, by position, by label or by predictor."""
        return self.model.terms

    @property
    def transformed(self) -> Floats:
        """The transformation at each row's response."""
        return self.model.response

    @property
    def linear_predictor(self) -> Floats:
        """The additive fit to `transformed`."""
        return self.model.linear_predictor

    @property
    def monotone(self) -> bool:
        """Whether the response is numeric and the transformation never falls, so it inverts."""
        return self._is_monotone

    @cached_property
    def fitted(self) -> Floats:
        """The fitted means on the scale of y, as `predict` gives them by default."""
        return read_only(self.predict())

    @cached_property
    def residuals(self) -> Floats:
        """The response less `fitted`. Those of the transformed response are `model.residuals`."""
        if self._state.task.levels is not None:
            return self.model.residuals
        y, _, rows, idle_y, _ = self._observed
        return read_only(rows.spread(y, idle_y) - self.fitted)

    @property
    def r2(self) -> float:
        """The share of the variance of `transformed` that the terms explain."""
        return self.model.r2

    @property
    def converged(self) -> bool:
        """Whether the transformation and its additive model met their tolerances."""
        return self._state.outcome.has_converged and self.model.converged

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        parts = [self._state.outcome.approximation, self.model.approximation]
        if self.n > EXACT_ROWS and self.monotone:
            parts.append("smearing interpolates a table, made from binned residuals")
        return "; ".join(filter(None, parts)) or None

    def transform(self, y: Any, *, extrapolate: str = "extend") -> Floats:
        """The transformation at any values of the response. NaN gives NaN.

        Parameters
        ----------
        y : array_like
            Numbers, or the levels of a categorical response.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            Beyond the data a power keeps its formula, and any other curve goes on straight, with
            the slope of its chord over the outer tenth. Or hold it at the end, or refuse.

        Returns
        -------
        numpy.ndarray
        """
        task, curve = self._state.task, self._found.curve
        check_choice("extrapolate", extrapolate, ("extend", "constant", "raise"))
        if task.levels is None:
            values = _limited(y, "y", task.y, extrapolate)
            found = where_finite(curve.at, values)
            if (is_bad := np.isnan(found) & ~np.isnan(values)).any():
                raise ValueError(
                    f"y must be positive, but row {first_row(is_bad)} has {values[is_bad][0]:g}."
                )
            return found
        codes, levels, _ = as_labels(to_column([y] if np.ndim(y) == 0 else y, "y"))
        places = [task.levels.index(one) if one in task.levels else np.nan for one in levels]
        found = where_finite(curve.at, np.array([*places, np.nan])[codes])
        if (is_new := np.isnan(found) & (codes >= 0)).any():
            raise ValueError(
                f"y has the level {levels[codes[is_new][0]]!r} in row {first_row(is_new)}, which "
                "the fit did not see."
            )
        return found

    def inverse(self, theta: Any, *, extrapolate: str = "extend") -> Floats:
        """The response at which a monotone transformation takes these values.

        Parameters
        ----------
        theta : array_like
            Values on the transformed scale.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            Beyond the range of `transformed`, as in `transform`.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("extrapolate", extrapolate, ("extend", "constant", "raise"))
        values = _limited(theta, "theta", self._found.theta, extrapolate)
        return where_finite(self._invertible().inverse, values)

    def predict(
        self,
        new: Any = None,
        *,
        method: str | None = None,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict the response. A categorical one is predicted on the scale of its scores.

        Parameters
        ----------
        new : data frame, dict or array, optional
            By default the rows of the data.
        method : {"smearing", "inverse", "smooth"}, optional
            From the additive predictor m: the mean of ``inverse(m + r)`` over the residuals r;
            ``inverse(m)``, which aims at the median; or a spline of y against m. By default
            "smearing", or "smooth" if the transformation is not monotone.
        scale : {"response", "link"}, default "response"
            That of y, or the additive predictor itself.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            For a predictor beyond its training range, as in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        is_link = check_choice("scale", scale, ("response", "link")) == "link"
        if is_link and method is not None:
            raise ValueError('method= is the way back to y, so it does not go with scale="link".')
        eta = self.model.predict(new, scale="link", extrapolate=extrapolate)
        return eta if is_link else self._back(eta, method)

    def predict_terms(self, new: Any = None, *, extrapolate: str = "extend") -> Floats:
        """The centred terms of `model`, on the transformed scale.

        Parameters
        ----------
        new, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            One column for each term.
        """
        return self.model.predict_terms(new, extrapolate=extrapolate)

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        weights: Any = None,
        scale: str = "response",
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """The intervals of `model`, through the inverse. They take the transformation as known.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            For the median of y at each point, for a new observation, or for all medians at once.
        weights : array_like, optional
            The precisions of the new observations. By default 1, or at the data each row's own.
        seed : int, default 0
            For the simulation behind a simultaneous band.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        is_link = check_choice("scale", scale, ("response", "link")) == "link"
        curve = None if is_link else self._invertible(', or use scale="link"')
        model = self.model
        if not self._state.task.is_frequency:
            low, high = model.interval(
                new, level, kind, weights=weights, extrapolate=extrapolate, seed=seed
            )
        else:
            check_choice("With frequency=True, kind", kind, ("confidence", "prediction"))
            query = model._query(new, None, extrapolate)
            eta, variance = model._eta(query), model._variance(query, None)
            if kind == "prediction":
                variance += 1 / observation_weights(weights, len(eta), self._observed, True)
            sigma2, df = self._error_variance
            reach = two_sided_quantile(level, df) * np.sqrt(sigma2 * variance)
            low, high = eta - reach, eta + reach
        if curve is None:
            return low, high
        return where_finite(curve.inverse, low), where_finite(curve.inverse, high)

    def summary(self) -> Summary:
        """A report on the transformation, then the terms of its model.

        Returns
        -------
        Summary
        """
        from backfit._transform.report import summarize

        return summarize(self)

    def plot(
        self,
        terms: Any = None,
        *,
        ax: Any = None,
        level: float | None = 0.95,
        residuals: bool = True,
        rug: bool = True,
        same_scale: bool = True,
    ) -> Any:
        """Draw the transformation, then one panel for each term.

        Parameters
        ----------
        terms : int, str or list of them, optional
            The terms to draw; by default all. With ``[]`` only the transformation is drawn.
        ax, level, residuals, rug, same_scale
            As in `GamFit.plot`. The transformation has no band, and a scale of its own.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._transform.report import plot

        return plot(self, terms, ax, level, residuals, rug, same_scale)

    def _description(self) -> tuple[str, str, dict[str, float | str], dict[str, Table]]:
        """The method's name, its transformation in words, and its own figures and tables."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model._label}, n={self.n}>"


def _limited(values: Any, name: str, known: Floats, extrapolate: str) -> Floats:
    given = as_quantities(to_column([values] if np.ndim(values) == 0 else values, name), name)
    # Rounding must not put the transformed ends of the data outside their range.
    slack = 1e-12 * float(np.ptp(known)) * (extrapolate == "raise")
    low, high = float(known.min()) - slack, float(known.max()) + slack
    return limit_to_range(given.values, low, high, extrapolate, name, None)
