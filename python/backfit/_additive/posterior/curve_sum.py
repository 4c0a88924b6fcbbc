"""A model of lines and plain splines, which the core evaluates in one pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.model import Layout
from backfit._additive.solution import Solution
from backfit._data.encoders import Identity
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable
from backfit._smoothers.spline import SplineMap

_MOST_KNOTS = 100_000  # Beyond this, making the tables would cost more than a prediction.


class CurveSum(NamedTuple):
    """Its methods return None if a value is not finite, as where a predictor is missing."""

    native: _core.CurveSum
    variables: list[Variable]

    @classmethod
    def of(cls, layout: Layout, solution: Solution) -> CurveSum | None:
        """None for a model with any other term."""
        parts: list[tuple[float, float, Floats, Floats, Floats]] = []
        none = np.empty(0)
        for j, (term, span) in enumerate(zip(layout.terms, layout.spans, strict=True)):
            if term.basis is not None or [type(e) for e in term.encoders] != [Identity]:
                return None
            line = float(solution.coef[span.start]), float(layout.centres[span.start])
            if (estimate := solution.bases.get(j)) is not None:
                (knots,), (coef,) = estimate.blocks[0].knots, estimate.coefficients
                values, slopes = (
                    np.einsum("ij,j->i", _core.cubic_basis(knots, knots, order), coef)
                    for order in (0, 1)
                )
                parts.append((*line, knots, values, slopes))
                continue
            if (curve := solution.curves.get(j)) is None:
                parts.append((*line, none, none, none))
                continue
            shapes, rises = curve.shape
            is_plain = type(curve.site_map) is SplineMap and curve.removed is None
            if not is_plain or rises is None or len(curve.x) > _MOST_KNOTS:
                return None
            parts.append((*line, curve.x, shapes[0], rises[0]))
        constant = float(solution.coef[0]) if layout.problem.has_intercept else 0.0
        return cls(_core.CurveSum(constant, parts), [term.variable for term in layout.terms])

    def at(self, points: Points, threads: int) -> Floats | None:
        return self.native.of_columns(
            list(map(points.numbers, self.variables)), points.size, threads
        )

    def of_table(self, table: Floats, columns: list[int], threads: int) -> Floats | None:
        return self.native.of_table(table, columns, threads) if table.flags.aligned else None
