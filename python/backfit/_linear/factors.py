"""The orthogonal factorization of a design, and the linear estimators that it gives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfit._data.conditioning import independent_triangle, rounding_floors
from backfit._data.types import Flags, Floats

_BATCH_VALUES = 20_000  # which stay in the cache
_SAFE_EIGENVALUE = 1e-4  # of the correlations; one Cholesky step then keeps twelve digits


def batches(matrix: Floats) -> Iterator[slice]:
    """Runs of the matrix's columns."""
    step = max(_BATCH_VALUES // max(len(matrix), 1), 512)
    return (slice(first, first + step) for first in range(0, matrix.shape[1], step))


def gram(rows: Floats, w: Floats | None) -> Floats:
    """The weighted products of the rows with each other."""
    if w is None:
        return rows @ rows.T
    total = np.zeros((len(rows), len(rows)))
    for part in batches(rows):
        scaled = rows[:, part] * np.sqrt(w[part])
        total += scaled @ scaled.T
    return total


class Basis(NamedTuple):
    """X = q' r, where the rows of q are orthonormal under `w`."""

    q: Floats
    r: Floats  # triangular on the columns that are kept
    w: Floats | None
    is_kept: Flags
    is_aliased: Flags

    def projector(self) -> Projector:
        """Least squares."""
        to_coef = np.zeros(self.r.T.shape)
        to_coef[self.is_kept] = np.linalg.inv(self.r[:, self.is_kept])
        return Projector(self.q, self.w, None, to_coef, to_coef, self.is_aliased)


def factorize(columns: Floats, centres: Floats, w: Floats | None, left_out: Flags | None) -> Basis:
    """Overwrites `columns`. Those that depend on earlier ones are aliased.

    Well-conditioned columns take one Cholesky step; others a Householder QR, and then that step.
    """
    is_kept = np.ones(len(columns), bool) if left_out is None else ~left_out
    own = columns if left_out is None else columns[is_kept]
    products = gram(own, w)
    norms, total = np.sqrt(products.diagonal()), columns.shape[1] if w is None else w.sum()
    floors = rounding_floors(norms, centres[is_kept], total)
    is_safe = (norms > floors).all() and (
        len(own) == 0 or np.linalg.eigvalsh(products / np.outer(norms, norms))[0] > _SAFE_EIGENVALUE
    )
    is_aliased = np.zeros(len(columns), bool)
    first: Floats = np.eye(len(own))
    if not is_safe:
        first, is_independent = independent_triangle(list(own), w, floors)
        is_aliased[is_kept] = ~is_independent
        is_kept &= ~is_aliased
        own = np.linalg.inv(first).T @ own[is_independent]
        products = gram(own, w)
    second = np.linalg.cholesky(products).T
    inverse = np.linalg.inv(second).T
    for part in batches(own):
        own[:, part] = inverse @ own[:, part]
    r = np.zeros((len(own), len(columns)))
    r[:, is_kept] = second @ first
    r[:, is_aliased] = own @ (columns[is_aliased] * (1 if w is None else w)).T
    r[:, np.flatnonzero(is_aliased)[(norms <= floors)[is_aliased[is_kept | is_aliased]]]] = 0
    return Basis(own, r, w, is_kept, is_aliased)


class Projector(NamedTuple):
    """A linear estimator that shrinks the coordinates z = q W y, each by its own factor."""

    q: Floats
    w: Floats | None
    shrinkage: Floats | None  # None stands for ones
    to_coef: Floats  # from z
    posterior_root: Floats  # of the coefficients
    is_aliased: Flags

    def coordinates(self, y: Floats) -> Floats:
        """Along the last axis."""
        return (y if self.w is None else self.w * y) @ self.q.T

    def combine(self, z: Floats) -> Floats:
        """The fit at the data."""
        return (z if self.shrinkage is None else z * self.shrinkage) @ self.q

    def squares(self, power: int) -> Floats:
        """The leverage over the weight; or with `power` 2, the variance of the fit."""
        if self.shrinkage is None:
            return np.asarray(np.einsum("ij,ij->j", self.q, self.q))
        return np.asarray(np.einsum("ij,ij,i->j", self.q, self.q, self.shrinkage**power))

    def noise_covariance(self, noise: Floats) -> Floats:
        """Of z, for independent responses with these variances."""
        return gram(self.q, noise if self.w is None else self.w**2 * noise)
