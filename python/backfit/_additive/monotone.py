"""Monotone curves, as order constraints on B-spline coefficients (de Boor 1978)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from backfit._data.types import Floats
from backfit._inference.smoothness import Factored


def constrain(fit: Factored, theta: Floats, rows: Floats) -> Floats:
    """The point with ``rows @ theta >= 0`` that the fit finds nearest, by the dual program."""
    if (rows @ theta >= 0).all():
        return theta
    from scipy.optimize import nnls

    root, directions = fit.root, fit.inverse @ rows.T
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


def cost_of_constraints(fit: Factored, rows: Floats) -> float:
    """How much the constraints add to the penalized sum of squares."""
    return float(np.sum((fit.root @ (constrain(fit, fit.theta, rows) - fit.theta)) ** 2))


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


def fill_gaps(knots: Floats) -> Floats:
    """Add knots in wide gaps, where the curve may have to level off soon after the data end."""
    gaps, added = np.diff(knots), []
    for k, gap in enumerate(gaps):
        for side, end, sign in ((k - 1, k, 1), (k + 1, k + 1, -1)):
            if 0 <= side < len(gaps) and gap > 7.3 * gaps[side]:
                nearest = max(gaps[side], 1e-7 * gap)
                steps = nearest * 3.0 ** np.arange(int(math.log(gap / nearest / 2.4, 3)) + 1)
                added.append(knots[end] + sign * steps)
    return np.unique(np.concatenate([knots, *added]))
