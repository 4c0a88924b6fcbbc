"""The default HATLINK fit in several regressors, as one would write it with numpy and scipy."""

from __future__ import annotations

from typing import Any

import numpy as np


def dense_hatlink(x: Any, y: Any) -> Any:
    from scipy.optimize import minimize_scalar
    from scipy.spatial.distance import cdist

    n, z = len(y), x / x.std(axis=0, ddof=1)
    squared = cdist(z, z, "sqeuclidean")
    np.fill_diagonal(squared, np.inf)
    nearest = squared.min(axis=1)
    squared -= nearest[:, None]
    both = np.column_stack([np.ones(n), y])

    def kernel(log_h: float) -> tuple[Any, Any, float]:
        """The fit, the fit without each row, and the df."""
        scale = -0.5 * np.exp(-2 * log_h)
        weight, total = (np.exp(scale * squared) @ both).T
        leverage = 1 / (1 + weight * np.exp(scale * nearest))
        return leverage * y + (1 - leverage) * total / weight, total / weight, leverage.sum()

    def press_star(log_h: float) -> float:
        _, deleted, df = kernel(log_h)
        return np.sum((y - deleted) ** 2) / (n - df)

    grid = np.log(np.geomspace(0.05, 10, 12))
    k = np.clip(np.argmin([press_star(t) for t in grid]), 1, len(grid) - 2)
    best = minimize_scalar(press_star, bounds=grid[[k - 1, k + 1]], options={"xatol": 1e-3}).x
    smooth, _, df = kernel(best)
    design = np.column_stack([np.ones(n), x])
    line, p = design @ np.linalg.lstsq(design, y)[0], design.shape[1]
    errors, gap = y - line, smooth - line
    mix = (errors @ gap - errors @ errors / (n - p) * (df - p)) / (gap @ gap)
    return line + np.clip(mix, 0, 1) * gap
