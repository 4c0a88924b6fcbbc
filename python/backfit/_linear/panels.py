"""The panel that shows a linear fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from backfit._data.columns import Numbers
from backfit._data.encoders import Levels
from backfit._data.queries import Query
from backfit._data.rows import RowMap
from backfit._data.variables import Points
from backfit._report.panels import Band, Cloud, CurvePanel, grid_over

if TYPE_CHECKING:
    from backfit._linear.fit import LinearFit


def fit_panel(fit: LinearFit, level: float | None, points: bool) -> CurvePanel:
    """A curve if the fit is a function of one number, or else the response against the fit."""
    model, data, y = fit._model, fit._data.points, fit._observed.y
    variables = {encoder.variable for encoder in model.encoders}
    if (
        len(variables) != 1
        or model.reader.offsets
        or any(isinstance(e, Levels) for e in model.encoders)
    ):
        x, label, is_date = fit._fitted, "fitted value", False
        ends = np.array([x.min(), x.max()])
        band = Band(ends, ends, None)
    else:
        (variable,) = variables
        x, label = data.numbers(variable), variable.name
        grid, is_date = grid_over(x, fit.df), getattr(data.columns[variable], "kind", "") == "date"
        query = Query(RowMap(len(grid)), Points({variable: Numbers(grid)}, len(grid)), None)
        centre = fit._mean(query)
        limits = (
            None if level is None else fit._limits(centre, fit._se(query, None) ** 2, level, 1.0)
        )
        band = Band(grid, centre, limits)
    return CurvePanel(
        label,
        model.response,
        [band],
        Cloud(x, y) if points else None,
        None if points else x,
        is_date,
    )
