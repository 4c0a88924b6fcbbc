"""An interaction of one degree of freedom: the product of two fitted terms."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._adaptive.interactions.addition import fit_on_offset
from backfit._adaptive.interactions.fits import is_perfect, testable
from backfit._additive import Layout, build_terms, find_doubts, fit_model, with_chosen_smoothing
from backfit._data.columns import Numbers
from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice, check_flag
from backfit._data.terms import Term
from backfit._data.types import Floats, inner, read_only, weighted_mean
from backfit._data.variables import Points, Variable
from backfit._data.warnings import ConvergenceWarning, FitWarning, announce
from backfit._gam.fit import GamFit
from backfit._inference.contrasts import coefficient_table
from backfit._inference.distributions import f_tail
from backfit._inference.estimate import Frozen
from backfit._report.summary import Summary

_PRODUCT = Variable("\0product")


class Factors(NamedTuple):
    """Two terms of a fit, with what standardizes them and centres their product."""

    fit: GamFit
    terms: tuple[int, ...]
    means: tuple[float, ...]
    spreads: tuple[float, ...]
    centre: float = 0.0

    @property
    def label(self) -> str:
        return " * ".join(self.fit._state.terms[j].label for j in self.terms)

    def at(self, points: Points) -> Floats:
        first, second = (
            (self.fit._effects.values(j, points) - mean) / spread
            for j, mean, spread in zip(self.terms, self.means, self.spreads, strict=True)
        )
        return np.asarray(first * second - self.centre)

    def beside(self, points: Points) -> Points:
        """The points, with the product as one more variable."""
        return points._replace(columns=points.columns | {_PRODUCT: Numbers(self.at(points))})


class ProductState(NamedTuple):
    """All that a fitted product holds."""

    factors: Factors
    refit: GamFit | None  # of a joint fit
    gamma: float
    variance: float  # of gamma, over the dispersion
    deviance: float
    df_err: float
    dispersion: float
    converged: bool
    doubts: tuple[FitWarning, ...]


class ProductFit(Frozen):
    """The result of `fit_product`. It cannot be changed, and it pickles."""

    _state: ProductState

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return self._base.n

    @property
    def gamma(self) -> float:
        """The coefficient of the product of the two standardized terms, on the link's scale."""
        return self._state.gamma

    @property
    def gamma_se(self) -> float:
        """The standard error of `gamma`, with the two standardized terms taken as known."""
        return math.sqrt(self._state.variance * self.dispersion)

    @property
    def statistic(self) -> float:
        """The ratio of `gamma` to its standard error."""
        if is_perfect(self._base):
            return math.nan
        return self.gamma / self.gamma_se if self.gamma_se else math.copysign(math.inf, self.gamma)

    @property
    def p_value(self) -> float:
        """The two-sided p-value for `gamma` being 0."""
        return f_tail(self.statistic**2, 1, self._scale_df)

    @property
    def deviance(self) -> float:
        """The deviance with the product."""
        return self._state.deviance

    @property
    def deviance_drop(self) -> float:
        """The deviance of the additive fit, less `deviance`."""
        return self._base.deviance - self.deviance

    @property
    def df_err(self) -> float:
        """The degrees of freedom for error, with the product."""
        return self._state.df_err

    @property
    def dispersion(self) -> float:
        """The scale that `gamma_se` uses."""
        return self._state.dispersion

    @property
    def converged(self) -> bool:
        """Whether scoring and backfitting met their tolerance."""
        return self._state.converged

    @cached_property
    def values(self) -> Floats:
        """At each row, `gamma` times the centred product."""
        return read_only(self.gamma * self._base._training.collect(self._state.factors.at))

    @cached_property
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link, with the offset."""
        return read_only(self.predict(scale="link"))

    @cached_property
    def fitted(self) -> Floats:
        """The fitted means."""
        return read_only(self.predict())

    @cached_property
    def residuals(self) -> Floats:
        """The response less the fitted means."""
        return read_only(self._base.residuals + (self._base.fitted - self.fitted))

    def predict(
        self,
        new: Any = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict the mean from the terms and their product.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("scale", scale, ("response", "link"))
        query = self._base._query(new, offset, extrapolate)
        return self._base._on_scale(query.collect(self._total) + query.offsets(), scale)

    def summary(self) -> Summary:
        """A report on the product and its test.

        Returns
        -------
        Summary
        """
        state = self._state
        how = "on the residuals" if state.refit is None else "jointly with the terms"
        title = f"Product of standardized terms, fitted {how}\nAdded to {self._base._label}"
        facts: dict[str, float | str] = {
            "Deviance": self.deviance,
            "Drop in deviance": self.deviance_drop,
            "Error df": self.df_err,
            "Dispersion": self.dispersion,
        }
        se = math.nan if is_perfect(self._base) else self.gamma_se
        table = coefficient_table(
            [state.factors.label], np.array([self.gamma]), np.array([se]), self._scale_df, "Gamma"
        )
        return Summary(title, facts, {"coefficients": table}, list(map(str, state.doubts)))

    def __repr__(self) -> str:
        return f"<ProductFit: {self._state.factors.label}, gamma {self.gamma:.4g}>"

    @property
    def _base(self) -> GamFit:
        return self._state.factors.fit

    @property
    def _scale_df(self) -> float:
        return math.inf if self._base._knows_dispersion else self.df_err

    def _total(self, points: Points) -> Floats:
        """The linear predictor without the offset."""
        factors, refit = self._state.factors, self._state.refit
        if refit is not None:
            return refit._effects.total(factors.beside(points))
        return self._base._effects.total(points) + self.gamma * factors.at(points)


def fit_product(
    fit: GamFit, first: str | int, second: str | int, *, joint: bool = False
) -> ProductFit:
    """Add ``gamma * h1 * h2`` to a model, where h1 and h2 are two of its fitted terms.

    Each is scaled to mean 0 and variance 1, so `gamma` does not depend on the predictors' units.

    Parameters
    ----------
    fit : GamFit
        The additive model, of any family.
    first, second : str or int
        The terms, named or numbered as in ``fit.terms``.
    joint : bool, default False
        Fit all the terms again beside the product, at their smoothing parameters; h1 and h2 stay
        as they are. By default only `gamma` is fitted, with the additive predictor as an offset.

    Returns
    -------
    ProductFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.gam("cpeptide ~ s(age, df=2) + s(base_deficit, df=2)", bf.datasets.diabetes())
    >>> bf.fit_product(fit, "age", "base_deficit", joint=True).deviance < fit.deviance
    True
    """
    fit = testable(fit, "fit_product")
    check_flag("joint", joint)
    factors = _standardize(fit, (fit.terms[first]._index, fit.terms[second]._index))
    w, u = fit._state.solution.w, factors.at(fit._state.problem.points)
    # The estimate on the residuals is u'W(I - R)z / u'Wu.
    left = w * u - fit._operator.apply_transposed(w * u)
    size, unexplained = inner(w * u, u), inner(left, left / w)
    if not unexplained > 1e-10 * max(size, 1e-10 * w.sum()):
        raise ValueError(f"The model can already fit {factors.label}, so gamma has no estimate.")
    state = _jointly(factors) if joint else _on_residuals(factors, u, size, unexplained / size)
    announce(state.doubts)
    return ProductFit(state)


def _standardize(fit: GamFit, terms: tuple[int, int]) -> Factors:
    if terms[0] == terms[1]:
        raise ValueError("first and second must be two different terms.")
    problem, eta = fit._state.problem, fit._state.solution.eta
    means, spreads = [], []
    for j in terms:
        values = fit._effects.values(j, problem.points)
        means.append(weighted_mean(values, problem.prior))
        spreads.append(math.sqrt(weighted_mean((values - means[-1]) ** 2, problem.prior)))
        if spreads[-1] <= 1e-10 * np.ptp(eta) + 1e-15 * np.abs(eta).max():
            raise ValueError(f"{fit.terms[j].name} is flat, so it cannot be standardized.")
    factors = Factors(fit, terms, tuple(means), tuple(spreads))
    if not problem.has_intercept:
        return factors
    return factors._replace(centre=weighted_mean(factors.at(problem.points), fit._state.solution.w))


def _on_residuals(factors: Factors, u: Floats, size: float, df: float) -> ProductState:
    fit = factors.fit
    added = fit_on_offset(fit, lambda z, w: u * (inner(w * u, z) / inner(w * u, u)))
    df_err, dispersion = fit.df_err - df, fit.dispersion
    if not fit._knows_dispersion:
        dispersion = added.pearson / df_err if df_err > 1e-6 else math.nan
    doubts = () if added.converged else (ConvergenceWarning("The fit of gamma did not converge."),)
    gamma, deviance = inner(added.values, u) / inner(u, u), max(fit.deviance - added.drop, 0.0)
    return ProductState(
        factors, None, gamma, df / size, deviance, df_err, dispersion, added.converged, doubts
    )


def _jointly(factors: Factors) -> ProductState:
    state = factors.fit._state
    problem = state.problem._replace(points=factors.beside(state.problem.points))
    product = build_terms((Term("linear", [_PRODUCT], text=factors.label),), problem, False)
    terms = (*with_chosen_smoothing(state.terms, state.solution), *product)
    solution = fit_model(Layout(problem, terms))
    problem = problem._replace(family=solution.family)
    refit = GamFit(state._replace(problem=problem, terms=terms, solution=solution, idle=None))
    return ProductState(
        factors,
        refit,
        float(refit.coef[-1]),
        float(refit._effects.coef_covariance[-1, -1]),
        refit.deviance,
        refit.df_err,
        refit.dispersion,
        refit.converged,
        tuple(find_doubts(Layout(problem, terms), solution)),
    )
