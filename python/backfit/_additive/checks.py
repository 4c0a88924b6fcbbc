"""The panels of the residual check plot."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from backfit._additive.predictive import quantile_residuals
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._report.panels import Band, Cloud, CurvePanel, grid_over
from backfit._smoothers.smooth import smooth

if TYPE_CHECKING:
    from backfit._additive.fit import GamFit

_MOST_QUANTILES = 2000


def residual_panels(fit: GamFit) -> list[CurvePanel]:
    """Normal quantiles, residuals and their size against the predictor, and y against the fit."""
    problem, eta = fit._state.problem, fit._state.solution.eta
    if not fit.dispersion > 0:
        raise ValueError("The fit is perfect, so it has no residuals to check.")
    label = "quantile residual"
    residuals = quantile_residuals(
        problem.family, problem.y, fit._fitted, fit._weights, fit.dispersion
    )
    if residuals is None:
        label, used = "scaled deviance residual", fit._observed.rows.used
        residuals = fit.residuals_of("deviance")[slice(None) if used is None else used] / np.sqrt(
            fit.dispersion
        )
    ends = np.array([fit._fitted.min(), fit._fitted.max()])
    return [
        _normal_quantiles(residuals, label),
        _trend(eta, residuals, label),
        _trend(eta, np.sqrt(np.abs(residuals)), "root of the absolute residual"),
        CurvePanel(
            "fitted value",
            fit._state.response,
            [Band(ends, ends, None)],
            Cloud(fit._fitted, problem.y),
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


def _trend(eta: Floats, values: Floats, label: str) -> CurvePanel:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        trend = smooth(eta, values)
    grid = grid_over(eta, trend.df)
    return CurvePanel(
        "linear predictor",
        label,
        [Band(grid, trend.predict(grid), trend.interval(grid))],
        Cloud(eta, values),
        None,
    )
