"""What one smoothing parameter does to a penalized fit while the others stay as they are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats


class Rescaling(NamedTuple):
    """The fit as one diagonal penalty is multiplied by c, from a single eigendecomposition.

    With V the inverse of the penalized Gram matrix and R the root of the penalty, R V R has the
    eigenvalues `v` and eigenvectors U. Multiplying by c takes
    ``V R U diag((c - 1) / (1 + (c - 1) v)) U' R`` times V off V, and times theta off theta.
    """

    v: Floats
    directions: Floats  # R U
    projections: Floats  # U' R theta
    shares: Floats  # of this penalty in the whole penalty of each coordinate

    @classmethod
    def of(cls, covariance: Floats, theta: Floats, penalty: Floats, total: Floats) -> Rescaling:
        """All arguments cover only the coordinates that the penalty acts on."""
        root = np.sqrt(penalty)
        v, vectors = np.linalg.eigh(root[:, None] * covariance * root)
        directions = root[:, None] * vectors
        return cls(v.clip(1e-300, 1), directions, theta @ directions, penalty / total)

    def without_outliers(self, dispersion: float) -> Rescaling:
        """A robust fit's outliers pull along directions that their weights barely inform."""
        most = np.where(self.v > 0.9, 3 * np.sqrt(dispersion * (1 - self.v)), np.inf)
        return self._replace(projections=self.projections.clip(-most, most))

    def changes(self, log_c: Floats) -> tuple[Floats, Floats, Floats]:
        """For each c: the factors above, and the changes in the penalized RSS and the log det."""
        c = np.exp(log_c)[:, None]
        rss, log_det = _core.rescaling_changes(self.v, self.projections, self.shares, log_c)
        return (c - 1) / ((1 - self.v) + c * self.v), rss, log_det

    def widening(self, dispersion: float) -> Floats:
        """M such that ``V R U M U' R V`` is the mean square of the change in theta over c.

        This is the correction of Kass and Steffey (1989), by integration, which also works where
        the term is straight. The weights are the restricted likelihood times a prior flat in df.
        """
        log_c = np.linspace(-24, 24, 385)
        factors, rss, log_det = self.changes(log_c)
        c = np.exp(log_c)[:, None]
        kept = (1 - self.v) / ((1 - self.v) + c * self.v)
        criterion = rss / dispersion + log_det
        weights = np.exp((criterion.min() - criterion) / 2) * np.sum(kept * (1 - kept), axis=1)
        if not weights.sum() > 0:
            return np.zeros((len(self.v), len(self.v)))
        weights /= weights.sum()
        shifts = factors * self.projections
        return np.asarray((shifts.T * weights) @ shifts / dispersion)
