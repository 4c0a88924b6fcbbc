"""What the fits of the three likelihoods share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from backfit._additive import Coupling, FullInformation, Layout, chosen_without_copies
from backfit._data.concurrency import cached_property
from backfit._data.queries import Query
from backfit._data.rows import RowMap
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, read_only
from backfit._gam.additive_fit import AdditiveFit
from backfit._gam.summary import summary_with_terms
from backfit._inference.resampling import Observed, take
from backfit._likelihoods.solving import solved
from backfit._report.summary import Summary


class LikelihoodFit(AdditiveFit):
    """The operator has one df more than the model: that of the level, which is held still."""

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @property
    @abstractmethod
    def _origin(self) -> float:
        """What `linear_predictor` is measured from."""

    @abstractmethod
    def _link_variance(self, query: Query, method: str) -> Floats: ...

    @property
    def _own_df(self) -> int:
        """The parameters beside those of the terms."""
        return 0

    @cached_property
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link, with the offset."""
        return read_only(self._eta(self._training) - self._origin)

    @property
    def coef(self) -> Floats:
        """As `GamFit.coef`, but with no intercept."""
        return read_only(self._effects.coef[1:])

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        return [name for term in self._state.terms for name in term.product.names()]

    @property
    def cov(self) -> Floats:
        """The frequentist covariance of `coef`, with NaN for aliased coefficients."""
        return read_only(self._effects.coef_covariance[1:, 1:])

    @property
    def coef_se(self) -> Floats:
        """The standard errors of `coef`."""
        return read_only(np.sqrt(self.cov.diagonal().clip(0)))

    @cached_property
    def df(self) -> float:
        """The degrees of freedom, under the full information. The level is not counted."""
        return max(self._operator.trace() - 1, 0.0) + self._own_df

    @cached_property
    def df_var(self) -> float:
        """The degrees of freedom of the variance, counted likewise."""
        return max(self._operator.variance_trace() - 1, 0.0) + self._own_df

    @property
    def deviance(self) -> float:
        """-2 times the log-likelihood."""
        return self._state.solution.deviance

    @cached_property
    def null_deviance(self) -> float:
        """That of the model with no terms but the offset."""
        problem = self._state.problem
        eta = np.zeros(self.n) if problem.offset is None else problem.offset
        return problem.native().evaluate(eta, self._threads)[0]

    @property
    def dispersion(self) -> float:
        """The scale that standard errors use, which is 1."""
        return 1.0

    def summary(self) -> Summary:
        """A report on the fit, with a table of terms and one of parametric coefficients.

        Returns
        -------
        Summary
        """
        facts: dict[str, float | str] = {"Rows": self.n, **self._counts(), "df": float(self.df)}
        for name, value in (
            ("Deviance", self.deviance),
            ("Null deviance", self.null_deviance),
            ("AIC", self.aic),
        ):
            facts[name] = f"{value:.2f}"
        return summary_with_terms(self, self._title, facts)

    def plot(
        self,
        terms: Any = None,
        *,
        ax: Any = None,
        level: float | None = 0.95,
        residuals: bool = False,
        rug: bool = True,
        same_scale: bool = True,
    ) -> Any:
        """Draw one panel for each term, on the scale of the link.

        Parameters
        ----------
        terms, ax, level, residuals, rug, same_scale
            As in `GamFit.plot`. Partial residuals are off by default, as they have long tails.

        Returns
        -------
        matplotlib.figure.Figure
        """
        settings = {"residuals": residuals, "rug": rug, "same_scale": same_scale}
        return super().plot(terms, ax=ax, level=level, **settings)

    @abstractmethod
    def _counts(self) -> dict[str, float]: ...

    @property
    def _information(self) -> FullInformation:
        found = self._effects.information
        assert isinstance(found, FullInformation)
        return found

    @property
    def _knows_dispersion(self) -> bool:
        return True

    @property
    def _log_likelihood(self) -> float:
        return -self.deviance / 2

    @property
    def _fitted(self) -> Floats:
        return self._state.solution.eta - self._origin

    @property
    def _has_additive_errors(self) -> bool:
        return False

    def _method(self, method: str | None) -> str:
        if method is not None:
            check_choice("method", method, ("bayes", "frequentist"))
        return super()._method(method)

    def _link_limits(
        self, query: Query, level: float, kind: str, method: str | None, seed: int | None
    ) -> tuple[Floats, Floats]:
        eta, variance = (
            self._eta(query) - self._origin,
            self._link_variance(query, self._method(method)),
        )
        if kind == "simultaneous":
            return self._band(None, query, eta, variance, method, level, seed)
        return self._limits(eta, variance, level)

    def _refitted(
        self, rows: Ints | None, y: Floats, coupling: Coupling, used: Ints | None
    ) -> Self:
        """On rows that are in the likelihood's order. `used` tells where the caller has them."""
        state = self._state
        if (
            rows is not None
            and (self._weights != 1).any()
            and not np.array_equal(np.sort(rows), np.arange(self.n))
        ):
            raise ValueError(
                "The weights are counts, and resampling the rows would treat each as one. Repeat "
                "the rows instead of giving weights."
            )
        observed = Observed(y, take(state.problem.prior, rows), RowMap(len(y), used), None, ())
        problem = state.problem._replace(
            points=state.problem.points.take(rows),
            y=y,
            prior=observed.weights,
            offset=take(state.problem.offset, rows),
            thread_setting=1,
            coupling=coupling,
        )
        terms = chosen_without_copies(
            problem,
            state.terms,
            rows,
            lambda _: self._refit(np.unique(np.asarray(rows)), None)._state.solution,
        )
        observed, solution = solved(observed, Layout(problem, terms), None)
        return type(self)(
            state._replace(observed=observed, problem=problem, solution=solution, idle=None)
        )

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        problem = source._state.problem
        eta = self._effects.total(problem.points.take(rows)) - self._origin
        return eta if problem.offset is None else np.asarray(eta + take(problem.offset, rows))

    def _losses(self, rows: Ints, means: Floats) -> Floats:
        raise ValueError("The .632 estimate is for fits of a mean. Compare these models by aic.")
