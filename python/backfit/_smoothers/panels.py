"""The panel that shows a smooth."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backfit._data.types import Floats
from backfit._report.panels import Band, Cloud, CurvePanel, Panel, SurfacePanel, grid_over, is_near
from backfit._smoothers.scatterplot import Predictors


def smooth_panel(
    predictors: Predictors,
    response: str,
    cloud: Cloud,
    fitted: Floats,
    df: float,
    band_at: Callable[[Floats, bool], Band],
    points: bool,
) -> Panel:
    """A curve, a surface, or with more predictors the response against the fit.

    ``band_at(points, with_limits)`` gives the fit there.
    """
    x, names = cloud.x, predictors.names
    is_date = [kind == "date" for kind in predictors.kinds]
    if len(names) == 1:
        bands = [band_at(grid_over(x, df), True)]
        rug = None if points else x
        return CurvePanel(names[0], response, bands, cloud if points else None, rug, is_date[0])
    if len(names) > 2 or any(low == high for low, high in predictors.ranges):
        ends = np.array([fitted.min(), fitted.max()])
        shown = (Cloud(fitted, cloud.y), None) if points else (None, fitted)
        return CurvePanel("fit", response, [Band(ends, ends, None)], *shown)
    across, up = (np.linspace(*ends, 60) for ends in predictors.ranges)
    is_shown = is_near(across, up, *x.T)
    z = np.full(is_shown.shape, np.nan)
    z[is_shown] = band_at(np.stack(np.meshgrid(across, up), axis=-1)[is_shown], False).centre
    sites = Cloud(x[:, 0], x[:, 1]) if points else None
    dates = is_date[0], is_date[1]
    return SurfacePanel(names[0], names[1], response, across, up, z, sites, dates, False)
