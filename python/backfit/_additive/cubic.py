"""The penalty of a cubic B-spline basis, and coordinates in which it is diagonal."""

from __future__ import annotations

from functools import cache

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._inference.quadratic import whiten


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)


def integral_root(knots: Floats, derivative: int) -> Floats:
    """A matrix R such that ``|R c|^2`` is the integral of the spline's squared derivative."""
    nodes, weights = _gauss(4 - derivative)
    gaps = np.diff(knots)
    shifted, half = knots - knots[np.argmin(gaps)], gaps[:, None] / 2
    values = _core.cubic_basis(
        shifted, (shifted[:-1, None] + half * (nodes + 1)).ravel(), derivative
    )
    return np.asarray(np.sqrt(half * weights).reshape(-1, 1) * values)


def line_coefficients(knots: Floats, origin: float | None = None) -> Floats:
    """The coefficients of 1 and of x less an origin (by default a middle knot), as two columns."""
    t = knots - (knots[len(knots) // 2] if origin is None else origin)
    padded = np.concatenate([t[:1], t[:1], t, t[-1:], t[-1:]])
    line = np.ones((len(t) + 2, 2))
    line[:, 1] = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
    return line


def diagonalize(gram: Floats, root: Floats, constraints: Floats) -> tuple[Floats, Floats]:
    """Columns on which both the Gram matrix and the penalty ``root' root`` are diagonal.

    This is the basis of Demmler and Reinsch (1975). Returns it with the penalty of each column.
    """
    mass, roughness = np.diag(gram), np.einsum("ij,ij->j", root, root)
    has_both = (mass > 0) & (roughness > 0)
    ratios = np.sort(mass[has_both] / roughness[has_both])
    basis = whiten(gram + ratios[len(ratios) // 2] * (root.T @ root), constraints)
    bends = root @ basis
    penalties, vectors = np.linalg.eigh(bends.T @ bends)
    if len(penalties) == 0 or penalties[0] > 1e-7 * penalties[-1]:
        return basis @ vectors, penalties
    # Working from the root keeps the smallest penalties, those of the smoothest columns, accurate.
    _, sizes, rotation = np.linalg.svd(bends, full_matrices=False)
    return basis @ rotation[::-1].T, sizes[::-1] ** 2
