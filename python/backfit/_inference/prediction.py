"""The weights of new observations, for prediction intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.columns import as_numbers, first_row
from backfit._data.convert import to_column
from backfit._data.types import Floats
from backfit._inference.resampling import Observed


def observation_weights(given: Any, size: int, observed: Observed, is_new: bool) -> Floats:
    """As given; else 1 at new points, and at the data each row's own (1 if that is zero)."""
    if given is None:
        if is_new or observed.weights is None:
            return np.ones(size)
        return observed.rows.spread(observed.weights, 1.0)
    weights = as_numbers(to_column(given, "weights"), "weights").values
    if len(weights) not in (1, size):
        raise ValueError(f"weights has length {len(weights)}, but there are {size} points.")
    if not (weights > 0).all():
        raise ValueError(f"weights must be positive, but row {first_row(~(weights > 0))} is not.")
    return np.broadcast_to(weights, size)
