"""The curves and surfaces of an adaptive spline."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from backfit._adaptive.mars.basis import value_of
from backfit._data.types import Floats
from backfit._inference.distributions import two_sided_quantile
from backfit._report.panels import (
    Band,
    Cloud,
    CurvePanel,
    LevelPanel,
    Panel,
    SurfacePanel,
    grid_over,
    is_near,
)

if TYPE_CHECKING:
    from backfit._adaptive.mars.fit import MarsFit


def panels_of(fit: MarsFit, level: float | None, points: bool) -> list[Panel]:
    """One panel for each group."""
    if not fit._groups:
        raise ValueError("The search kept only the constant, so there is nothing to plot.")
    reach = None if level is None else two_sided_quantile(level, fit._final._scale_df)
    return [_panel(fit, group, reach, points) for group in fit._groups]


def _panel(fit: MarsFit, group: tuple[int, ...], reach: float | None, points: bool) -> Panel:
    task, members, w = fit._state.task, fit._groups[group], fit._working_weights
    products = [fit._state.basis[k] for k in members]
    x = {j: task.predictors[j].values(task.points) for j in group}
    names = {j: task.predictors[j].variable.name for j in group}
    levels = {j: [str(v) for v in task.predictors[j].levels or ()] for j in group}
    is_date = {
        j: getattr(task.points.columns[task.predictors[j].variable], "kind", "") == "date"
        for j in group
    }
    shown = sorted(group, key=lambda j: bool(levels[j]))[:2]
    label = fit._group_name(group) + ", averaged" * (len(group) > 2)
    hidden = [tuple(h for h in product if h.predictor not in shown) for product in products]
    averages = [np.average(value_of(rest, x), weights=w) if rest else 1.0 for rest in hidden]
    coef, cov = fit.coef[1:][members], np.nan_to_num(fit.cov[1:, 1:][np.ix_(members, members)])

    def band(*at: Floats, name: str = "") -> Band:
        where = dict(zip(shown, at, strict=True))
        columns = [value_of(tuple(h for h in p if h.predictor in shown), where) for p in products]
        basis = np.column_stack(columns) * np.array(averages) - fit._means[members]
        centre, se = basis @ coef, np.sqrt(np.sum(basis @ cov * basis, axis=1).clip(0))
        limits = None if reach is None else (centre - reach * se, centre + reach * se)
        return Band(at[0], centre, limits, name)

    def grid(j: int) -> Floats:
        knots = [h.knot for product in products for h in product if h.predictor == j]
        return (
            np.arange(float(len(levels[j]))) if levels[j] else np.union1d(grid_over(x[j], 1), knots)
        )

    a, b = shown[0], shown[-1]
    if len(group) == 1:
        cloud = Cloud(x[a], band(x[a]).centre + fit._final._working_errors) if points else None
        if levels[a]:
            return LevelPanel(names[a], label, levels[a], band(grid(a)), cloud)
        rug = None if points else x[a]
        return CurvePanel(names[a], label, [band(grid(a))], cloud, rug, is_date[a])
    if levels[a]:
        first, second = (v.ravel() for v in np.meshgrid(grid(a), grid(b), indexing="ij"))
        cells = [f"{u}:{v}" for u in levels[a] for v in levels[b]]
        estimates = band(first, second)._replace(x=np.arange(float(len(cells))))
        return LevelPanel(f"{names[a]}:{names[b]}", label, cells, estimates, None)
    if levels[b]:
        # The levels that no term names share one curve.
        named = sorted({int(h.knot) for p in products for h in p if h.predictor == b})
        rest = [k for k in range(len(levels[b])) if k not in named]
        lines = {k: levels[b][k] for k in named + rest[:1]}
        if len(rest) > 1:
            lines[rest[0]] = "other levels"
        along = grid(a)
        bands = [band(along, np.full(len(along), k), name=name) for k, name in lines.items()]
        return CurvePanel(names[a], label, bands, None, x[a], is_date[a])
    across, up = (np.linspace(x[j].min(), x[j].max(), 80) for j in shown)
    z = band(*(v.ravel() for v in np.meshgrid(across, up))).centre.reshape(80, 80)
    z = np.where(is_near(across, up, x[a], x[b]), z, np.nan)
    cloud = Cloud(x[a], x[b]) if points else None
    return SurfacePanel(names[a], names[b], label, across, up, z, cloud, (is_date[a], is_date[b]))
