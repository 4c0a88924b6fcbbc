"""A fitted HATLINK model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice
from backfit._data.types import Floats
from backfit._hatlink.lack_of_fit import Simulation, lack_of_fit_table, overall, overall_table
from backfit._hatlink.linked import LinkedFit
from backfit._hatlink.misfit import misfit_table
from backfit._hatlink.report import panels_of, summary_of
from backfit._hatlink.settings import CRITERIA
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary
from backfit._report.table import Table


class HatlinkFit(LinkedFit):
    """The result of `hatlink`. It cannot be changed, and it pickles."""

    @property
    def adj_r2(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        return 1 - (1 - self.r2) * (self.n - 1) / self._scale_df if self._scale_df else math.nan

    @property
    def f_statistic(self) -> float:
        """The overall F against a constant, on ``df - 1`` and `df_resid` degrees of freedom."""
        return overall(self._link).statistic

    @property
    def mixes(self) -> dict[str, float]:
        """The mix that each of the six criteria would choose for this smoother."""
        return {name: self._mixing.best(name) for name in CRITERIA}

    @cached_property
    def _mixing(self) -> Any:
        return self._link.mixing()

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
        new, scale, offset, extrapolate
            As in `LinearFit.predict`.

        Returns
        -------
        numpy.ndarray
        """
        return self._mean(self._query(new, scale, offset, extrapolate))

    def se(
        self,
        new: Any = None,
        method: str | None = None,
        *,
        scale: str = "response",
        offset: Any = None,
        extrapolate: str = "extend",
    ) -> Floats:
        """Standard errors of the predicted mean, at a fixed smoothness and mix. They ignore bias.

        Parameters
        ----------
        new, scale, offset, extrapolate
            As in `predict`.
        method : {"frequentist", "leverage", "jackknife"}, optional
            The default sums the squared weights on y. "leverage" is Einsporn's form, with the
            leverage in place of that sum; it is for the rows of the data. "jackknife" does not
            assume a constant variance.

        Returns
        -------
        numpy.ndarray
        """
        variance = self._variance(self._query(new, scale, offset, extrapolate), method)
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
        offset: Any = None,
        extrapolate: str = "extend",
        seed: int | None = 0,
    ) -> tuple[Floats, Floats]:
        """Intervals. Pointwise ones come from Student's t on `df_resid` degrees of freedom.

        Parameters
        ----------
        new, level, kind, weights, scale, offset, extrapolate, seed
            As in `LinearFit.interval`.
        method : str, optional
            As in `se`.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        query = self._query(new, scale, offset, extrapolate)
        centre, variance = self._mean(query), self._variance(query, method)
        if kind == "prediction":
            variance += 1 / observation_weights(weights, len(centre), self._observed, query.is_new)
        if kind != "simultaneous":
            return self._limits(centre, variance, level)
        at = query.points if query.is_new else None
        return self._resampled_band(centre, variance, at, level, seed)

    def lack_of_fit(
        self,
        *,
        runs: int = 999,
        level: float = 0.95,
        seed: int | None = 0,
        threads: int | None = None,
        progress: bool = False,
    ) -> Table:
        """Test whether the parametric model is adequate.

        F* weighs the drop in `rss` from least squares, and F** the distance between the two fits.
        If the data chose the smoothness or the mix and a ``df`` is below 1, the statistic divides
        by 1 and its ``p_value`` is 1 (the two-stage rule). A chosen mix is a statistic itself. The
        pure-error F is exact, and needs replicates.

        Parameters
        ----------
        runs : int, default 999
            How many responses to draw from the parametric fit, with normal errors. Each is fitted
            afresh, with its own smoothness and mix. 0 skips the simulation.
        level : float, default 0.95
            The quantile of the simulated statistics to report.
        seed : int, default 0
            For those draws.
        threads : int, optional
            As in `hatlink`.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        Table
            Columns ``test``, ``statistic``, ``df``, ``df_err``; ``p_value`` from the F law, which
            is rough for F* and F**; ``p_simulated``; and ``critical``, the simulated quantile.
        """
        return lack_of_fit_table(self._link, Simulation.of(runs, level, seed, threads, progress))

    def overall_test(
        self,
        *,
        runs: int = 999,
        level: float = 0.95,
        seed: int | None = 0,
        threads: int | None = None,
        progress: bool = False,
    ) -> Table:
        """Test whether the regressors matter at all, by `f_statistic`.

        Parameters
        ----------
        runs, level, seed, threads, progress
            As in `lack_of_fit`, but the responses are drawn about a constant.

        Returns
        -------
        Table
            One row, with the columns of `lack_of_fit`.
        """
        return overall_table(self._link, Simulation.of(runs, level, seed, threads, progress))

    def misfit(self, level: float = 0.95) -> Table:
        """The places, at most ten, where the smoothed residuals of the parametric model stand out.

        Parameters
        ----------
        level : float, default 0.95
            They must lie outside a pointwise band of this coverage. Some do by chance, so read the
            table when `lack_of_fit` rejects the model.

        Returns
        -------
        Table
            With one regressor, ``from`` and ``to``. Then the worst point, ``at`` each regressor;
            whether the ``model`` is too high or too low; the ``rows`` concerned; and at that point
            the smoothed residual, ``miss``, and its ratio ``z`` to its standard error.
        """
        return misfit_table(self._link, level)

    def criterion_curve(self) -> Table:
        """The six criteria over mixes from 0 to 1, for this smoother.

        Returns
        -------
        Table
            Columns ``mix``, ``df``, ``rss``, and one for each criterion.
        """
        mix, mixing = np.linspace(0, 1, 101), self._mixing
        columns = {"mix": mix, "df": self._link.parts.df(mix), "rss": mixing.rss.at(mix)}
        return Table(columns | {name: mixing.value(name, mix) for name in CRITERIA}, "Criteria")

    def summary(self, *, runs: int | None = None, seed: int | None = 0) -> Summary:
        """A report that begins with whether the model is adequate, and if not, where it fails.

        Parameters
        ----------
        runs : int, optional
            As in `lack_of_fit`. By default 199 for up to 500 rows; 99 for up to 2,000 if the F law
            leaves a doubt; and otherwise none.
        seed : int, default 0
            For those draws.

        Returns
        -------
        Summary
        """
        return summary_of(self, runs, seed)

    def plot(self, *, ax: Any = None, level: float | None = 0.95, points: bool = True) -> Any:
        """Draw the parametric, smooth and mixed fits, and then the criterion against the mix.

        Each numeric regressor has a panel, in which the others are held at a central row.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            One for each panel; by default in a new figure. A single one gets the first panel.
        level : float or None, default 0.95
            The coverage of the bands, or None for no bands.
        points : bool, default True
            Draw the residuals about the mixed curve (at most 5,000), or else a rug.

        Returns
        -------
        matplotlib.figure.Figure, or the axes if they were given
        """
        from backfit._report.plots import draw

        panels = panels_of(self, level, points)
        is_single = ax is not None and np.ndim(ax) == 0
        axes = draw(panels[:1] if is_single else panels, ax, same_scale=False)
        return axes[0].figure if ax is None else ax
