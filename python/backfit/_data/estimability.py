"""Which new rows a fit with aliased columns does not determine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from backfit._data.columns import first_row
from backfit._data.conditioning import ColumnSums, Conditioning, condition_from, dense_columns
from backfit._data.matrix import Matrix
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points
from backfit._data.warnings import AliasingWarning, FitWarning


def aliasing_doubts(labels: Sequence[str]) -> list[FitWarning]:
    """A warning that names the aliased terms, if there are any."""
    text = (
        f"Aliased with other terms or with the constant: {', '.join(labels)}. The fitted "
        "values are unique, but the aliased coefficients cannot be estimated and are set to 0."
    )
    return [AliasingWarning(text)] if labels else []


def null_vector(sums: ColumnSums, centres: Floats, is_aliased: Flags, is_watched: Flags) -> Floats:
    """One generic combination of the watched dependences, which stands for them all."""
    sizes = np.sqrt(sums.gram.diagonal() / sums.weight)
    sizes = np.where(sizes > 1e-12 * np.abs(centres), sizes, np.abs(centres) + (centres == 0))
    mix = is_watched * np.sqrt(2.0 + np.arange(len(sizes))) / sizes
    conditioning = condition_from(sums, centres, is_aliased, True)
    gram = sums.total(partial(_gram_beside, conditioning, mix))
    return np.asarray(mix - conditioning.coefficients(np.linalg.solve(gram[1:, 1:], gram[1:, 0])))


def _gram_beside(basis: Conditioning, mix: Floats, matrix: Matrix, w: Floats | None) -> Floats:
    return Matrix([matrix.times(mix), *basis.basis(matrix.pieces)], matrix.size, 1).gram(w)


class Estimability:
    """Finds new rows that break a linear dependence of the training rows, such as an empty cell."""

    def __init__(
        self,
        matrix_at: Callable[[Points], Matrix],
        points: Points,
        centres: Floats,
        is_aliased: Flags,
        is_watched: Flags,
    ) -> None:
        self._matrix_at = matrix_at
        self.null: Floats | None = None
        if is_watched.any():
            matrix = matrix_at(points)
            sums = ColumnSums(
                dense_columns(matrix), matrix.gram(None), matrix.size, lambda job: job(matrix, None)
            )
            self.null = null_vector(sums, centres, is_aliased, is_watched)

    @classmethod
    def known(cls, matrix_at: Callable[[Points], Matrix], null: Floats | None) -> Self:
        """From the `null` of the training rows."""
        self = cls.__new__(cls)
        self._matrix_at, self.null = matrix_at, null
        return self

    def doubts(self, points: Points) -> list[FitWarning]:
        """A warning if the fit does not determine the value at some of the points."""
        if self.null is None:
            return []
        is_arbitrary = np.abs(self._matrix_at(points).times(self.null)) > 1e-3
        if not is_arbitrary.any():
            return []
        text = (
            f"The fit does not determine {is_arbitrary.sum()} of the new rows, the first being row "
            f"{first_row(is_arbitrary, points.origin)}. Their values rest on aliased coefficients."
        )
        return [AliasingWarning(text)]
