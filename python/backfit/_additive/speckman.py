"""Speckman's estimator of a model with one smooth term beside parametric ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._additive.fit import GamFit
from backfit._additive.gam import gam
from backfit._data.queries import Query
from backfit._data.settings import check_choice
from backfit._data.terms import Term
from backfit._data.types import Floats, Ints, read_only, weighted_mean
from backfit._data.variables import Points
from backfit._data.warnings import announce
from backfit._inference.bands import resampled_multiplier
from backfit._inference.contrasts import coefficient_table
from backfit._inference.fit import Fit
from backfit._inference.influence import REPLACED
from backfit._inference.operator import Operator
from backfit._inference.prediction import observation_weights
from backfit._inference.resampling import Observed
from backfit._report.summary import Summary
from backfit._smoothers.fit import SmoothFit
from backfit._smoothers.smooth import smooth_each


def speckman(
    model: str | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    select: str = "reml",
    exact: bool = False,
    threads: int | None = None,
) -> SpeckmanFit:
    """Fit a semiparametric model by regressing residuals from the smoother on each other.

    With S the smoother and X the parametric columns, the coefficients are those of ``(I - S) y`` on
    ``(I - S) X``, and the curve is ``S (y - X coef)`` (Speckman 1988). When X depends on the smooth
    term's predictor, they are less biased than those of `gam`, which backfits.

    Parameters
    ----------
    model : str or list of terms
        As in `gam`, with an intercept and exactly one plain `s`, `lo` or `term`, which must be
        linear in y. Automatic smoothness is that which `gam` chooses.
    data, y, weights, select, exact, threads
        As in `gam`.
    missing : {"raise", "drop"}, default "raise"
        "drop" leaves out incomplete rows with a warning.

    Returns
    -------
    SpeckmanFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.speckman("log(cpeptide) ~ base_deficit + s(age, df=3)", bf.datasets.diabetes())
    >>> fit.coef_names
    ['Intercept', 'base_deficit']
    """
    check_choice("missing", missing, ("raise", "drop"))
    settings: dict[str, Any] = {"exact": exact, "threads": threads}
    backfitted = gam(model, data, y, weights=weights, missing=missing, select=select, **settings)
    state = _estimate(backfitted)
    announce(state.curve._observed.doubts)
    return SpeckmanFit(state)


def _estimate(backfitted: GamFit) -> _State:
    """With the smoothness of the backfitted model."""
    problem, terms, solution = backfitted._state[1:4]
    if len(solution.curves) != 1 or solution.expansions or not problem.has_intercept:
        raise ValueError("The model needs an intercept and exactly one plain s, lo or term.")
    ((j, curve),) = solution.curves.items()
    smoother = curve.smoother
    if solution.pearson is not None or not (smoother._is_linear and curve.site_map.is_linear):
        raise ValueError(f"{terms[j].label} is not linear in y, which Speckman's estimator needs.")
    x = terms[j].predictors(problem.points)
    response = problem.y if problem.offset is None else problem.y - problem.offset
    given = smoother, problem.prior, "raise", problem.is_exact, problem.thread_setting
    (plain,) = smooth_each(x, response, *given)
    coef = _Operator(backfitted, plain).to_coef @ (
        response - weighted_mean(response, problem.prior)
    )
    rest = response - coef @ _columns(backfitted, problem.points)
    return _State(backfitted, smooth_each(x, rest, *given)[0], coef)


def _columns(model: GamFit, points: Points) -> Floats:
    """The centred parametric columns, one in each row."""
    return np.asarray(model._effects.layout.matrix(points, with_lines=False).dense().T[1:])


class _Operator(Operator[Points]):
    """H = S + (I - S) X A, where A takes y to the coefficients."""

    def __init__(self, model: GamFit, curve: SmoothFit) -> None:
        self._model, self._s, self.weights = model, curve._operator, curve._weights
        self._term = next(term for term in model._state.terms if term.smoother is not None)
        self._x = _columns(model, model._state.problem.points)
        self._rough = self._x - self._smooths(self._x, None)
        weighted = self._rough * self.weights
        sizes = np.sqrt(self._x**2 @ self.weights).clip(1e-300)
        gram = weighted @ self._rough.T / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(gram)
        if len(values) and values[0] < 1e-12:
            name = _names(model)[1 + int(np.argmax(np.abs(vectors[:, 0])))]
            raise ValueError(f"{name} is aliased with {self._term.label} or other terms. Drop it.")
        left = np.reshape([v - self._s.apply_transposed(v) for v in weighted], weighted.shape)
        self.to_coef = np.linalg.solve(gram, left / sizes[:, None]) / sizes[:, None]

    def _smooths(self, y: Floats, at: Points | None) -> Floats:
        if len(y) == 0:
            return np.empty((0, len(self.weights) if at is None else at.size))
        return self._s.responses(y, None if at is None else self._term.predictors(at))[1]

    def _rough_at(self, at: Points | None) -> Floats:
        return self._rough if at is None else _columns(self._model, at) - self._smooths(self._x, at)

    def to_level(self) -> Floats:
        """The weights on y of the curve's mean."""
        through = self._s.apply_transposed(self.weights / self.weights.sum())
        return np.asarray(through - (self._x @ through) @ self.to_coef)

    def apply(self, y: Floats) -> Floats:
        return np.asarray(self._s.apply(y) + (self.to_coef @ y) @ self._rough)

    def apply_transposed(self, v: Floats) -> Floats:
        return np.asarray(self._s.apply_transposed(v) + (self._rough @ v) @ self.to_coef)

    def responses(self, y: Floats, at: Points | None, derivative: int = 0) -> tuple[Floats, Floats]:
        coef = y @ self.to_coef.T
        fitted, at_points = self._s.responses(y, None if at is None else self._term.predictors(at))
        return fitted + coef @ self._rough, at_points + coef @ self._rough_at(at)

    def diagonal(self) -> Floats:
        return np.asarray(self._s.diagonal() + np.einsum("ij,ij->j", self._rough, self.to_coef))

    def rows(self, at: Points) -> Floats:
        return np.asarray(
            self._s.rows(self._term.predictors(at)) + self._rough_at(at).T @ self.to_coef
        )

    def variance(self, at: Points | None, method: str, derivative: int = 0) -> Floats:
        check_choice("method", method, ("frequentist",))
        own = self._s.variance(None if at is None else self._term.predictors(at), method)
        return self._with_coefficients(own, at, 1 / self.weights)

    def noise_variance(self, at: Points | None, noise: Floats, derivative: int = 0) -> Floats:
        own = self._s.noise_variance(None if at is None else self._term.predictors(at), noise)
        return self._with_coefficients(own, at, noise)

    def _with_coefficients(self, own: Floats, at: Points | None, noise: Floats) -> Floats:
        """The variance of the fit, given that of the plain smooth."""
        rough, spread = self._rough_at(at), self.to_coef * noise
        more = 2 * self._smooths(spread, at) + (spread @ self.to_coef.T) @ rough
        return np.asarray((own + np.einsum("ij,ij->j", rough, more)).clip(0))

    def column_norms(self) -> Floats:
        weighted = self._rough * self.weights
        back = np.reshape([self._s.apply_transposed(v) for v in weighted], weighted.shape)
        more = 2 * back + (weighted @ self._rough.T) @ self.to_coef
        return np.asarray(
            self._s.column_norms() + np.einsum("ij,ij->j", self.to_coef, more) / self.weights
        )


