"""Sums of squares along the rows and the columns of any map, from the smooths of a basis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._inference.bands import covariance_root
from backfit._inference.quadratic import whiten
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.probed import probing_span

_BATCH_VALUES = 1_000_000


class Squares:
    """With Q orthonormal under the weights, S is taken to be S Q Q'W: exactly, for few sites."""

    def __init__(self, site_map: SiteMap) -> None:
        site_map.check_linear()
        self._map, self._basis = site_map, None
        if (span := probing_span(site_map, site_map.trace)) is not None:
            self._basis = Matrix([span.piece(site_map.x)], len(site_map.w), site_map.threads)
            self._to_q = whiten(self._basis.gram(site_map.w), np.empty((span.width, 0)))

    def _vectors(self, coefficients: Floats) -> Iterator[Floats]:
        """In batches: the basis times each row; or with no basis, multiples of the unit vectors."""
        size = len(self._map.w)
        step = max(_BATCH_VALUES // size, 1)
        for first in range(0, len(coefficients), step):
            part = coefficients[first : first + step]
            if self._basis is None:
                yield part[:, None] * np.eye(len(part), size, first)
            else:
                yield np.array([self._basis.times(row) for row in part])

    def of_rows(self, at: Floats | None, noise: Floats, derivative: int) -> Floats:
        """The variance of the fit, for site means with the variances `noise`."""
        site_map, roots = self._map, np.sqrt(noise)
        if self._basis is not None:
            spread = self._to_q.T @ self._basis.gram(site_map.w**2 * noise) @ self._to_q
            roots = (self._to_q @ covariance_root(spread)).T
        points = site_map.x if at is None else at
        total = np.zeros(len(points))
        for batch in self._vectors(roots):
            if derivative:
                total += sum(site_map.derivative(y, points, derivative) ** 2 for y in batch)
                continue
            curves, step = site_map.smooth(batch), max(4 * _BATCH_VALUES // len(batch), 1)
            for part in (slice(k, k + step) for k in range(0, len(points), step)):
                values = (
                    curves.values[:, part] if at is None else site_map.evaluate(curves, at[part])
                )
                total[part] += np.einsum("ij,ij->j", values, values)
        return total

    def of_columns(self) -> Floats:
        """The diagonal of W^-1 S'WS W^-1."""
        site_map, basis, w = self._map, self._basis, self._map.w
        if basis is None:
            return np.concatenate(
                [site_map.smooth(batch).values ** 2 @ w for batch in self._vectors(1 / w)]
            )
        smooths = (
            row for batch in self._vectors(self._to_q.T) for row in site_map.smooth(batch).values
        )
        root = (
            self._to_q @ np.array([basis.transposed_times(w * row) for row in smooths]) @ self._to_q
        )
        return basis.quadratic_form(root @ root.T).clip(0)
