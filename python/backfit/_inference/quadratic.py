"""Quadratic forms: their inverses and roots, and tests that estimates have mean zero."""

from __future__ import annotations

import math

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail


def precision_of(covariance: Floats) -> Floats:
    """The generalized inverse, with the rank judged on the scale of correlations."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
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
    size = np.sqrt(form.diagonal())
    scale = (1 / np.where(size > 0, size, np.inf))[:, None]
    free, normals = np.eye(len(form)), scale * constraints
    for _ in range(constraints.shape[1]):  # A Householder reflection removes one direction.
        v = normals[:, 0] @ free
        v[0] += math.copysign(math.sqrt(v @ v), v[0])
        free, normals = (free - np.outer(free @ v, v * (2 / (v @ v or 1))))[:, 1:], normals[:, 1:]
    free *= scale
    is_diagonal = constraints.shape[1] == 0  # Then products with `free` need not take cubic time.

    def expanded(columns: Floats) -> Floats:
        return scale * columns if is_diagonal else free @ columns

    reduced = scale * form * scale.T if is_diagonal else free.T @ form @ free
    if factor := _core.Cholesky.of(reduced, reduced.diagonal(), 1):
        basis = expanded(factor.inverse(1)) @ factor.lower()
        if np.abs(basis * size[:, None]).max(initial=0) < 1e3:
            return np.asarray(basis)
    values, vectors = np.linalg.eigh(reduced)
    return np.asarray(expanded(vectors[:, values > 1e-13]) / np.sqrt(values[values > 1e-13]))
