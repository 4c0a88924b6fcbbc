"""The spectrum of an operator, and the limits on matrices that a user asks for."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.settings import check_count
from backfit._data.types import Floats
from backfit._inference.operator import Operator

MOST_ROWS = 5000
_MOST_ENTRIES = 200_000_000
_DENSE_ROWS = 500
_WAY_OUT = "Ask for the largest few with count=."


def check_size(size: int, way_out: str) -> None:
    """Refuse an n x n matrix that is too large."""
    if size > MOST_ROWS:
        raise ValueError(
            f"This takes a matrix of {size} rows, and the limit is {MOST_ROWS}. {way_out}"
        )


def check_entries(count: int, size: int) -> None:
    """Refuse too many vectors of length n."""
    if count * size > _MOST_ENTRIES:
        raise ValueError(
            f"This takes {count} vectors of {size} rows, and the limit is {_MOST_ENTRIES:,} "
            "entries. Ask for fewer at a time."
        )


def balanced_matrix(operator: Operator[Any]) -> Floats:
    """H with rows and columns scaled by the roots of the weights, so that norms are plain."""
    root = np.sqrt(operator.weights)
    return root[:, None] * operator.matrix() / root


def _balanced(operator: Operator[Any], count: int | None) -> tuple[Any, int]:
    """That matrix; or if few values of a large one are wanted, only its products."""
    size, root = len(operator.weights), np.sqrt(operator.weights)
    count = size if count is None else check_count("count", count, 1, size)
    if size <= _DENSE_ROWS or 4 * count > size:
        check_size(size, _WAY_OUT)
        return balanced_matrix(operator), count
    from scipy.sparse.linalg import LinearOperator

    check_entries(2 * count + 20, size)
    products: dict[str, Any] = {
        "matvec": lambda v: root * operator.apply(v.ravel() / root),
        "rmatvec": lambda v: operator.apply_transposed(root * v.ravel()) / root,
    }
    return LinearOperator((size, size), dtype=np.float64, **products), count


def _leading_part(products: Any, count: int, is_singular: bool) -> Floats:
    """A small matrix with the leading values, by subspace iteration from a seeded start.

    Unlike a Krylov method it finds repeated values, and smoothers have several that equal 1.
    """
    basis = np.random.default_rng(0).standard_normal((products.shape[0], 2 * count + 20))
    last = np.zeros(count)
    for _ in range(200):
        basis = np.linalg.qr(basis)[0]
        image = products @ basis
        small = np.linalg.qr(image, mode="r") if is_singular else basis.T @ image
        values = np.linalg.svdvals(small) if is_singular else np.abs(np.linalg.eigvals(small))
        values = np.sort(values)[::-1][:count]
        if np.abs(values - last).max() <= 1e-9 * values[0]:
            return np.asarray(small)
        basis, last = products.T @ image if is_singular else image, values
    raise ValueError("The leading values lie too close to the rest to be found. Raise count.")


def eigenvalues(operator: Operator[Any], count: int | None) -> Any:
    """By falling modulus."""
    matrix, count = _balanced(operator, count)
    if not isinstance(matrix, np.ndarray):
        matrix = _leading_part(matrix, count, False)
    is_symmetric = np.abs(matrix - matrix.T).max() < 1e-9
    values = np.linalg.eigvalsh(matrix) if is_symmetric else np.linalg.eigvals(matrix)
    values = values[np.argsort(-np.abs(values), kind="stable")][:count]
    return values.real if np.abs(values.imag).max() < 1e-9 else values


def singular_values(operator: Operator[Any], count: int | None) -> Floats:
    """From the largest down."""
    matrix, count = _balanced(operator, count)
    if not isinstance(matrix, np.ndarray):
        matrix = _leading_part(matrix, count, True)
    return np.asarray(np.linalg.svdvals(matrix)[:count])
