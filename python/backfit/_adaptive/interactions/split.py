"""A fitted surface, split into its main effects and the rest."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit._adaptive.interactions.fits import check_fit
from backfit._additive import ModelTerm
from backfit._data.columns import Numbers
from backfit._data.concurrency import cached_property
from backfit._data.settings import check_count
from backfit._data.terms import Term, linear, ns
from backfit._data.types import Floats, read_only, weighted_mean
from backfit._data.variables import Points, Variable
from backfit._gam.fit import GamFit
from backfit._gam.gam import gam
from backfit._inference.estimate import Frozen
from backfit._report.panels import Band, CurvePanel, Panel, SurfacePanel, grid_over
from backfit._report.summary import Summary
from backfit._report.table import Table

_MARGINS = Variable("first"), Variable("second")


class SplitState(NamedTuple):
    """All that a split surface holds."""

    fit: GamFit
    term: int
    margins: GamFit  # the additive fit to the surface


class SurfaceSplit(Frozen):
    """The result of `split_surface`, on the link's scale. It cannot be changed, and it pickles."""

    _state: SplitState

    @property
    def names(self) -> list[str]:
        """The names of the three parts."""
        first, second = (variable.name for variable in self._variables)
        return [first, second, f"{first}:{second}"]

    @cached_property
    def values(self) -> Floats:
        """For each row the two main effects and the rest, which add up to the term."""
        return read_only(self.predict())

    @cached_property
    def share(self) -> float:
        """The share of the surface's weighted variance that is not additive."""
        state = self._state.fit._state
        parts, w = self._parts(state.problem.points), state.solution.w
        whole = weighted_mean(parts.sum(axis=1) ** 2, w)
        is_flat = whole <= (1e-14 * np.abs(state.solution.eta).max()) ** 2
        return 0.0 if is_flat else weighted_mean(parts[:, 2] ** 2, w) / whole

    def predict(self, new: Any = None, *, extrapolate: str = "extend") -> Floats:
        """The parts at new rows.

        Parameters
        ----------
        new, extrapolate
            As in `GamFit.predict`.

        Returns
        -------
        numpy.ndarray
            One row for each point, and the columns of `names`.
        """
        return self._state.fit._term_query(new, extrapolate).collect(self._parts)

    def summary(self) -> Summary:
        """The size of each part.

        Returns
        -------
        Summary
        """
        state = self._state.fit._state
        parts = self._parts(state.problem.points).T
        sizes = [weighted_mean(part**2, state.solution.w) ** 0.5 for part in parts]
        table = Table({"part": self.names, "sd": sizes}, "Parts")
        title = f"Main effects and interaction of {self._term.label}"
        return Summary(title, {"Share not additive": f"{self.share:.1%}"}, {"parts": table}, [])

    def plot(self, *, ax: Any = None, rug: bool = True) -> Any:
        """Draw the two main effects, and the contours of the rest.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Three axes; by default a new figure is made.
        rug : bool, default True
            Mark where the data lie.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from backfit._gam.panels import term_panel
        from backfit._report.plots import draw

        fit = self._state.fit
        surface = term_panel(fit, self._state.term, None, False, rug)
        assert isinstance(surface, SurfacePanel)
        panels: list[Panel] = []
        for k, variable in enumerate(self._variables):
            x = fit._state.problem.points.numbers(variable)
            x = x[~np.isnan(x)]
            grid = grid_over(x, 10)
            band = Band(grid, self._main(k, grid), None)
            ticks, is_date = x if rug else None, surface.is_date[k]
            panels.append(CurvePanel(variable.name, "main effect", [band], None, ticks, is_date))
        rest = surface.z - self._main(0, surface.x) - self._main(1, surface.y)[:, None]
        panels.append(surface._replace(z=rest, z_label="interaction"))
        return draw(panels, ax)[0].figure

    def __repr__(self) -> str:
        return f"<SurfaceSplit: {self._term.label}, {self.share:.1%} not additive>"

    @property
    def _term(self) -> ModelTerm:
        return self._state.fit._state.terms[self._state.term]

    @property
    def _variables(self) -> list[Variable]:
        return [encoder.variable for encoder in self._term.encoders]

    def _main(self, k: int, x: Floats) -> Floats:
        return self._state.margins._effects.values(k, Points({_MARGINS[k]: Numbers(x)}, len(x)))

    def _parts(self, points: Points) -> Floats:
        first, second = (self._main(k, points.numbers(v)) for k, v in enumerate(self._variables))
        whole = self._state.fit._effects.values(self._state.term, points)
        return np.column_stack([first, second, whole - first - second])


def split_surface(
    fit: GamFit, term: str | int | None = None, *, df: int | None = None
) -> SurfaceSplit:
    """Split a fitted surface into two main effects and the rest, whose sum is the surface.

    The main effects are the additive fit to the surface, by least squares under the model's
    working weights. The model's other terms are left as they are.

    Parameters
    ----------
    fit : GamFit
        A model with a `te`, `lo` or `term` of two predictors.
    term : str or int, optional
        That term, as in ``fit.terms``. It is needed if there are several.
    df : int, optional
        Each main effect is a natural spline of at most so many df. By default it has one for
        every 40 rows, from 3 to 10.

    Returns
    -------
    SurfaceSplit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.gam("cpeptide ~ lo(age, base_deficit, span=0.8)", bf.datasets.diabetes())
    >>> bf.split_surface(fit).values.shape
    (43, 3)
    """
    state = check_fit(fit, "split_surface")._state
    # With few rows, margins of many df would follow the chance layout of the interaction.
    usual = min(max(state.problem.points.size // 40, 3), 10)
    df = usual if df is None else check_count("df", df, 1, 200)
    surfaces = [j for j, own in enumerate(state.terms) if _is_surface(own)]
    if term is None and len(surfaces) != 1:
        way_out = "name one with term=" if surfaces else "add one such as te(x1, x2)"
        raise ValueError(f"The model has {len(surfaces)} surfaces of two predictors; {way_out}.")
    j = surfaces[0] if term is None else fit.terms[term]._index
    if j not in surfaces:
        raise ValueError(f"{state.terms[j].label} is not a smooth surface of two predictors.")
    points = state.problem.points
    xs = state.terms[j].predictors(points).T
    data = {variable.name: x for variable, x in zip(_MARGINS, xs, strict=True)}
    margins = gam(
        [_margin(name, x, df) for name, x in data.items()],
        data,
        fit._effects.values(j, points),
        weights=state.solution.w,
        missing="mean",
        threads=state.problem.thread_setting,
    )
    return SurfaceSplit(SplitState(fit, j, margins))


def _is_surface(term: ModelTerm) -> bool:
    if term.basis is not None:
        return len(term.basis.xs) == 2
    return term.smoother is not None and term.width == 2


def _margin(name: str, x: Floats, df: int) -> Term:
    """Knots at quantiles of the distinct values, which ties cannot bring together."""
    values = np.unique(x[~np.isnan(x)])
    df = min(df, len(values) - 1)
    return linear(name) if df < 2 else ns(name, knots=np.quantile(values, np.arange(1, df) / df))
