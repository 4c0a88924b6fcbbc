"""A smoother other than a spline, with its input confined to a reduced basis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfit._additive.model import Layout
from backfit._additive.solution import SmootherEstimate
from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._inference.quadratic import whiten
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.planes import PlaneFitter, origin_of
from backfit._smoothers.spans import Span

_BATCH_VALUES = 1_000_000
_KEPT_VALUES = 8_000_000


class ProjectedSmoother:
    """The basis times `inputs` is orthonormal, and `t` is the smoother in those coordinates.

    The basis holds the smooths only at the data. Elsewhere the smoother itself gives them.
    """

    def __init__(
        self, layout: Layout, j: int, curve: SmootherEstimate, span: Span, gram: Floats
    ) -> None:
        self._layout, self._j, self._curve = layout, j, curve._replace(fill=0.0)
        x, w, holds_line = curve.x, curve.site_map.w, layout.holds_line(layout.terms[j])
        self._basis = Matrix([span.piece(x)], len(x), curve.site_map.threads)
        self._planes = PlaneFitter(x, w, holds_line)
        fixed = [np.ones(len(x)), *((as_matrix(x) - origin_of(x)).T if holds_line else ())]
        self.inputs = whiten(
            gram, np.column_stack([self._basis.transposed_times(w * f) for f in fixed])
        )
        self._kept: list[SmootherEstimate] | None = None
        if len(x) * self.inputs.shape[1] <= _KEPT_VALUES:
            self._kept = list(self._smooths())
        products = [
            self._basis.transposed_times(w * v) for c in self._smooths() for v in c.shape.values
        ]
        self.t = self.inputs.T @ np.reshape(products, self.inputs.T.shape).T

    def _smooths(self) -> Iterator[SmootherEstimate]:
        if self._kept is not None:
            yield from self._kept
            return
        step = max(_BATCH_VALUES // self._basis.size, 1)
        for first in range(0, self.inputs.shape[1], step):
            batch = np.array([self._basis.times(c) for c in self.inputs.T[first : first + step]])
            shape = self._curve.site_map.smooth(batch)
            yield self._curve._replace(shape=shape, removed=self._planes.fit(shape.values))

    def rows(self, points: Points) -> Floats:
        """The smooth of each input at the points, as a column."""
        parts = [self._layout.curves_at(self._j, curve, points) for curve in self._smooths()]
        return np.vstack([np.empty((0, points.size)), *parts]).T
