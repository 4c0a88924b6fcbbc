"""Conditioned plots: the fit along one predictor, at a few values of another."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._adaptive.interactions.fits import check_fit, find_predictor, predictors_of
from backfit._adaptive.interactions.product import ProductFit
from backfit._data.columns import Column, Numbers, to_dates
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points, Variable, evaluate
from backfit._gam.fit import GamFit
from backfit._report.panels import Band, Cloud, CurvePanel, grid_over

_MOST_LEVELS = 24
_FEW_VALUES = 5  # Up to so many distinct numbers are taken as levels.


class _Slice(NamedTuple):
    title: str
    value: Column  # of one row
    rows: Flags


def plot_slices(
    fit: GamFit | ProductFit,
    x: str | int,
    given: str | int,
    *,
    ax: Any = None,
    level: float | None = 0.95,
    residuals: bool = True,
) -> Any:
    """Draw the fit along one predictor, in a panel for each of a few values of another.

    The slices are at the first, third and fifth sextiles of `given`, and the partial residuals are
    shared out at the second and fourth. A factor, or a column of up to five values, has a slice at
    each level. Other predictors are held at their median or commonest level. The scale is that of
    the link, without any offset.

    Parameters
    ----------
    fit : GamFit or ProductFit
        With an additive fit the curves are parallel, and the residuals show what that misses.
    x : str or int
        The numeric predictor along the axis.
    given : str or int
        The predictor to condition on.
    ax : sequence of matplotlib.axes.Axes, optional
        One for each slice; by default a new figure is made.
    level : float or None, default 0.95
        The coverage of the pointwise bands, or None for no bands. A `ProductFit` has none.
    residuals : bool, default True
        Draw the partial residuals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.gam("cpeptide ~ lo(age, base_deficit, span=0.8)", bf.datasets.diabetes())
    >>> figure = bf.plot_slices(fit, "age", "base_deficit")
    """
    from backfit._report.plots import draw

    model = fit._base if isinstance(fit, ProductFit) else check_fit(fit, "plot_slices")
    total = fit._total if isinstance(fit, ProductFit) else model._effects.total
    along, across = find_predictor(model, x), find_predictor(model, given)
    if along == across:
        raise ValueError("x and given must be two different predictors.")
    if predictors_of(model)[along] is not None:
        raise ValueError(f"x must be numeric, but {along.name!r} is a factor. Pass it as given.")
    problem, solution = model._state.problem, model._state.solution
    data, holder = problem.points, _Holder(model, along, across)
    working = solution.residual
    if isinstance(fit, ProductFit):
        eta = total(data) + (0 if problem.offset is None else problem.offset)
        working = problem.native().evaluate(eta, problem.threads)[2]
    values = data.numbers(along)
    partial = total(holder.points(values, data.columns[across])) + working
    is_seen, slices, panels = ~np.isnan(values), _slices(model, across), []
    is_date = getattr(data.columns[along], "kind", "") == "date"
    y_label = model._state.response if model.link == "identity" else "linear predictor"
    for own in slices:
        rows = own.rows & is_seen
        grid = grid_over(values[rows if rows.any() else is_seen], model.df)
        points = holder.points(grid, own.value.take(np.zeros(len(grid), int)))
        centre, limits = total(points), None
        if level is not None and fit is model and not math.isnan(model.dispersion):
            limits = model._limits(centre, model._unit_variance(points, None), level)
        cloud = Cloud(values[rows], partial[rows]) if residuals else None
        bands = [Band(grid, centre, limits)]
        panels.append(CurvePanel(along.name, y_label, bands, cloud, None, is_date))
    axes = draw(panels, ax)
    span = min(one.get_xlim()[0] for one in axes), max(one.get_xlim()[1] for one in axes)
    for one, own in zip(axes, slices, strict=True):
        one.set_title(own.title, parse_math=False, fontsize="medium")
        one.set_xlim(span)
    return axes[0].figure


def _slices(fit: GamFit, variable: Variable) -> list[_Slice]:
    points, name = fit._state.problem.points, variable.name
    column = points.columns[variable]
    if (levels := predictors_of(fit)[variable]) is not None:
        if len(levels.levels) > _MOST_LEVELS:
            raise ValueError(
                f"{name!r} has {len(levels.levels)} levels, and at most {_MOST_LEVELS} can be "
                "drawn. Merge levels, or draw from predict."
            )
        codes = levels.codes(points)
        return [
            _Slice(f"{name} = {label}", column.take(np.flatnonzero(codes == k)[:1]), codes == k)
            for k, label in enumerate(levels.levels)
        ]
    x = points.numbers(variable)
    at = np.unique(x[~np.isnan(x)])
    if len(at) <= _FEW_VALUES:
        groups = [x == value for value in at]
    else:
        sextiles = np.nanquantile(x, np.arange(1, 6) / 6)
        low, high = sextiles[1::2]
        at, groups = sextiles[::2], [x <= low, (x > low) & (x <= high), x > high]
        for k, edge in ((1, low), (2, high)):
            if at[k] == edge and groups[k].any():  # Ties put the slice outside its own group.
                at[k] = np.median(x[groups[k]])
    if getattr(column, "kind", "") == "date":
        shown = list(np.datetime_as_string(to_dates(at), "s" if np.ptp(at) < 1e6 else "D"))
    else:
        digits = next(
            (d for d in range(4, 17) if len({f"{v:.{d}g}" for v in at}) == len(set(at))), 17
        )
        shown = [f"{value:.{digits}g}" for value in at]
    return [
        _Slice(f"{name} = {text}", Numbers(np.array([value])), rows)
        for text, value, rows in zip(shown, at, groups, strict=True)
        if rows.any()
    ]


class _Holder:
    """Makes points at which two predictors move, with any expressions in them, and others stay."""

    def __init__(self, fit: GamFit, along: Variable, across: Variable) -> None:
        self._moving, self._memory = (along, across), fit._state.reader.memory
        self._typical: dict[Variable, Column] = {}
        self._derived: list[Variable] = []
        points, known = fit._state.problem.points, predictors_of(fit)
        plain = {variable.name for variable in known if not variable.is_expression}
        for variable, levels in known.items():
            reads = set(variable.columns())
            tied = [v for v in self._moving if v != variable and reads & set(v.columns())]
            if tied and (
                variable in self._moving or any(v.is_expression for v in tied) or not reads <= plain
            ):
                raise ValueError(
                    f"{variable.name!r} cannot be held while {tied[0].name!r} moves. Draw from "
                    "predict, or slice on columns that the model also has as they are."
                )
            if variable.is_expression and variable not in self._moving and reads <= plain:
                self._derived.append(variable)
            elif levels is None:
                self._typical[variable] = Numbers(
                    np.full(1, np.nanmedian(points.numbers(variable)))
                )
            else:
                codes = levels.codes(points)
                row = np.flatnonzero(codes == np.bincount(codes).argmax())[:1]
                self._typical[variable] = points.columns[variable].take(row)

    def points(self, x: Floats, given: Column) -> Points:
        first = np.zeros(len(x), int)
        columns = {variable: column.take(first) for variable, column in self._typical.items()}
        columns |= dict(zip(self._moving, (Numbers(x), given), strict=True))
        named = {variable.name: column for variable, column in columns.items()}
        columns |= evaluate(self._derived, named, len(x), None, self._memory).columns
        return Points(columns, len(x))
