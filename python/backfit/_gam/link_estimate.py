"""An estimated link, as users see it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._additive import LinkSearch, with_power
from backfit._data.columns import as_numbers
from backfit._data.convert import to_column
from backfit._data.settings import check_number
from backfit._data.types import Floats
from backfit._families.distribution import Distribution
from backfit._families.link_families import Bend
from backfit._inference.distributions import f_quantile, f_tail
from backfit._inference.estimate import Frozen
from backfit._report.table import Table


class LinkEstimate(Frozen):
    """The `link_estimate` of a `GamFit`. Its profile holds the terms at fixed df."""

    _state: tuple[LinkSearch, Distribution, Floats, float]  # and eta, and the dispersion's df

    @property
    def power(self) -> float | None:
        """The estimate for a `PowerLink` or an `AsymmetricLink`, else None."""
        return getattr(self._state[1].link, "power", None)

    @property
    def df(self) -> int:
        """The number of its parameters, which the fit's `aic` counts."""
        return self._state[0].df

    @property
    def reference(self) -> str:
        """The link that `p_value` tests: a smooth link's base, or the family's usual power."""
        return self._state[1]._replace(link=self._state[0].reference).link_name

    @property
    def p_value(self) -> float:
        """For the `reference` link being right, by the drop in deviance."""
        search, df_err = self._state[0], self._state[3]
        return f_tail(self._excess(search.reference) / search.df, search.df, df_err)

    def inverse(self, eta: Any) -> Floats:
        """The mean at any values of the linear predictor.

        Parameters
        ----------
        eta : array_like

        Returns
        -------
        numpy.ndarray
        """
        return self._state[1].mean(as_numbers(to_column(eta, "eta"), "eta").values, 1)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The powers that the profile deviance does not reject, within the bounds of the search.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.

        Returns
        -------
        lower, upper : float
        """
        from scipy.optimize import brentq

        link = self._parametric
        cut = f_quantile(check_number("level", level, 0, 1, bounds="()"), 1, self._state[3])

        def beyond(power: float) -> float:
            return math.sqrt(min(max(self._excess(with_power(link, power)), 0), 1e6)) - math.sqrt(
                cut
            )

        low, high = (
            end if beyond(end) <= 0 else float(brentq(beyond, link.power, end, xtol=1e-4))
            for end in link._bounds
        )
        return low, high

    def profile(self, powers: Any = None) -> Table:
        """The deviance at other powers.

        Parameters
        ----------
        powers : array_like, optional
            By default 15, across the 99.9% interval.

        Returns
        -------
        Table
            Columns ``power`` and ``deviance``, which is infinite where the fit fails.
        """
        link, profile = self._parametric, self._state[0].profile
        given = np.linspace(*self.interval(0.999), 15) if powers is None else powers
        values = as_numbers(to_column(given, "powers"), "powers").values
        deviances = [profile.deviance(with_power(link, power)) for power in values.tolist()]
        return Table({"power": values, "deviance": deviances}, "Profile")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the mean against the linear predictor, or for a power the profile deviance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, Cloud, CurvePanel, grid_over
        from backfit._report.plots import draw

        search, _, eta, _ = self._state
        if self.power is None:
            grid, cloud = grid_over(eta, self.df), Cloud(eta, search.profile.problem.y)
            panel = CurvePanel(
                "linear predictor", "mean", [Band(grid, self.inverse(grid), None)], cloud, None
            )
        else:
            table = self.profile()
            x, y = (table[name][np.isfinite(table["deviance"])] for name in table)
            panel = CurvePanel(
                "power", "deviance", [Band(x, y, None)], None, np.array([self.power])
            )
        return draw([panel], ax, same_scale=False)[0]

    @property
    def _parametric(self) -> Any:
        if isinstance(link := self._state[1].link, Bend):
            raise ValueError("A smooth link has no power to profile. See p_value and plot().")
        return link

    def _excess(self, link: Any) -> float:
        """Of the scaled deviance, over that at the estimate."""
        search = self._state[0]
        return (search.profile.deviance(link) - search.deviance) / (search.dispersion + 1e-300)

    def __repr__(self) -> str:
        return f"<LinkEstimate: {self._state[1].link_name}>"
