"""The constant, line or plane that a curve is kept apart from."""

from __future__ import annotations

import numpy as np

from backfit._data.types import Floats
from backfit._inference.quadratic import precision_of
from backfit._smoothers.metric import as_matrix


def origin_of(sites: Floats) -> Floats:
    """Planes are written about a middle site, so that an offset in x costs no digits."""
    return np.asarray(as_matrix(sites)[len(sites) // 2])


def plane_at(planes: Floats, sites: Floats, at: Floats) -> Floats:
    """Each row of `planes` holds a level and the slopes."""
    out = np.repeat(planes[:, :1], len(at), axis=1)
    for slopes, x, origin in zip(planes.T[1:], as_matrix(at).T, origin_of(sites), strict=True):
        if slopes.any():
            out += slopes[:, None] * (x - origin)
    return out


class PlaneFitter:
    """Weighted least squares on the constant, and with `has_slopes`, on the predictors."""

    def __init__(self, sites: Floats, w: Floats, has_slopes: bool) -> None:
        self._sites, self._share = sites, w / w.sum()
        x = (as_matrix(sites) - origin_of(sites)).T * has_slopes
        self._mean = np.einsum("ij,j->i", x, self._share)
        x -= self._mean[:, None]
        gram = np.einsum("ik,jk,k->ij", x, x, self._share)
        self._to_slopes = np.einsum("ij,jk->ik", precision_of(gram), x * self._share)

    def fit(self, values: Floats) -> Floats:
        """The plane of each row."""
        slopes = np.einsum("ik,jk->ij", values, self._to_slopes)
        return np.column_stack(
            [np.einsum("ik,k->i", values, self._share) - slopes @ self._mean, slopes]
        )

    def residuals(self, values: Floats) -> Floats:
        """Each row less its plane."""
        return values - plane_at(self.fit(values), self._sites, self._sites)
