"""Fitted linear models that shrink their coefficients."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import as_numbers
from backfit._data.concurrency import cached_property
from backfit._data.convert import to_column
from backfit._data.settings import check_choice
from backfit._data.types import Floats, read_only
from backfit._inference.criteria import gcv, ratio
from backfit._linear.fit import LinearFit
from backfit._linear.shrinkage import Shrinkage
from backfit._report.table import Table


class Shrunken(NamedTuple):
    """The penalty of a fit."""

    lam: Any
    select: str | None
    root: Floats
    level: float  # that was put back into y
    is_ridge: bool


class PenalizedFit(LinearFit):
    """The result of `ridge` or `penalized`. Its inference holds `lam` fixed."""

    @property
    def lam(self) -> Any:
        """The weight of the penalty, as given or chosen."""
        lam = self._penalty.lam
        return lam.copy() if np.ndim(lam) else lam

    @cached_property
    def standardized_coef(self) -> Floats:
        """The coefficients after the intercept, with their columns and y scaled to unit length."""
        return read_only(self._standardized(self._centred_coef))

    def trace(self, lams: Any = None) -> Table:
        """The fit over a range of `lam`, from one decomposition: the ridge trace.

        Parameters
        ----------
        lams : array_like, optional
            By default 60, from next to no shrinkage to much. If `lam` was one for each coefficient,
            they are multiples of that.

        Returns
        -------
        Table
            Columns ``lam``, ``df``, ``r2``, ``gcv`` and ``cv``; then for each coefficient after the
            intercept its standardized value, ``coef[name]``, and ``vif[name]``.
        """
        data, penalty, first = self._data, self._penalty, int(self._model.has_intercept)
        path = Shrinkage(data.basis, data.y + penalty.level, penalty.root)
        if lams is None:
            halves = path.halves()
            low, high = (halves.min(), halves.max()) if len(halves) else (1, 1)
            lams = np.geomspace(
                low / 100,
                1 if penalty.is_ridge and np.ndim(self.lam) == 0 and low < 0.1 else 10 * high,
                60,
            )
        lams = as_numbers(to_column(lams, "lams"), "lams").values
        if not (len(lams) and (lams >= 0).all()):
            raise ValueError("lams must hold at least one value, and none that is negative.")
        gains = [path.gains(lam) for lam in lams.tolist()]
        df, rss, press = np.array([path.scores(g, True)[:3] for g in gains])[:, :, 0].T
        coef = np.array([self._standardized(path.coef(g)) for g in gains])
        vif = np.array([np.sum(path.to_coef(g) ** 2, axis=1) * self._lengths**2 for g in gains])
        total = self._total_weight
        columns = {
            "lam": lams,
            "df": df,
            "r2": 1 - ratio(rss, self.null_deviance),
            "gcv": gcv(rss / total, df, self.n),
            "cv": press / total,
        }
        for kind, values in (("coef", coef), ("vif", vif[:, first:])):
            columns |= {
                f"{kind}[{name}]": v
                for name, v in zip(self.coef_names[first:], values.T, strict=True)
            }
        return Table(columns, "Trace")

    def plot_trace(self, show: str = "coef", *, lams: Any = None, ax: Any = None) -> Any:
        """Draw the standardized coefficients, or the VIFs, against `lam` on a log axis.

        Parameters
        ----------
        show : {"coef", "vif"}, default "coef"
            Which of the two.
        lams : array_like, optional
            As in `trace`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._report.panels import Band, CurvePanel
        from backfit._report.plots import draw

        check_choice("show", show, ("coef", "vif"))
        table, names = self.trace(lams), self.coef_names[int(self._model.has_intercept) :]
        is_shown = table["lam"] > 0
        bands = [
            Band(table["lam"][is_shown], table[f"{show}[{name}]"][is_shown], None, name)
            for name in names
        ]
        if not (bands and is_shown.any() and np.isfinite(bands[0].centre).all()):
            raise ValueError("There is no trace to draw.")
        own = np.array([self.lam]) if np.ndim(self.lam) == 0 and 0 < self.lam < math.inf else None
        label = "standardized coefficient" if show == "coef" else "VIF"
        ax = draw([CurvePanel("lam", label, bands, None, own)], ax, same_scale=False)[0]
        ax.set_xscale("log")
        if show == "vif":
            ax.set_ylim(min(band.centre.min() for band in bands) or 1e-3, None)
            ax.set_yscale("log")
        return ax

    @property
    def _penalty(self) -> Shrunken:
        return Shrunken(*self._state.solution.detail)

    @property
    def _title(self) -> str:  # type: ignore[override]
        penalty = self._penalty
        lam = "" if np.ndim(penalty.lam) else f" with lam {penalty.lam:.4g}"
        chosen = f", chosen by {penalty.select.upper()}" if penalty.select else ""
        return f"{'Ridge' if penalty.is_ridge else 'Penalized'} regression{lam}{chosen}"

    @property
    def _is_penalized(self) -> bool:
        return True

    @property
    def _chose_smoothness(self) -> bool:
        return self._penalty.select is not None

    def _standardized(self, coef: Floats) -> Floats:
        y = self._data.y
        length = math.sqrt(self._weights @ y**2)
        return np.asarray(ratio(coef * self._lengths, length)[int(self._model.has_intercept) :])


class ComponentsFit(LinearFit):
    """The result of `pcr`. Its inference and its deletions hold the components fixed."""

    @property
    def components(self) -> int:
        """The number of principal components that are kept."""
        return int(self._state.solution.detail)

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"Regression on {self.components} principal components"

    @property
    def _chose_smoothness(self) -> bool:
        return True

    @property
    def _deletion_note(self) -> str:
        return "the components are held fixed"
