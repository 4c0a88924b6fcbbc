"""Ridge regression, any other quadratic penalty, and principal-components regression."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backfit._data.settings import check_choice, check_count, check_number
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.warnings import BoundaryWarning
from backfit._linear.model import LinearData, LinearModel, Solution, project, read_linear
from backfit._linear.penalized_fit import ComponentsFit, PenalizedFit, Shrunken
from backfit._linear.shrinkage import Shrinkage
from backfit._smoothers.copies import first_copies


def ridge(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    lam: Any = None,
    select: str | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> PenalizedFit:
    """Fit a ridge regression, on columns that are centred and scaled to unit length.

    So `lam` is added to the diagonal of their correlation matrix, and units do not matter. The
    intercept is not penalized, and there may be more columns than rows.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`.
    lam : float or array_like, optional
        The ridge constant, or one for each coefficient after the intercept.
    select : {"gcv", "cv"}, optional
        The criterion that chooses `lam`, if that is not given; by default GCV.

    Returns
    -------
    PenalizedFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.ridge("y ~ x1 + x2 + x3 + x4", bf.datasets.hald(), lam=0.02)
    >>> fit.vif.round(1)
    array([2.5, 2.1, 2.3, 2. ])
    """
    own, idle = read_linear(model, data, y, weights, offset, missing, threads)
    return PenalizedFit._solve(own, idle, _Penalty(None, *_smoothing(lam, select, own.model)))


def penalized(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    penalty: Any,
    lam: float | None = None,
    select: str | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> PenalizedFit:
    """Minimize ``sum(w * e**2) + lam * coef @ penalty @ coef``.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`.
    penalty : array_like
        A positive semidefinite matrix, or its diagonal, on the coefficients in the data's units:
        on all of them, or on those after the intercept.
    lam : float, optional
        The weight of the penalty. Infinity confines the coefficients to where it is zero.
    select : {"gcv", "cv"}, optional
        As in `ridge`.

    Returns
    -------
    PenalizedFit
    """
    own, idle = read_linear(model, data, y, weights, offset, missing, threads)
    lam = None if lam is None else check_number("lam", lam, 0, bounds="[]")
    method = _Penalty(_penalty_root(penalty, own.model), *_smoothing(lam, select, own.model))
    return PenalizedFit._solve(own, idle, method)


def pcr(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    components: int | None = None,
    select: str | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> ComponentsFit:
    """Regress on the leading principal components of the columns, centred and of unit length.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`.
    components : int, optional
        How many to keep.
    select : {"gcv", "cv"}, optional
        The criterion that chooses that number, if it is not given; by default GCV.

    Returns
    -------
    ComponentsFit
    """
    if components is not None and select is not None:
        raise ValueError("Give components or select, not both.")
    count = None if components is None else check_count("components", components, 0)
    method = _Components(count, check_choice("select", select or "gcv", ("gcv", "cv")))
    return ComponentsFit._solve(
        *read_linear(model, data, y, weights, offset, missing, threads), method
    )


def _smoothing(lam: Any, select: str | None, model: LinearModel) -> tuple[Any, str | None]:
    if lam is None:
        return None, check_choice("select", select or "gcv", ("gcv", "cv"))
    if select is not None:
        raise ValueError("Give lam or select, not both.")
    if np.ndim(lam) == 0:
        return check_number("lam", lam, 0, bounds="[]"), None
    names = model.names[int(model.has_intercept) :]
    if np.shape(lam) != (len(names),):
        raise ValueError(f"lam must be one number, or one for each of {names}.")
    return np.array([check_number("lam", value, 0) for value in lam]), None


def _penalty_root(penalty: Any, model: LinearModel) -> Floats:
    """On the coefficients of the centred columns."""
    size = len(model.centres)
    try:
        matrix = np.array(penalty, dtype=float)
    except (TypeError, ValueError):
        raise TypeError("penalty must be a matrix of numbers.") from None
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if model.has_intercept and matrix.shape == (size - 1, size - 1):
        matrix = np.pad(matrix, (1, 0))
    if matrix.shape != (size, size):
        raise ValueError(
            f"penalty has shape {matrix.shape}, but the coefficients are {model.names}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("penalty must be finite.")
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    unit = matrix / np.outer(sizes + (sizes == 0), sizes + (sizes == 0))
    values, vectors = np.linalg.eigh(unit)
    if np.abs(unit - unit.T).max() > 1e-8 or values[0] < -1e-8:
        raise ValueError("penalty must be symmetric and positive semidefinite.")
    is_kept = values > 1e-14 * values[-1]
    root = np.sqrt(values[is_kept, None]) * vectors.T[is_kept] * sizes
    return np.asarray(root @ model.uncentred(np.eye(size)))


def _unit_lengths(data: LinearData) -> Floats:
    """The root of the ridge penalty."""
    first = int(data.model.has_intercept)
    r = data.basis.r
    lengths = np.linalg.norm(r[first:], axis=0)
    return np.diag(lengths * (lengths > 1e-10 * np.linalg.norm(r, axis=0)))[first:]


class _Penalty(NamedTuple):
    root: Floats | None  # None for ridge
    lam: Any
    select: str | None

    def solve(self, data: LinearData) -> Solution:
        root, lam = _unit_lengths(data) if self.root is None else self.root, self.lam
        if np.ndim(lam):
            root, lam = np.sqrt(lam)[:, None] * root, 1.0
        # A penalty on the intercept would feel the level that was taken from y.
        level = data.level if root[:, 0].any() else 0.0
        y, doubts = data.y + level, []
        if self.select is not None and (first := first_copies(data.rows)) is not None:
            # Ridge's penalty grows with the rows by itself.
            factor = 1.0 if self.root is None else len(y) / len(first)
            lam = factor * self.solve(data.resampled(first, None)).detail.lam
        elif self.select is not None:
            lam, is_at_bound = Shrinkage(data.basis, y, root).best_lam(self.select)
            text = f"{self.select.upper()} is least where the fit nearly interpolates. Give lam=."
            doubts = [BoundaryWarning(text)] if is_at_bound else []
        path = Shrinkage(data.basis, y, root * (lam > 0), lam)
        detail = Shrunken(
            lam if self.lam is None else self.lam, self.select, root, level, self.root is None
        )
        solution = project(data, path.projector(path.gains(lam)), detail, level)
        return solution._replace(doubts=(*solution.doubts, *doubts))


class _Components(NamedTuple):
    count_given: int | None
    select: str

    def solve(self, data: LinearData) -> Solution:
        path = Shrinkage(data.basis, data.y, _unit_lengths(data))
        count, most = self.count_given, path.rank - path.free
        if count is None and (first := first_copies(data.rows)) is not None:
            count = min(int(self.solve(data.resampled(first, None)).detail), most)
        elif count is None:
            criterion, with_press = path.criterion(self.select), self.select == "cv"
            counts = range(min(most, max(math.floor(0.9 * criterion.size) - path.free, 0)) + 1)
            values = np.array(
                [
                    criterion(path.scores(path.truncation(path.free + k), with_press))[0]
                    for k in counts
                ]
            )
            count = int(np.argmax(values <= values.min() + 1e-11))
        elif count > most:
            raise ValueError(f"components is {count}, but the columns have only {most}.")
        return project(data, path.projector(path.truncation(path.free + count)), count)
