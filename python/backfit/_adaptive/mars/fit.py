"""A fitted adaptive spline."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._adaptive.given import influence_given
from backfit._adaptive.mars import report
from backfit._adaptive.mars.values import MarsValues
from backfit._data.types import Floats
from backfit._inference.influence import Influence
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary
from backfit._report.table import Table


class MarsFit(MarsValues):
    """The result of `mars` and `turbo`. It cannot be changed, and it pickles."""

    def predict(
        self, new: Any = None, *, scale: str = "response", extrapolate: str = "extend"
    ) -> Floats:
        """Predict the mean. Beyond the data each hinge goes on in a straight line.

        Parameters
        ----------
        new : data frame, dict of arrays or 2-D array, optional
            By default the rows of the data. A frame needs only the predictors that were chosen.
        scale : {"response", "link"}, default "response"
            The mean, or the linear predictor.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            For a chosen predictor beyond its training range, as in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        return self._ask(new, lambda at: self._final.predict(at, scale=scale), extrapolate)

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors that take the basis as given. `bootstrap` allows for the search.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.
        method : {"frequentist", "jackknife"}, optional
            As in `GamFit.se`.

        Returns
        -------
        numpy.ndarray
        """
        return self._ask(new, lambda at: self._final.se(at, method, scale=scale), extrapolate)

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
        """Intervals that take the basis as given, and so are too narrow.

        Parameters
        ----------
        new, level, kind, method, weights, scale, extrapolate, seed
            As in `GamFit.interval`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """

        def limits(at: Any, own: str, w: Any = None) -> Floats:
            found = self._final.interval(
                at, level, own, method=method, weights=w, scale=scale, seed=seed
            )
            return np.column_stack(found)

        if kind != "prediction":
            lower, upper = self._ask(new, lambda at: limits(at, kind), extrapolate).T
            return lower, upper
        # Weights follow the caller's rows, so the basis is first laid out in those.
        basis = self._ask(new, self._matrix, extrapolate)
        if new is None and weights is None:
            both = self._observed.rows.spread(limits(None, kind))
        else:
            w = observation_weights(weights, len(basis), self._observed, True)
            is_known, both = np.isfinite(basis).all(axis=1), np.full((len(basis), 2), np.nan)
            at = dict(zip(self.coef_names, basis[is_known].T, strict=True))
            both[is_known] = limits(at, kind, np.broadcast_to(w, len(basis))[is_known])
        return both[:, 0], both[:, 1]

    def basis(self, new: Any = None) -> Floats:
        """The basis functions, so that ``basis(new) @ coef`` is the linear predictor.

        Parameters
        ----------
        new : optional
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            One column for each of `coef_names`, the constant first.
        """
        return self._ask(new, self._matrix)

    def predict_terms(self, new: Any = None, *, extrapolate: str = "extend") -> Floats:
        """The value of each group of functions that share their predictors.

        Parameters
        ----------
        new, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            One column for each row of `groups`, centred, on the scale of the link. With
            `intercept` they add up to the linear predictor.
        """
        loadings = np.zeros((len(self._state.basis), len(self._groups)))
        for g, members in enumerate(self._groups.values()):
            loadings[members, g] = self.coef[1:][members]
        return self._ask(
            new, lambda at: (self._matrix(at)[:, 1:] - self._means) @ loadings, extrapolate
        )

    @property
    def intercept(self) -> float:
        """The constant that goes with the centred values of `predict_terms`."""
        return float(self.coef[0] + self._means @ self.coef[1:])

    def influence(self) -> Influence:
        """What leaving out each row does to the fit, given the basis. It might change that too.

        Returns
        -------
        Influence
        """
        task = self._state.task
        idle = {} if task.idle is None else self._columns(task.idle, strict=False)
        return influence_given(self._state.final, task.observed, idle)

    def groups(self) -> Table:
        """The basis functions, grouped by their sets of predictors.

        Returns
        -------
        Table
            The ``group``, its number of ``terms``, the ``sd`` of its values, and ``r2_loss``:
            the fall in R-squared if the other terms are refitted without it.
        """
        return report.groups_table(self)

    def importance(self) -> Table:
        """How much the fit relies on each candidate predictor, the most important first.

        Returns
        -------
        Table
            The ``predictor``; the number of ``terms`` that hold it; ``r2_loss``, the fall in
            R-squared if the others are refitted without those; and ``importance``, its share of
            all such losses. Unless the fit is least squares, a loss is Wald's approximation.
        """
        return report.importance_table(self)

    def forward_path(self) -> Table:
        """The steps of the forward search, which is by least squares in every family.

        Returns
        -------
        Table
            The ``step``, the function ``added``, its ``mirror`` if that came too, and then the
            number of ``terms`` with the constant, ``rss`` and ``gcv``.
        """
        return report.forward_table(self)

    def backward_path(self) -> Table:
        """The models that deletion passes through, from the largest to the constant.

        Returns
        -------
        Table
            The function just ``removed``, the number of ``terms`` with the constant, ``rss`` and
            ``gcv`` by least squares before any rounding, and which model was ``chosen``.
        """
        return report.backward_table(self)

    def summary(self) -> Summary:
        """A report of the coefficients, the groups and the predictors.

        Returns
        -------
        Summary
        """
        return report.summary_of(self)

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw each group: a curve for one predictor, and a surface or several curves for two.

        A group of more predictors is shown along its first two, averaged over the rest.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each row of `groups`; by default in a new figure.
        level : float or None, default 0.95
            The coverage of the bands, given the basis, or None for no bands.
        points : bool, default True
            Draw the partial residuals (at most 5,000), or else a rug.

        Returns
        -------
        matplotlib.figure.Figure, or the axes if they were given
        """
        from backfit._adaptive.mars.panels import panels_of
        from backfit._report.plots import draw

        axes = draw(panels_of(self, level, points), ax)
        return axes[0].figure if ax is None else ax

    def _without_rows(self) -> MarsFit:
        from backfit._adaptive.mars.rowless import RowlessMarsFit

        return RowlessMarsFit._of(self)

    def __repr__(self) -> str:
        return f"<MarsFit: {report.title_of(self)}, {len(self.coef)} terms, {self.n} rows>"
