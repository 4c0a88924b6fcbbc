"""Quadratic forms: their inverses and roots, and tests that estimates have mean zero."""

from __future__ import annotations

import math

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail


def precision_of(covariance: Floats, threads: int = 1) -> Floats:
    """The generalized inverse, with the rank judged on the scale of correlations."""
    if factor := _core.Cholesky.of(covariance, covariance.diagonal(), threads):
        inverse = factor.inverse(threads)
        if inverse.diagonal() @ covariance.diagonal() < 1e10:  # No eigenvalue nears the cut below.
            return inverse
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    correlation = covariance * np.outer(scale, scale)
    values, vectors = np.linalg.eigh(correlation)
    root = scale[:, None] * vectors[:, values > 1e-13] / np.sqrt(values[values > 1e-13])
    return np.asarray(root @ root.T)


def quadratic_test(
    estimate: Floats, weight: Floats, covariance: Floats, dispersion: float, df_err: float
) -> float:
    """The p-value of ``estimate' weight estimate``, where `covariance` is over the dispersion.

    The statistic is a weighted sum of chi-squares, which is matched in two moments. That is exact
    when `weight` is the inverse of `covariance`.
    """
    product = weight @ covariance
    first, second = float(np.trace(product)), float(np.sum(product * product.T))
    if not first > 1e-10:
        return math.nan
    mean_square = float(ratio(estimate @ weight @ estimate / first, dispersion))
    return f_tail(mean_square, first**2 / second, df_err)


def whiten(form: Floats, constraints: Floats) -> Floats:
    """Columns Y with ``Y' form Y = I`` that span all directions c with ``constraints' c = 0``.

    Directions on which the form vanishes are left out.
    """
    return _core.whiten(form, constraints, 1)


def block_diagonal(blocks: list[Floats]) -> Floats:
    """Matrices along a diagonal."""
    if len(blocks) == 1:
        return blocks[0]
    out = np.zeros((sum(len(b) for b in blocks), sum(b.shape[1] for b in blocks)))
    row = column = 0
    for block in blocks:
        out[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return out


def safe_inverse(matrix: Floats) -> Floats:
    """The inverse of a matrix with entries near 1; under exact concurvity, the generalized one."""
    try:
        inverse = np.linalg.inv(matrix)
        if np.abs(inverse).max(initial=0) < 1e12:
            return inverse
    except np.linalg.LinAlgError:
        pass
    return np.linalg.pinv(matrix, rtol=1e-13)
