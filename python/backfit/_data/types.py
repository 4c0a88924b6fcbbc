"""Array types that the whole package shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

Floats: TypeAlias = "NDArray[np.floating[Any]]"
Ints: TypeAlias = "NDArray[np.integer[Any]]"
Flags: TypeAlias = "NDArray[np.bool_]"


def read_only(array: Floats) -> Floats:
    """Lock an array that a fit hands out."""
    array.flags.writeable = False
    return array


def inner(a: Floats, b: Floats) -> float:
    """The inner product of long vectors; BLAS would wake threads that then compete with ours."""
    return float(np.einsum("i,i->", a, b))


def weighted_mean(values: Floats, weights: Floats | None) -> float:
    """The mean, where no weights stands for equal ones."""
    return float(values.mean()) if weights is None else inner(values, weights) / weights.sum()
