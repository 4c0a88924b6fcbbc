"""A linear model's data as the core's robust fits take them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats, Ints
from backfit._inference.scale import counted_rows
from backfit._linear.model import LinearData

Stage = tuple[bool, float, int, float]  # is_huber, cut, the most steps, tolerance


class Whitened(NamedTuple):
    """Rows times the roots of their weights, so that the columns `q` are orthonormal."""

    q: Floats
    y: Floats
    root: Floats | float
    counted: Floats | None  # 0 for rows that are too light to tell the scale
    rounding: float  # in a residual

    @classmethod
    def of(cls, data: LinearData) -> Whitened:
        q, w = data.basis.q, data.w
        rounding = 1e-14 * float(np.abs(data.y).max()) + 4e-16 * abs(data.level)
        if w is None:
            return cls(q, data.y, 1.0, None, rounding)
        root, is_counted = np.sqrt(w), counted_rows(w)
        counted = None if is_counted.all() else is_counted * 1.0
        return cls(q * root, data.y * root, root, counted, rounding * float(root.mean()))


def replicate_coef(
    data: LinearData, stages: list[Stage], rows: Ints | None, y: Floats | None, threads: int
) -> Floats:
    """The coefficients for each resample of rows, or each response; NaN where that fails."""
    own = Whitened.of(data)
    responses = own.y[None] if y is None else own.y + (y - data.observed.y) * own.root
    z = _core.robust_replicates(own.q, responses, rows, own.counted, stages, own.rounding, threads)
    coef = data.basis.projector().to_coef @ z.T
    coef[: int(data.model.has_intercept)] += data.level
    return data.model.uncentred(coef).T