def _names(model: GamFit) -> list[str]:
    terms = (term for term in model._state.terms if term.smoother is None)
    return ["Intercept", *(name for term in terms for name in term.product.names())]


class _State(NamedTuple):
    model: GamFit  # which reads new data
    curve: SmoothFit  # of y less the centred parametric part
    coef: Floats


class SpeckmanFit(Fit):
    """The result of `speckman`. It cannot be changed, and it pickles."""

    _state: _State

    @property
    def smoother(self) -> Any:
        """The smoother, with its parameter filled in."""
        return self._state.curve.smoother

    @property
    def approximation(self) -> str | None:
        """What is approximate in this fit, if anything."""
        return self._state.curve.approximation

    @cached_property
    def coef(self) -> Floats:
        """The intercept, beside which the curve has mean zero, then the parametric coefficients."""
        _, curve, coef = self._state
        level = weighted_mean(curve.fitted, self._observed.weights)
        return read_only(np.append(level - self._centres @ coef, coef))

    @property
    def coef_names(self) -> list[str]:
        """The names of `coef`."""
        return _names(self._state.model)

    @cached_property
    def cov(self) -> Floats:
        """The covariance of `coef`."""
        rows = self._coefficient_rows()[1]
        return read_only(self.dispersion * (rows / self._weights) @ rows.T)

    @property
    def coef_se(self) -> Floats:
        """The standard errors of `coef`."""
        return read_only(np.sqrt(np.diag(self.cov)))

    def predict(
        self, new: Any = None, *, scale: str = "response", extrapolate: str = "extend"
    ) -> Floats:
        """Predict the mean.

        Parameters
        ----------
        new, scale, extrapolate
            As in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        query = self._query(new, scale, extrapolate)
        return query.collect(self._total) + query.offsets()

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the predicted mean, at fixed smoothing.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.
        method : {"frequentist", "jackknife"}, optional
            The estimator has no posterior.

        Returns
        -------
        numpy.ndarray
        """
        variance = self._variance(self._query(new, scale, extrapolate), method)
        return np.asarray(np.sqrt(self.dispersion * variance))

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        weights: Any = None,
        scale: str = "response",
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals for the mean or for new observations.

        Parameters
        ----------
        new, level, kind, weights, scale, extrapolate, seed
            As in `GamFit.interval`.
        method : str, optional
            As in `se`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        query = self._query(new, scale, extrapolate)
        centre, variance = (
            query.collect(self._total) + query.offsets(),
            self._variance(query, method),
        )
        if kind == "prediction":
            variance += 1 / observation_weights(weights, len(centre), self._observed, query.is_new)
        if kind != "simultaneous":
            return self._limits(centre, variance, level)
        at = query.points if query.is_new else None
        multiplier = resampled_multiplier(
            self._operator, at, 0, None, self.df_err, level, None, seed
        )
        reach = multiplier * np.sqrt(self.dispersion * variance)
        return centre - reach, centre + reach

    def summary(self) -> Summary:
        """A report on the fit, with a table of the coefficients.

        Returns
        -------
        Summary
        """
        table = coefficient_table(
            self.coef_names, self.coef, self.coef_se, self.df_err, "Coefficients"
        )
        return Summary(
            f"Speckman's estimator: {self._label}",
            self._facts(),
            {"coefficients": table},
            self._notes(),
        )

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the curve with its partial residuals. The band holds the coefficients fixed.

        Parameters
        ----------
        ax, level, points
            As in `SmoothFit.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        model, curve, _ = self._state
        encoders, columns = self._operator._term.encoders, model._state.problem.points.columns
        predictors = curve._state.predictors._replace(
            names=tuple(e.variable.name for e in encoders),
            kinds=tuple(getattr(columns[e.variable], "kind", "number") for e in encoders),
        )
        named = dataclasses.replace(
            curve._state, predictors=predictors, response=self._operator._term.label
        )
        return SmoothFit(named).plot(ax=ax, level=level, points=points)

    @property
    def _observed(self) -> Observed:
        return self._state.model._observed

    @property
    def _label(self) -> str:
        return self._state.model._label

    @property
    def _centres(self) -> Floats:
        terms = (term for term in self._state.model._state.terms if term.smoother is None)
        return np.concatenate([np.empty(0), *(term.product.centres for term in terms)])

    @cached_property
    def _operator(self) -> _Operator:
        return _Operator(self._state.model, self._state.curve)

    @cached_property
    def _fitted(self) -> Floats:
        return self._observed.y - self._state.curve.residuals

    @property
    def _idle_fitted(self) -> Floats | None:
        idle = self._observed.rows.idle
        return None if idle is None else self.predict()[idle]

    def _query(self, new: Any, scale: str, extrapolate: str) -> Query:
        check_choice("scale", scale, ("response", "link"))
        return self._state.model._query(new, None, extrapolate)

    def _total(self, points: Points) -> Floats:
        model, curve, coef = self._state
        smooth_part = curve._curve(self._operator._term.predictors(points), 0)
        return np.asarray(smooth_part + np.einsum("i,ij->j", coef, _columns(model, points)))

    def _variance(self, query: Query, method: str | None) -> Floats:
        return query.collect(lambda points: self._unit_variance(points, method))

    @property
    def _deletion_note(self) -> str:
        return REPLACED

    def _coefficient_rows(self) -> tuple[list[str], Floats]:
        to_coef = self._operator.to_coef
        return self.coef_names, np.vstack(
            [self._operator.to_level() - self._centres @ to_coef, to_coef]
        )

    def _points_of(self, new: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        return self._state.model._points_of(new)

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        return type(self)(_estimate(self._state.model._refit(rows, y)))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        model = source._state.model._state
        points = model.problem.points if rows is None else model.problem.points.take(rows)
        offset = model.reader.offset(points)
        return self._total(points) + (0 if offset is None else offset)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return self._state.model._numeric_inputs
