"""The df of chi-squares that match residual sums of squares in two moments.

In weighted coordinates the residual sum of squares is y'Ay with A = (I - H)'(I - H). A form with
the matrix M has the df (tr M)^2 / tr M^2 (Cleveland and Devlin 1988).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from backfit._data.types import Floats, inner
from backfit._inference.matrices import balanced_matrix
from backfit._inference.operator import Operator

_DENSE_ROWS = 1000
_PROBES = 400


def _explained(operator: Operator[Any], probes: int = _PROBES) -> Iterator[tuple[Floats, Floats]]:
    """Pairs z and (I - A) z, where the sum of zz' is the identity or estimates it."""
    size, root = len(operator.weights), np.sqrt(operator.weights)
    if size <= _DENSE_ROWS:
        hat = balanced_matrix(operator)
        yield np.eye(size).ravel(), (hat + hat.T - hat.T @ hat).ravel()
        return
    rng = np.random.default_rng(0)
    for _ in range(probes):
        z = rng.choice([-1.0, 1.0], size) / probes**0.5
        fit = root * operator.apply(z / root)
        yield z, fit + operator.apply_transposed(root * (z - fit)) / root


def error_df(operator: Operator[Any], df_err: float) -> float:
    """For the residual sum of squares, where `df_err` is tr A."""
    excess = sum(inner(image - z, image) for z, image in _explained(operator, 10))
    return df_err**2 / (df_err + excess)


def difference_df(first: Operator[Any], second: Operator[Any], df: float) -> float:
    """For the difference of two such sums, where `df` is the size of its trace."""
    trace = squares = 0.0
    for (z, one), (_, other) in zip(_explained(first), _explained(second), strict=True):
        trace, squares = trace + inner(z, one - other), squares + inner(one - other, one - other)
    # Probes err alike in both sums, so their ratio is far more accurate than either.
    return df * abs(trace) / squares if squares > 0 else df
