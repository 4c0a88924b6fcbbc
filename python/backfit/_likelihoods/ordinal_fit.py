"""A fitted model of ordered classes."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.queries import Query
from backfit._data.settings import check_choice
from backfit._data.types import Floats, Ints, read_only
from backfit._families.links import native_link
from backfit._inference.quadratic import precision_of
from backfit._inference.resampling import take
from backfit._likelihoods.fit import LikelihoodFit
from backfit._report.summary import Summary
from backfit._report.table import Table


class Cuts(NamedTuple):
    """At the last evaluation. If eta moves by d, they move by ``covariance @ crossed @ d``."""

    values: Floats
    covariance: Floats  # given eta
    crossed: Floats

    @classmethod
    def of(cls, native: _core.OrderedClasses) -> Cuts:
        values, diagonal, beside, crossed = native.cuts()
        information = np.diag(diagonal) + np.diag(beside[1:], 1) + np.diag(beside[1:], -1)
        return cls(values, precision_of(information), crossed.reshape(len(values), -1))


class Classes(NamedTuple):
    """The levels that occur. The response holds positions among them."""

    levels: tuple[Hashable, ...]
    link: str

    def native(self, y: Floats, prior: Floats | None) -> _core.OrderedClasses:
        prior = None if prior is None else np.ascontiguousarray(prior)
        return _core.OrderedClasses(
            y.astype(np.int32), len(self.levels), prior, self.link == "probit"
        )

    @property
    def ignores_level(self) -> bool:
        return True

    def gram_correction(
        self, native: _core.OrderedClasses, matrix: Matrix, w: Floats, is_rough: bool
    ) -> Floats:
        """What the cuts take from the information, beyond its level."""
        cuts, centre = Cuts.of(native), matrix.transposed_times(w / w.sum())
        sums = np.array([matrix.transposed_times(row) - row.sum() * centre for row in cuts.crossed])
        return np.asarray(sums.T @ cuts.covariance @ sums)


class OrdinalFit(LikelihoodFit):
    """The result of `ordinal`. It cannot be changed, and it pickles."""

    @property
    def levels(self) -> list[Any]:
        """The classes, from the lowest to the highest."""
        return list(self._classes.levels)

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._classes.link

    @cached_property
    def cutpoints(self) -> Floats:
        """One between each two levels. Like an intercept, they are in the data's units."""
        return read_only(self._cuts.values + (self._information.level - self._origin))

    @cached_property
    def cutpoint_se(self) -> Floats:
        """The frequentist standard errors of `cutpoints`."""
        moves = self._cut_rows - self._origin_row
        own = np.einsum("ij,ji->i", moves, self._operator.times(moves.T, "frequentist"))
        return read_only(np.sqrt(own.clip(0) + self._cuts.covariance.diagonal()))

    @cached_property
    def response(self) -> Floats:
        """The position of each row's class among `levels`."""
        return self._per_row(self._observed.y.copy(), self._observed.idle_y)

    @cached_property
    def fitted(self) -> Floats:
        """The probabilities, with one column for each of `levels`."""
        return read_only(self._probabilities(self._training)[0])

    @cached_property
    def residuals(self) -> Floats:
        """The indicators of the classes less `fitted`."""
        y = self.response[:, None]
        return read_only(
            np.where(np.isnan(y), np.nan, y == np.arange(len(self.levels))) - self.fitted
        )

    def residuals_of(self, kind: str) -> Floats:
        """Residuals of any kind.

        Parameters
        ----------
        kind : {"response", "deviance", "working"}
            The last two have one value a row. Deviance residuals include the root of the weight.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("kind", kind, ("response", "deviance", "working"))
        working = self._state.solution.residual
        if kind != "deviance":
            return self.residuals if kind == "response" else self._per_row(working.copy(), None)
        own = take(self.fitted, self._observed.rows.used)[
            np.arange(self.n), self._observed.y.astype(int)
        ]
        sizes = np.sqrt(-2 * self._weights * np.log(own.clip(1e-300, 1)))
        return self._per_row(np.copysign(sizes, working), 0.0)

    def predict(
        self,
        new: Any = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Predict the probability of each class.

        Parameters
        ----------
        new, offset, extrapolate
            As in `GamFit.predict`.
        scale : {"response", "link"}, default "response"
            A matrix with one column for each of `levels`, or the linear predictor.

        Returns
        -------
        numpy.ndarray
        """
        query = self._query(new, offset, extrapolate)
        return self._eta(query) - self._origin if _is_link(scale) else self._probabilities(query)[0]

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of `predict`. Those of probabilities allow for the cutpoints' errors.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `predict`.
        method : {"bayes", "frequentist"}, optional
            As in `GamFit.se`.

        Returns
        -------
        numpy.ndarray
        """
        variance = self._link_variance if _is_link(scale) else self._probability_variance
        return np.sqrt(variance(self._query(new, offset, extrapolate), self._method(method)))

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        method: str | None = None,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> tuple[Floats, Floats]:
        """Pointwise intervals for `predict`. That of a probability is formed on its logit.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence"}, default "confidence"
            The terms have simultaneous bands too.
        method : str, optional
            As in `se`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        from scipy.special import expit

        check_choice("kind", kind, ("confidence",))
        query = self._query(new, offset, extrapolate)
        if _is_link(scale):
            return self._link_limits(query, level, kind, method, None)
        p = self._probabilities(query)[0].clip(1e-140)
        rest = p @ (1 - np.eye(p.shape[1]))  # 1 - p would cancel.
        variance = self._probability_variance(query, self._method(method)) / (p * rest) ** 2
        lower, upper = self._limits(np.log(p / rest), variance, level)
        return expit(lower), expit(upper)

    def summary(self) -> Summary:
        """A report on the fit, with tables of the terms, the coefficients and the cutpoints.

        Returns
        -------
        Summary
        """
        found, levels = super().summary(), self.levels
        names = [f"{low} | {high}" for low, high in pairwise(levels)]
        columns = {"name": names, "estimate": self.cutpoints, "se": self.cutpoint_se}
        found.tables["cutpoints"] = Table(columns, "Cutpoints")
        return found

    @property
    def _classes(self) -> Classes:
        found = self._state.problem.coupling
        assert isinstance(found, Classes)
        return found

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts.of(self._information.native)

    @property
    def _title(self) -> str:
        return f"Ordinal model: {self._label}\nLink {self.link}"

    @property
    def _family_name(self) -> str:
        return f"ordinal, {self.link}"

    @property
    def _own_df(self) -> int:
        return len(self._classes.levels) - 1

    def _counts(self) -> dict[str, float]:
        return {"Classes": len(self._classes.levels)}

    @property
    def _origin(self) -> float:
        return float(self._effects.coef[0])

    @cached_property
    def _origin_row(self) -> Floats:
        """As a function of the operator's theta."""
        (at, matrix), row = self._effects.coef_functional, np.zeros(self._operator.size)
        row[at] = matrix[0]
        return row

    @cached_property
    def _cut_rows(self) -> Floats:
        """The same for the cuts."""
        operator, cuts = self._operator, self._cuts
        basis = operator.basis(operator.points)
        sums = np.array([basis.transposed_times(row) for row in cuts.crossed])
        return operator.in_theta(cuts.covariance @ sums)

    def _probabilities(self, query: Query) -> tuple[Floats, Floats]:
        """And the density at each cut."""
        gaps = self._cuts.values - (self._eta(query) - self._information.level)[:, None]
        found = native_link(self.link).inverse(np.nan_to_num(gaps).ravel(), self._threads)
        below, above, density = (np.reshape(part, gaps.shape) + 0 * gaps for part in found)
        rising, falling = np.diff(below, prepend=0, append=1), -np.diff(above, prepend=1, append=0)
        return np.where(np.pad(below, ((0, 0), (1, 0))) < 0.5, rising, falling) + 0 * gaps[
            :, :1
        ], density

    def _link_variance(self, query: Query, method: str) -> Floats:
        operator, spread = self._operator, self._operator.times(self._origin_row[:, None], method)
        own = query.collect(
            lambda at: operator.variance(at, method) - 2 * operator.against(at, spread)[:, 0]
        )
        return np.asarray((own + self._origin_row @ spread).clip(0))

    def _probability_variance(self, query: Query, method: str) -> Floats:
        """By the delta method, from the covariance of the cuts less the predictor."""
        operator, spread = self._operator, self._operator.times(self._cut_rows.T, method)
        own = query.collect(lambda at: operator.variance(at, method))[:, None]
        crossed = query.collect(lambda at: operator.against(at, spread))
        cuts, density = (
            self._cut_rows @ spread + self._cuts.covariance,
            self._probabilities(query)[1],
        )
        squares = density**2 * (own - 2 * crossed + cuts.diagonal())
        products = (
            density[:, 1:]
            * density[:, :-1]
            * (own - crossed[:, 1:] - crossed[:, :-1] + cuts.diagonal(1))
        )
        ends = np.pad(squares, ((0, 0), (1, 1)))
        return np.asarray(
            (ends[:, 1:] + ends[:, :-1] - 2 * np.pad(products, ((0, 0), (1, 1)))).clip(0)
        )

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        y = take(self._observed.y, rows) if y is None else y
        if not np.bincount(y.astype(int), minlength=len(self.levels)).all():
            raise ValueError("A class does not occur.")
        return self._refitted(rows, y, self._classes, None)

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        if (self._weights != 1).any():
            raise ValueError("Drawing classes needs one observation in each row, with no weights.")
        draw = rng.logistic if self.link == "logit" else rng.normal
        return np.searchsorted(self.cutpoints, self._fitted + draw(size=(count, self.n))) * 1.0


def _is_link(scale: str) -> bool:
    return check_choice("scale", scale, ("response", "link")) == "link"
