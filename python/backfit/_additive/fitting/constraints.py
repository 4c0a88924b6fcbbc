"""Penalized fits under linear inequalities, which make curves monotone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backfit import _core
from backfit._data.types import Floats


def constrain(fit: _core.PenalizedFit, theta: Floats, rows: Floats, threads: int) -> Floats:
    """The point that the fit finds nearest to `theta`, among those that the `rows` allow.

    Their product with the coordinates of the core must not be negative.
    """
    core = theta[: rows.shape[1]]
    if (rows @ core >= 0).all():
        return theta
    root = fit.factor.root().T
    found = _nearest(root, fit.inverse(threads), core, rows)
    if len(core) == len(theta):
        return found
    force = np.pad((root @ (found - core)) @ root, (0, len(theta) - len(core)))
    return np.append(found, (theta + fit.solve(force, threads))[len(core) :])


def cost_of_constraints(fit: _core.PenalizedFit, rows: Floats, threads: int) -> float:
    """How much the constraints add to the penalized sum of squares."""
    theta = fit.coordinates
    change = (constrain(fit, theta, rows, threads) - theta)[: rows.shape[1]]
    return float(np.sum((change @ fit.factor.root()) ** 2))


def _nearest(root: Floats, inverse: Floats, theta: Floats, rows: Floats) -> Floats:
    """By the dual program. The metric is ``root.T @ root``, and `inverse` is its inverse."""
    from scipy.optimize import nnls

    directions = inverse @ rows.T
    pushes = root @ directions
    sizes = np.linalg.norm(pushes, axis=0) + 1e-300
    # Other coordinates do not affect the solution, and a large intercept would cost it digits.
    target = -root @ (theta * rows.any(axis=0))
    multipliers = nnls(pushes / sizes, target, maxiter=50 * len(rows))[0]
    found = theta + directions @ (multipliers / sizes)
    # Where the data barely inform the curve, rounding leaves its flat stretches slightly sloped.
    rises, is_held = rows @ found, multipliers > 0
    if np.abs(rises[is_held]).max(initial=0) > 1e-11 * np.abs(rows @ theta).max():
        across = np.linalg.lstsq((pushes / sizes)[:, is_held].T, (rises / sizes)[is_held])[0]
        found -= np.linalg.solve(root, across)
    return np.asarray(found)


def descend(criterion: Callable[[float], float], start: float, low: float, high: float) -> float:
    """Walk downhill from `start` on a grid. Interpolating would amplify the criterion's noise."""
    values = {0: criterion(start)}
    at, spacing = 0, 0.5
    for stride in (4, -4, 1, -1):
        while low <= start + (at + stride) * spacing <= high:
            if at + stride not in values:
                values[at + stride] = criterion(start + (at + stride) * spacing)
            if not values[at + stride] < values[at] - 1e-7:
                break
            at += stride
    return start + spacing * at
