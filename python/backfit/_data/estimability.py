"""Which new rows a fit with aliased columns does not determine."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from backfit._data.columns import first_row
from backfit._data.conditioning import condition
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
        self._null: Floats | None = None
        if not is_watched.any():
            return
        # One generic combination of the dependences stands for them all.
        matrix = matrix_at(points)
        sizes = np.sqrt(matrix.gram(None).diagonal() / matrix.size)
        sizes = np.where(sizes > 1e-12 * np.abs(centres), sizes, np.abs(centres) + (centres == 0))
        mix = is_watched * np.sqrt(2.0 + np.arange(len(sizes))) / sizes
        conditioning = condition(matrix, centres, None, is_aliased, True)
        basis = Matrix(conditioning.basis(matrix.pieces), matrix.size, 1)
        fitted = np.linalg.solve(basis.gram(None), basis.transposed_times(matrix.times(mix)))
        self._null = mix - conditioning.coefficients(fitted)

    def doubts(self, points: Points) -> list[FitWarning]:
        """A warning if the fit does not determine the value at some of the points."""
        if self._null is None:
            return []
        is_arbitrary = np.abs(self._matrix_at(points).times(self._null)) > 1e-3
        if not is_arbitrary.any():
            return []
        text = (
            f"The fit does not determine {is_arbitrary.sum()} of the new rows, the first being row "
            f"{first_row(is_arbitrary, points.origin)}. Their values rest on aliased coefficients."
        )
        return [AliasingWarning(text)]
