"""A fitted generalized additive model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from backfit._additive import refits
from backfit._additive.fitted_terms import FittedTerms
from backfit._additive.resistant import robust_shares
from backfit._additive.solved import SolvedModel
from backfit._data.settings import check_choice
from backfit._data.types import Floats, read_only
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary
from backfit._smoothers.base import EXACT_ROWS


class GamFit(SolvedModel):
    """The result of `gam`. It cannot be changed, and it pickles."""

    @property
    def shape(self) -> float | None:
        """The shape of a negative binomial, else None."""
        return self._state.problem.family.shape

    @property
    def terms(self) -> FittedTerms:
        """The terms in the order written, by position, by label or by predictor."""
        return FittedTerms(self)

    @cached_property
    def robust_weights(self) -> Floats:
        """The factor, from 0 to 1, by which robust refits multiplied each row's weight."""
        return self._per_row(robust_shares(self._state.problem, self._state.solution), 0.0)

    @property
    def coef(self) -> Floats:
        """The intercept, then the coefficients of each term in the data's units.

        A plain smooth term has the slopes of its weighted least-squares line or plane; `te`, random
        effects and splines with further settings have none. Aliased coefficients are 0.
        """
        return read_only(self._effects.coef)

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        names = [name for term in self._state.terms for name in term.product.names()]
        return ["Intercept", *names] if self._state.problem.has_intercept else names

    @cached_property
    def cov(self) -> Floats:
        """The frequentist covariance of `coef`, with NaN for aliased coefficients."""
        return read_only(self.dispersion * self._effects.coef_covariance)

    @cached_property
    def coef_se(self) -> Floats:
        """The standard errors of `coef`."""
        return read_only(np.sqrt(np.diag(self.cov).clip(0)))

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian fit is `rss`."""
        return max(self._state.solution.deviance, 0.0)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the intercept and the offset alone."""
        return refits.null_deviance(self._state.problem)

    @cached_property
    def press(self) -> float:
        """The deviance of each row when it is left out, summed, at fixed smoothing.

        Unless the fit is by least squares, up to 500 rows are refitted one by one; with more, or
        with terms that have no `smoother`, each deletion takes one scoring step.
        """
        state = self._state
        if state.problem.family.is_least_squares:
            return super().press
        return refits.deleted_deviance(state.problem, state.terms, state.solution, self._leverage)

    @property
    def converged(self) -> bool:
        """Whether scoring and backfitting met their tolerance."""
        return self._state.solution.converged

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        state, parts = self._state, []
        knots = {j: [curve.x] for j, curve in state.solution.curves.items() if curve.df is not None}
        for j, (basis, *_) in state.solution.expansions.items():
            if basis.shape.can_be_exact and self.n > EXACT_ROWS:
                knots[j] = [unit.knots[0] for unit in basis.units]
        if knots:
            counts = (f"{state.terms[j].label} {sum(map(len, knots[j]))}" for j in sorted(knots))
            parts.append(f"splines have fewer knots than distinct values ({', '.join(counts)})")
        curves = state.solution.curves
        for j, curve in curves.items():
            notes = filter(None, (curve.site_map.approximation, curve.note))
            parts += [f"in {state.terms[j].label}, {note}" for note in notes]
        is_linear = all(curve.site_map.is_linear for curve in curves.values())
        if is_linear and self._effects.is_reduced:
            parts.append("standard errors and traces come from a reduced basis")
        return "; ".join(parts) or None

    def predict(
        self,
        new: Any = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict the mean.

        Parameters
        ----------
        new : data frame, dict or array, optional
            Columns are matched by name, or by position if the fit was on an array. By default the
            rows of the data.
        scale : {"response", "link"}, default "response"
            The mean, or the linear predictor.
        offset : array_like, optional
            Needed if the fit was given its offset as an array.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            For a numeric predictor beyond its training range: follow the term's own formula
            (linear, for splines), hold it at the end of the range, or refuse.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("scale", scale, ("response", "link"))
        return self._on_scale(self._eta(self._query(new, offset, extrapolate)), scale)

    def predict_terms(self, new: Any = None, *, extrapolate: str = "extend") -> Floats:
        """The centred terms, which add up to the linear predictor less a constant and the offset.

        Parameters
        ----------
        new, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            One row for each point, and one column for each term.
        """
        query = self._term_query(new, extrapolate)
        columns = [term._values(query) for term in self.terms]
        return np.column_stack([np.empty((query.rows.size, 0)), *columns])

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the predicted mean.

        Parameters
        ----------
        new : data frame, dict or array, optional
            As in `predict`.
        method : {"bayes", "frequentist", "jackknife"}, optional
            "bayes" allows for the bias of smoothing, and for the uncertainty in smoothing
            parameters that the data chose. It is the default, if all smooth terms are penalized.
            "jackknife" does not rest on the family's variance.
        scale : {"response", "link"}, default "response"
            On the response scale they come from the delta method.
        offset, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("scale", scale, ("response", "link"))
        query = self._query(new, offset, extrapolate)
        is_plain = scale == "link" or self._distribution.link == "identity"
        return self._se_on_scale(
            None if is_plain else self._eta(query), self._variance(query, method)
        )

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        weights: Any = None,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals, formed on the scale of the link.

        They use Student's t on `df_err` degrees of freedom if the dispersion is estimated.

        Parameters
        ----------
        new : data frame, dict or array, optional
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            For the mean at each point, for a new observation, or for all the means at once.
        method : str, optional
            As in `se`.
        weights : array_like, optional
            Of the new observations. By default 1, or at the data each row's own.
        scale, offset, extrapolate
            As in `predict`.
        seed : int, default 0
            For the simulation behind a simultaneous band.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        check_choice("scale", scale, ("response", "link"))
        query, family = self._query(new, offset, extrapolate), self._state.problem.family
        eta, variance = self._eta(query), self._variance(query, method)
        if kind == "prediction":
            w = observation_weights(weights, len(eta), self._observed, query.is_new)
            return self._prediction_limits(eta, variance, w, level, scale)
        if kind == "simultaneous":
            limits = self._band(None, query, eta, variance, method, level, seed)
        else:
            limits = self._limits(eta, variance, level)
        return limits if scale == "link" else family.mean_limits(eta, *limits)

    def summary(self) -> Summary:
        """A report on the fit, with a table of terms and one of parametric coefficients.

        Returns
        -------
        Summary
        """
        from backfit._additive.summary import summarize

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
        """Draw one panel for each term, on the scale of the link.

        Parameters
        ----------
        terms : int, str or list of them, optional
            The terms to draw; by default all.
        ax : matplotlib.axes.Axes or a sequence of them, optional
            One for each panel; by default a new figure is made.
        level : float or None, default 0.95
            The coverage of the pointwise bands, or None for no bands.
        residuals : bool, default True
            Draw the partial residuals (at most 5,000). Far ones may lie outside the panel.
        rug : bool, default True
            Mark the predictor's values along the axis.
        same_scale : bool, default True
            Give all panels one vertical scale, so that effects can be compared.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._additive.panels import term_panel
        from backfit._report.plots import draw

        keys: Any = [terms] if isinstance(terms, str | int | np.integer) else terms
        chosen = list(self.terms) if terms is None else [self.terms[key] for key in keys]
        if not chosen:
            raise ValueError("There are no terms to plot.")
        panels = [term_panel(self, term._index, level, residuals, rug) for term in chosen]
        return draw(panels, ax, same_scale)[0].figure

    def plot_residuals(self, *, ax: Any = None) -> Any:
        """Draw four checks of the family and the link.

        They are normal quantiles, the residuals and their size against the linear predictor, and
        the response against the fit. Quantile residuals are used where the family has them.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Four axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._linear.checks import check_panels
        from backfit._report.plots import draw

        eta = self._state.solution.eta
        panels = check_panels(
            self, *self._check_residuals(), eta, "linear predictor", self._state.response
        )
        return draw(panels, ax, same_scale=False)[0].figure

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        return self.coef_names, self._operator.weights_of(self._effects.coef_functional)
