"""The penalty of a cubic B-spline basis, and coordinates that suit it."""

from __future__ import annotations

import numpy as np

from backfit import _core
from backfit._data.types import Floats


def integral_root(knots: Floats, derivative: int) -> Floats:
    """A matrix R such that ``|R c|^2`` is the integral of the spline's squared derivative."""
    nodes, weights = np.polynomial.legendre.leggauss(4 - derivative)
    shifted, half = (
        knots - knots[np.argmin(np.append(np.diff(knots), np.inf))],
        np.diff(knots)[:, None] / 2,
    )
    at = shifted[:-1, None] + half * (nodes + 1)
    values = _core.cubic_basis(shifted, at.ravel(), derivative)
    return np.asarray(np.sqrt(half * weights).reshape(-1, 1) * values)


def line_coefficients(knots: Floats) -> Floats:
    """The coefficients of 1 and of x (less a constant), as two columns."""
    padded = np.pad(knots - knots[len(knots) // 2], 2, mode="edge")
    return np.column_stack([np.ones(len(knots) + 2), (padded[:-2] + padded[1:-1] + padded[2:]) / 3])


def whiten(form: Floats, constraints: Floats) -> Floats:
    """Columns Y with ``Y' form Y = I`` that span all directions c with ``constraints' c = 0``.

    Directions on which the form vanishes are left out.
    """
    size = np.sqrt(np.diag(form))
    scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)[:, None]
    free = scale * np.linalg.qr(scale * constraints, mode="complete")[0][:, constraints.shape[1] :]
    values, vectors = np.linalg.eigh(free.T @ form @ free)
    return np.asarray(free @ vectors[:, values > 1e-13] / np.sqrt(values[values > 1e-13]))
