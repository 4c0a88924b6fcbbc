"""A fitted minimum mean square error predictor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.columns import as_numbers
from backfit._data.concurrency import cached_property
from backfit._data.convert import to_column
from backfit._data.queries import Query
from backfit._data.settings import check_number
from backfit._data.types import Floats, Ints, inner, read_only
from backfit._data.variables import Points
from backfit._inference.criteria import ratio
from backfit._inference.estimate import Frozen
from backfit._inference.resampling import Observed, Refittable, take
from backfit._inference.rowless import Record
from backfit._linear.candidates import (
    Chosen,
    Moments,
    Rules,
    average_point,
    choose,
    moments_of,
    random_shrinkage_cdf,
)
from backfit._linear.fit import LinearFit
from backfit._linear.lm import LeastSquaresFit
from backfit._linear.model import LinearData
from backfit._report.summary import Summary
from backfit._report.table import Table

_BATCH_POINTS = 2000


class _State(NamedTuple):
    full: LinearFit
    moments: Moments
    means: Floats  # of the model's columns
    rules: Rules
    target: str
    record: Record | None = None  # of a fit without its rows


class MinMseFit(Frozen, Refittable):
    """The result of `min_mse`. It cannot be changed, and it pickles.

    The predictor is not linear in y, and its estimated errors ignore the choice, so it has no
    standard errors of its own. `bootstrap` repeats the choice.
    """

    _state: _State

    @classmethod
    def _solve(cls, data: LinearData, idle: Points | None, rules: Rules, target: str) -> Self:
        full = LeastSquaresFit._silently(data, idle)
        basis, n = data.basis, len(data.y)
        if n < len(basis.is_kept) + 1 + rules.is_random or basis.is_aliased.any():
            raise ValueError(
                f"The full model must have independent columns and {1 + rules.is_random} or more "
                "rows to spare. There are too few rows or distinct values, or aliased terms."
            )
        z = basis.projector().coordinates(data.y)
        return cls(_State(full, *moments_of(basis.r, z, full.rss, n), rules, target))

    @property
    def full(self) -> LinearFit:
        """The least-squares fit of the full model."""
        return self._state.full

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return self.full.n

    @property
    def converged(self) -> bool:
        """True, since nothing is iterated."""
        return True

    @cached_property
    def fitted(self) -> Floats:
        """The predictions at the rows of the data."""
        return read_only(self.predict())

    @property
    def residuals(self) -> Floats:
        """The response less those."""
        return read_only(self.full.response - self.fitted)

    @property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        errors = self._observed.y - self._fitted
        return inner(self.full._weights * errors, errors)

    @property
    def r2(self) -> float:
        """The share of the variation about the mean that the fit explains."""
        return 1 - float(ratio(self.rss, self.full.null_deviance))

    @cached_property
    def deleted_residuals(self) -> Floats:
        """Each row's error when the whole procedure is repeated without it; NaN if that fails."""
        full, found = self.full, np.full(self.n, np.nan)
        if full.df_err > 1 + self._state.rules.is_random:
            rows = np.flatnonzero(full._leverage < 1 - 1e-9)
            found[rows] = list(self._deleted_errors(rows))
        return full._per_row(found, None)

    @property
    def press(self) -> float:
        """Their weighted sum of squares."""
        errors = take(self.deleted_residuals, self._observed.rows.used)
        return inner(self.full._weights * errors, errors)

    @property
    def cv(self) -> float:
        """`press` as a weighted mean."""
        return self.press / self.full._total_weight

    @cached_property
    def coef(self) -> Floats | None:
        """The intercept and the slopes, for ``target="average"``. Other targets have none."""
        if self._state.target != "average":
            return None
        slopes = self._on_average.slopes[0] / self._state.moments.lengths
        level = self.full._level - slopes @ self._state.means
        return read_only(self.full._model.uncentred(np.append(level, slopes)))

    @property
    def coef_names(self) -> list[str]:
        """The names of the full model's coefficients."""
        return self.full.coef_names

    def predict(
        self,
        new: Any = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict new observations.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `LinearFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        query = self.full._query(new, scale, offset, extrapolate)
        return np.asarray(self._collect(query)[0])

    def choices(self, new: Any = None, *, offset: Any = None, extrapolate: str = "extend") -> Table:
        """What is chosen for each point.

        Parameters
        ----------
        new, offset, extrapolate
            As in `predict`.

        Returns
        -------
        Table
            Columns ``prediction``; ``subset``; ``shrinkage``, which with a subset or a ridge may
            lie outside 0 to 1; ``lam``; and ``pmse``, the estimated mean square error of a new
            observation of average weight, or its mean over the points that share the choice. As a
            minimum it is too small, and no basis for intervals.
        """
        prediction, shrinkage, lam, pmse, *members = self._collect(
            self.full._query(new, "response", offset, extrapolate)
        )
        patterns, which = np.unique(np.transpose(members) == 1, axis=0, return_inverse=True)
        subsets = np.array([" + ".join(np.array(self.coef_names[1:])[flags]) for flags in patterns])
        columns = {
            "subset": subsets[which.ravel()],
            "shrinkage": shrinkage,
            "lam": lam,
            "pmse": pmse,
        }
        return Table({"prediction": prediction, **columns}, "Choices")

    def shrinkage_cdf(
        self, values: Any, new: Any = None, *, strength: float | None = None
    ) -> Floats:
        """The probability that the estimated shrinkage factor is at most each value.

        It is known for `shrink` alone and normal errors: at one point with fixed predictors, and
        for ``target="average"``.

        Parameters
        ----------
        values : array_like
            From 0 to 1.
        new : optional
            The one point, for ``target="point"``.
        strength : float, optional
            The true noncentrality of the F statistic, or for random predictors the population's
            R-squared. By default its estimate from the data.

        Returns
        -------
        numpy.ndarray
        """
        from scipy import special

        _, (r, z, _, rss, n), _, rules, target, _ = self._state
        k, x = len(z), as_numbers(to_column(values, "values"), "values").values.clip(0, 1)
        is_known = target == "average" or (target == "point" and not rules.is_random)
        if not (is_known and rules.shrinks and rules.sizes == (k,) and rules.ridges == (0,)):
            raise ValueError(
                "The distribution is known only for shrink=True alone: at one point with fixed "
                'predictors, or for target="average".'
            )
        explained, df = float(z @ z), k
        if rules.is_random:
            rho2 = check_number(
                "strength", explained / (explained + rss) if strength is None else strength, 0, 1
            )
            return random_shrinkage_cdf(x, k, n, rho2)
        if target == "point":
            points = self._scaled(self.full._query(new).points)
            if new is None or len(points) != 1:
                raise ValueError("new must be one point.")
            direction = np.linalg.solve(r.T, points[0])
            explained, df = float(ratio((direction @ z) ** 2, direction @ direction)), 1
        strength = check_number(
            "strength",
            float(ratio(explained * (n - k - 1), rss)) if strength is None else strength,
            0,
        )
        return np.where(x < 1, special.ncfdtr(df, n - k - 1, strength, ratio(x, 1 - x)), 1)

    def summary(self) -> Summary:
        """A report that sets the predictor beside least squares. It chooses once more for each row.

        Returns
        -------
        Summary
        """
        full, target = self.full, self._state.target
        facts: dict[str, float | str] = {
            "Rows": self.n,
            "RSS": self.rss,
            "CV": self.cv,
            "Target": target,
        }
        facts |= {"RSS of least squares": full.rss, "CV of least squares": full.cv}
        choices = self.choices()
        subsets, counts = np.unique(choices["subset"][choices["subset"] != ""], return_counts=True)
        order = np.argsort(-counts, kind="stable")
        table = Table(
            {"subset": subsets[order], "rows": counts[order]}, "Subsets chosen at the data"
        )
        notes = [*full._notes(), "A gain over least squares is not guaranteed."]
        return Summary(
            f"Minimum mean square error prediction: {full._label}", facts, {"subsets": table}, notes
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the change from the least-squares prediction against that.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, Cloud, CurvePanel
        from backfit._report.plots import draw

        plain = self.full._fitted
        band = Band(np.array([plain.min(), plain.max()]), np.zeros(2), None)
        panel = CurvePanel(
            "least-squares prediction", "change", [band], Cloud(plain, self._fitted - plain), None
        )
        return draw([panel], ax, same_scale=False)[0]

    def _deleted_errors(self, rows: Ints) -> Iterator[float]:
        """By taking each row out of the sums, unless it holds so much that they would cancel."""
        full, (rules, target) = self.full, (self._state.rules, self._state.target)
        data, w, basis = full._data, full._weights, full._data.basis
        z, deleted = (
            basis.projector().coordinates(data.y),
            full._errors / (1 - full._leverage).clip(1e-9),
        )
        for row in rows:
            q, rss = basis.q[:, row], full.rss - w[row] * full._errors[row] * deleted[row]
            if full._leverage[row] > 0.99 or rss < 0.01 * full.rss:
                other = self._refit(np.delete(np.arange(self.n), row), None)
                yield self._observed.y[row] - other._predict_rows(self, np.array([row]))[0]
                continue
            root = np.linalg.cholesky(np.eye(len(q)) - w[row] * np.outer(q, q)).T
            r, own = root @ basis.r, root @ (z - w[row] * deleted[row] * q)
            moments, means = moments_of(r, own, rss, self.n - 1)
            x = (q @ basis.r[:, 1:] - means) / moments.lengths
            at = average_point(moments, rules) if target == "average" else x[None, None]
            yield data.y[row] - own[0] / r[0, 0] - choose(moments, rules, at, 1).slopes[0] @ x

    def _scaled(self, points: Points) -> Floats:
        return (
            self.full._model.columns(points)[1:].T - self._state.means
        ) / self._state.moments.lengths

    @cached_property
    def _on_average(self) -> Chosen:
        moments, rules = self._state.moments, self._state.rules
        return choose(moments, rules, average_point(moments, rules), 1)

    def _columns(self, points: Points, shared: Points) -> Floats:
        """For each point the prediction, shrinkage, ridge, error and members."""
        _, moments, _, rules, target, _ = self._state
        x = self._scaled(points)
        if target == "point":
            parts = [
                choose(moments, rules, x[k : k + _BATCH_POINTS, None], 1)
                for k in range(0, len(x), _BATCH_POINTS)
            ]
        elif target == "set" and len(x):
            together = np.asarray(np.linalg.qr(self._scaled(shared), mode="r")) / math.sqrt(
                shared.size
            )
            parts = [choose(moments, rules, together[None], 1)]
        else:
            parts = [self._on_average]
        members, ridge, shrinkage, slopes, pmse = (
            np.broadcast_to(np.concatenate(v), (len(x), *v[0].shape[1:]))
            for v in zip(*(parts or [self._on_average]), strict=True)
        )
        prediction = self.full._level + np.sum(x * slopes, axis=1)
        return np.column_stack([prediction, shrinkage, ridge, pmse, members])

    def _collect(self, query: Query) -> Floats:
        columns = query.collect(lambda points: self._columns(points, query.points)).T
        columns[0] += query.offsets()
        return columns

    @property
    def _observed(self) -> Observed:
        return self.full._observed

    @cached_property
    def _fitted(self) -> Floats:
        return self._predict_rows(self, None)

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        return self._solve(
            self.full._data.resampled(rows, y), None, self._state.rules, self._state.target
        )

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        points = source.full._data.points.take(rows)
        offset = self.full._model.reader.offset(points)
        return self._columns(points, points)[:, 0] + (0 if offset is None else offset)

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return self.full._numeric_inputs

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self.full._simulate(rng, count)

    def _without_rows(self) -> MinMseFit:
        from backfit._linear.rowless import RowlessMinMseFit

        return RowlessMinMseFit._of(self)

    def __repr__(self) -> str:
        return f"<MinMseFit: {self.full._label}, {self.n} rows>"
