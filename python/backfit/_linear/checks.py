"""The panels of the residual check plot."""

from __future__ import annotations

import numpy as np

from backfit._data.types import Floats
from backfit._inference.fit import Fit
from backfit._report.panels import Band, Cloud, CurvePanel, grid_over
from backfit._smoothers.smooth import smooth_each

_MOST_QUANTILES = 2000


def check_panels(
    fit: Fit, residuals: Floats, label: str, x: Floats, x_label: str, response: str
) -> list[CurvePanel]:
    """Normal quantiles, residuals and their size against x, and y against the fit."""
    if not fit._error_scale > 0:
        raise ValueError("The fit is perfect, so it has no residuals to check.")
    ends = np.array([fit._fitted.min(), fit._fitted.max()])
    return [
        _normal_quantiles(residuals, label),
        _trend(x, residuals, x_label, label),
        _trend(x, np.sqrt(np.abs(residuals)), x_label, "root of the absolute residual"),
        CurvePanel(
            "fitted value",
            response,
            [Band(ends, ends, None)],
            Cloud(fit._fitted, fit._observed.y),
            None,
        ),
    ]


def _normal_quantiles(residuals: Floats, label: str) -> CurvePanel:
    """With a pointwise 95% band from the beta distribution of each order statistic."""
    from scipy.special import betaincinv, ndtr, ndtri

    n = len(residuals)
    ranks = np.arange(n)
    if n > _MOST_QUANTILES:  # Evenly along the axis, which keeps all of both tails.
        ranks = np.unique(
            (n * ndtr(np.linspace(1, -1, _MOST_QUANTILES) * ndtri(0.5 / n))).astype(int)
        )
    expected = ndtri((ranks + 0.5) / n)
    low, high = (ndtri(betaincinv(ranks + 1, n - ranks, p)) for p in (0.025, 0.975))
    cloud = Cloud(expected, np.sort(residuals)[ranks])
    return CurvePanel(
        "normal quantile", label, [Band(expected, expected, (low, high))], cloud, None
    )


def _trend(x: Floats, values: Floats, x_label: str, label: str) -> CurvePanel:
    (trend,) = smooth_each(x, values, None, None, "raise", False, None)  # with no warnings
    grid = grid_over(x, trend.df)
    return CurvePanel(
        x_label,
        label,
        [Band(grid, trend.predict(grid), trend.interval(grid))],
        Cloud(x, values),
        None,
    )
