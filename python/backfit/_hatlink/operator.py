"""The mixed hat matrix."""

from __future__ import annotations

import numpy as np

from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._hatlink.procedure import Link
from backfit._inference.updated import Shares, UpdatedOperator


class LinkOperator(UpdatedOperator[Points]):
    """By default that of the fit. X is an orthonormal basis of the model, so that XA = P."""

    def __init__(self, link: Link, shares: Shares | None = None) -> None:
        parts, mix = link.parts, link.mix
        own = Shares(mix, 1, mix) if parts.is_residual else Shares(mix, 1 - mix, 0)
        super().__init__(parts.smoother, parts.q, shares or own)
        self._link, self.to_coef = link, parts.q * parts.w

    def _predictors(self, at: Points) -> Floats:
        return self._link.regressors.matrix(at)

    def _columns(self, at: Points) -> Floats:
        parts = self._link.parts
        return np.asarray(parts.solution.projector.to_coef.T @ parts.data.model.columns(at))
