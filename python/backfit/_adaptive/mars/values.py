"""The figures and per-row results of an adaptive spline, and how it is refitted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from backfit._adaptive.mars.basis import groups_of
from backfit._adaptive.mars.model import MarsState, basis_columns, solve_task
from backfit._adaptive.mars.search import charged_gcv
from backfit._adaptive.predictors import extremes_of, read_new
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints, read_only
from backfit._data.variables import Points
from backfit._gam.fit import GamFit
from backfit._inference.estimate import Frozen
from backfit._inference.resampling import Observed, Refittable
from backfit._smoothers.copies import first_copies


def _of_final(name: str, doc: str) -> Any:
    return property(lambda self: getattr(self._final, name), doc=doc)


class MarsValues(Frozen, Refittable):
    """Statistics that take the chosen basis as given, apart from `gcv`."""

    _state: MarsState

    n: int = _of_final("n", "The number of rows that were fitted.")
    family: str = _of_final("family", "The name of the family.")
    link: str = _of_final("link", "The name of the link.")
    coef: Floats = _of_final("coef", "The intercept, then the coefficient of each basis function.")
    coef_names: list[str] = _of_final("coef_names", "The names of `coef`.")
    coef_se: Floats = _of_final("coef_se", "The standard errors of `coef`, given the basis.")
    cov: Floats = _of_final("cov", "The covariance of `coef`, given the basis.")
    df: float = _of_final("df", "The number of coefficients, tr H. It leaves out the search.")
    df_err: float = _of_final("df_err", "The degrees of freedom for error, given the basis.")
    df_resid: float = _of_final("df_resid", "The difference n - df.")
    rss: float = _of_final("rss", "The weighted sum of squared residuals.")
    deviance: float = _of_final("deviance", "The deviance, which for a Gaussian fit is `rss`.")
    null_deviance: float = _of_final("null_deviance", "The deviance of a constant fit.")
    r2: float = _of_final("r2", "The share of the null deviance that the fit explains.")
    sigma2: float = _of_final("sigma2", "The error variance at weight 1, rss / df_err.")
    dispersion: float = _of_final("dispersion", "The scale that standard errors use.")
    aic: float = _of_final("aic", "-2 log-likelihood + 2 parameters, given the basis.")
    converged: bool = _of_final("converged", "Whether the final fit met its tolerance.")
    approximation: str | None = _of_final("approximation", "What is approximate, if anything.")

    @property
    def gcv(self) -> float:
        """The mean deviance over (1 - (1 + cost M) / n)^2, for M terms beside the constant."""
        size, cost = len(self._state.basis), self._state.task.settings.cost
        return float(charged_gcv(self.deviance, size, self.n, self._final._total_weight, cost))

    @cached_property
    def response(self) -> Floats:
        """The response, as numbers."""
        observed = self._observed
        return read_only(observed.rows.spread(observed.y.copy(), observed.idle_y))

    @cached_property
    def fitted(self) -> Floats:
        """The fitted means."""
        return read_only(self._ask(None, lambda at: self._final.predict(at)))

    @cached_property
    def linear_predictor(self) -> Floats:
        """The fit on the scale of the link."""
        return read_only(self._ask(None, lambda at: self._final.predict(at, scale="link")))

    @cached_property
    def residuals(self) -> Floats:
        """The response less the fitted means."""
        return read_only(self.response - self.fitted)

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix, given the basis."""
        return read_only(self._observed.rows.spread(self._final.leverage, 0.0))

    def residuals_of(self, kind: str) -> Floats:
        """Residuals of any kind.

        Parameters
        ----------
        kind : {"response", "pearson", "deviance", "working"}
            As in `GamFit.residuals_of`.

        Returns
        -------
        numpy.ndarray
        """
        own = self._final.residuals_of(kind)
        if kind == "working":
            slope = self._state.task.family.inverse(self.linear_predictor, 1)[2]
            idle = self._observed.rows.idle
            rest = None if idle is None else self.residuals[idle] / slope[idle]
            return read_only(self._observed.rows.spread(own, rest))
        return (
            self.residuals
            if kind == "response"
            else read_only(self._observed.rows.spread(own, 0.0))
        )

    @cached_property
    def _final(self) -> GamFit:
        return GamFit(self._state.final)

    @cached_property
    def _groups(self) -> dict[tuple[int, ...], list[int]]:
        return groups_of(self._state.basis)

    def _group_name(self, group: tuple[int, ...]) -> str:
        return ":".join(self._state.task.predictors[j].variable.name for j in group)

    def _columns(self, points: Points, strict: bool = True) -> dict[str, Floats]:
        return basis_columns(self._state.basis, self._state.task.predictors, points, strict)

    @cached_property
    def _extremes(self) -> Points:
        task, used = self._state.task, sorted({j for group in self._groups for j in group})
        numeric = (task.predictors[j] for j in used if task.predictors[j].levels is None)
        return extremes_of({p.variable: p.values(task.points) for p in numeric})

    def _ask(
        self,
        new: Any,
        ask: Callable[[dict[str, Floats] | None], Floats],
        extrapolate: str = "extend",
    ) -> Floats:
        """Put a question to the final fit, and return the answer in the caller's rows."""
        task = self._state.task
        if new is not None:
            used = {task.predictors[j].variable for group in self._groups for j in group}
            reader = task.reader.only(v for v in task.reader.variables if v in used)
            query = read_new(reader, new, extrapolate, self._extremes)
            return query.rows.spread(ask(self._columns(query.points)))
        rows = task.observed.rows
        found = np.array(rows.spread(ask(None)))
        if task.idle is not None and rows.idle is not None:
            columns = self._columns(task.idle, strict=False)
            is_known = np.isfinite(list(columns.values())).all(axis=0)
            found[rows.idle[is_known]] = ask({k: v[is_known] for k, v in columns.items()})
        return found

    def _matrix(self, columns: dict[str, Floats] | None) -> Floats:
        return np.array(list((columns or self._columns(self._state.task.points)).values())).T

    @cached_property
    def _means(self) -> Floats:
        """Of the basis functions, under the final working weights."""
        w = self._working_weights
        return np.asarray(w @ self._matrix(None)[:, 1:] / w.sum())

    @property
    def _working_weights(self) -> Floats:
        w = self._final._working.w
        return np.ones(self.n) if w is None else w

    @property
    def _observed(self) -> Observed:
        return self._state.task.observed

    @property
    def _fitted(self) -> Floats:
        return self._final._fitted

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        task = self._state.task
        other = task._replace(
            observed=task.observed.resampled(rows, y),
            points=task.points.take(rows),
            idle=None,
            settings=task.settings._replace(threads=1),
        )
        # GCV would take copies of a row for evidence, and keep hinges that fit only them.
        return type(self)(solve_task(other, first_copies(rows) if task.settings.prune else None))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        return self._final.predict(self._columns(source._state.task.points.take(rows)))

    @property
    def _numeric_inputs(self) -> list[Floats]:
        task = self._state.task
        return [p.values(task.points) for p in task.predictors if p.levels is None]

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self._final._simulate(rng, count)

    @property
    def _has_additive_errors(self) -> bool:
        return self._final._has_additive_errors

    def _losses(self, rows: Ints, means: Floats) -> Floats:
        return self._final._losses(rows, means)

    @property
    def _has_fixed_basis(self) -> bool:
        return False
