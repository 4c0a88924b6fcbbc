"""The summary and the plot of a fitted transformation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from backfit._gam.panels import term_panel
from backfit._report.panels import Band, CurvePanel, LevelPanel, Panel, grid_over
from backfit._report.plots import draw, new_axes
from backfit._report.summary import Summary
from backfit._report.table import Table

if TYPE_CHECKING:
    from backfit._transform.fit import TransformFit


def summarize(fit: TransformFit) -> Summary:
    """The method's own figures and tables, then those of the additive model."""
    (method, words, own, tables), model, task = fit._description(), fit.model, fit._state.task
    facts: dict[str, float | str] = {
        "Rows": fit.n,
        "df of the terms": float(model.df) - 1,
        "R-squared (transformed)": float(fit.r2),
        "Residual sd (transformed)": float(fit._error_variance[0] ** 0.5),
    }
    notes = [f"Warning: {doubt}" for doubt in fit._observed.doubts]
    if task.levels is None:
        facts["Monotone"] = "yes" if fit.monotone else "no"
        y = np.unique(np.quantile(task.y, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1], method="nearest"))
        shown = Table({"y": y, "theta": fit.transform(y)}, "The transformation at quantiles of y")
    else:
        scores = fit._found.curve.at(np.arange(len(task.levels), dtype=float))
        shown = Table({"level": list(map(str, task.levels)), "theta": scores}, "Scores")
    tables = {"transformation": shown, **tables}
    if task.is_frequency:  # The model's tests would count each row once.
        facts["Observations"] = float(task.w.sum())
        columns = {"term": [t.name for t in fit.terms], "df": [t.df for t in fit.terms]}
        tables["terms"] = Table(columns, "Terms")
    else:
        tables |= model.summary().tables
        notes.append("Tests and standard errors take the transformation as known.")
    if fit.approximation:
        notes.append(f"Approximation: {fit.approximation}.")
    return Summary(f"{method}: {model._label}\ntheta is {words}", facts | own, tables, notes)


def _own_panel(fit: TransformFit, rug: bool) -> Panel:
    task, curve, label = fit._state.task, fit._found.curve, fit.model._state.response
    if task.levels is None:
        grid = grid_over(task.y, 30)
        band = Band(grid, curve.at(grid), None)
        return CurvePanel(task.name, label, [band], None, task.y if rug else None)
    codes = np.unique(task.y)
    band = Band(np.arange(len(codes), dtype=float), curve.at(codes), None)
    return LevelPanel(task.name, label, [str(task.levels[int(k)]) for k in codes], band, None)


def plot(
    fit: TransformFit,
    terms: Any,
    ax: Any,
    level: float | None,
    residuals: bool,
    rug: bool,
    same_scale: bool,
) -> Any:
    """The transformation on a scale of its own, then the terms."""
    keys: Any = [terms] if isinstance(terms, str | int | np.integer) else terms
    chosen = list(fit.terms) if terms is None else [fit.terms[key] for key in keys]
    level = None if fit._state.task.is_frequency else level
    panels = [term_panel(fit.model, term._index, level, residuals, rug) for term in chosen]
    count = 1 + len(panels)
    axes = new_axes(count) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < count:
        raise ValueError(f"ax must hold {count} axes, one a panel, but holds {len(axes)}.")
    draw([_own_panel(fit, rug)], axes[:1])
    draw(panels, axes[1:], same_scale)
    return axes[0].figure
