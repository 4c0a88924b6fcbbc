"""A well-conditioned basis of full rank for parametric columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backfit._data.matrix import Block, Matrix, Piece, width_of
from backfit._data.tallies import Triangle
from backfit._data.types import Flags, Floats, Ints

_SAFE_PIVOT = 1e-4  # Normal equations with such pivots keep about twelve digits.


class Conditioning(NamedTuple):
    """Maps the given columns to the basis: first the dense columns, then the indicators."""

    dense: Ints  # the given columns that the basis is built from
    rotation: Floats | None  # combines those, if they are nearly collinear
    sparse: Ints
    is_aliased: Flags

    @property
    def width(self) -> int:
        """That of the basis."""
        return len(self.dense) + len(self.sparse)

    def basis(self, pieces: Sequence[Piece]) -> list[Piece]:
        """The basis at the rows of `pieces`."""
        columns: list[Piece] = []
        blocks: list[Piece] = []
        for start, piece in zip(_starts(pieces), pieces, strict=True):
            is_kept = ~self.is_aliased[start : start + width_of(piece)]
            if not isinstance(piece, Block):
                columns += [piece] * int(is_kept[0])
            elif piece.table is not None:
                columns += [piece._replace(table=piece.table[:, is_kept])] * int(is_kept.any())
            elif piece.level is not None and is_kept.any():
                codes = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)
                blocks.append(
                    Block(level=codes.astype(np.int32)[piece.level], levels=int(is_kept.sum()))
                )
        if self.rotation is not None and columns:
            # Not BLAS, whose rounding would depend on the other rows asked for.
            first = columns[0].level if isinstance(columns[0], Block) else columns[0]
            given = Matrix(columns, len(np.asarray(first)), 1).native()
            columns = [given.times(weights, 1) for weights in self.rotation.T]
        return [*columns, *blocks]

    def gram(self, matrix: Matrix, w: Floats | None) -> Floats:
        """That of the basis."""
        return Matrix(self.basis(matrix.pieces), matrix.size, 1).gram(w)

    def coefficients(self, of_basis: Floats) -> Floats:
        """The coefficients of the given columns, along the first axis; aliased ones are zero."""
        out = np.zeros((len(self.is_aliased), *of_basis.shape[1:]))
        head = of_basis[: len(self.dense)]
        out[self.dense] = head if self.rotation is None else self.rotation @ head
        out[self.sparse] = of_basis[len(self.dense) :]
        return out


def condition(
    matrix: Matrix, centres: Floats, w: Floats | None, left_out: Flags, has_full_rank: bool = False
) -> Conditioning:
    """Build a basis without the columns that are `left_out` or depend on earlier ones.

    `centres` were taken off the columns. They tell how much of what is left is rounding error.
    """
    sums = ColumnSums(
        dense_columns(matrix),
        matrix.gram(w),
        matrix.size if w is None else float(w.sum()),
        lambda job: job(matrix, w),
    )
    return condition_from(sums, centres, left_out, has_full_rank)


class ColumnSums(NamedTuple):
    """Columns whose rows may be anywhere."""

    is_dense: Flags
    gram: Floats
    weight: float
    total: Callable[[Callable[[Matrix, Floats | None], Any]], Any]  # of a job, over all parts


def dense_columns(matrix: Matrix) -> Flags:
    """Which columns are not indicators."""
    is_dense = [not isinstance(p, Block) or p.table is not None for p in matrix.pieces]
    return np.repeat(is_dense, list(map(width_of, matrix.pieces))).astype(bool)


def condition_from(
    sums: ColumnSums, centres: Floats, left_out: Flags, has_full_rank: bool = False
) -> Conditioning:
    """As `condition`. Only nearly collinear columns take further passes."""
    is_dense, is_aliased = sums.is_dense, left_out.copy()

    def result(rotation: Floats | None) -> Conditioning:
        dense, sparse = is_dense & ~is_aliased, ~is_dense & ~is_aliased
        return Conditioning(np.flatnonzero(dense), rotation, np.flatnonzero(sparse), is_aliased)

    norms = np.sqrt(np.diag(sums.gram))
    floors = rounding_floors(norms, centres, sums.weight)
    kept = np.flatnonzero(~is_aliased)
    if (norms > floors)[kept].all() and _is_safe(
        sums.gram[np.ix_(kept, kept)], _SAFE_PIVOT * norms[kept] ** 2
    ):
        return result(None)

    dense = np.flatnonzero(is_dense & ~is_aliased)
    whole = sums.total(partial(_dense_triangle, result(None))).r
    triangle, is_independent = orthogonalize(whole, floors[dense] * (not has_full_rank))
    is_aliased[dense[~is_independent]] = True
    rotation = np.linalg.inv(triangle)
    if not has_full_rank and not is_dense.all():
        gram = sums.total(result(rotation).gram)
        is_aliased[~is_dense & ~left_out] = dependent_columns(gram)[len(rotation) :]
    return result(rotation)


def _dense_triangle(conditioning: Conditioning, matrix: Matrix, w: Floats | None) -> Triangle:
    columns: list[Floats] = []
    for piece in conditioning.basis(matrix.pieces):
        if not isinstance(piece, Block):
            columns.append(piece)
        elif piece.table is not None:
            columns += list(piece.dense(matrix.size).T)
    return Triangle(_triangle(columns, w))


def rounding_floors(norms: Floats, centres: Floats, total_weight: float) -> Floats:
    """For each centred column, the length below which what is left of it is rounding error."""
    return np.asarray(np.maximum(1e-10 * norms, 1e-14 * np.abs(centres) * np.sqrt(total_weight)))


def _starts(pieces: Sequence[Piece]) -> list[int]:
    return list(np.cumsum([0, *map(width_of, pieces)])[:-1])


def _is_safe(gram: Floats, pivots: Floats) -> bool:
    try:
        return bool((np.diag(np.linalg.cholesky(gram)) ** 2 > pivots).all())
    except np.linalg.LinAlgError:
        return False


def independent_triangle(
    columns: list[Floats], w: Floats | None, floors: Floats
) -> tuple[Floats, Flags]:
    """The R of a QR decomposition, for the columns that are independent."""
    return orthogonalize(_triangle(columns, w), floors)


def _triangle(columns: list[Floats], w: Floats | None) -> Floats:
    """By Householder reflections, over batches of rows."""
    triangle = np.empty((0, len(columns)))
    batch = max(4 * len(columns), 16384)
    for first in range(0, len(columns[0]) if columns else 0, batch):
        rows = np.column_stack([c[first : first + batch] for c in columns])
        if w is not None:
            rows *= np.sqrt(w[first : first + batch, None])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    return triangle


def orthogonalize(columns: Floats, floors: Floats) -> tuple[Floats, Flags]:
    """Gram-Schmidt in order, passing over each column whose remainder is within its floor."""
    basis = np.zeros((len(columns), len(columns)))
    is_independent, rank = np.zeros(len(floors), bool), 0
    for k, column in enumerate(columns.T):
        for _ in range(2):
            column = column - (basis[:rank] @ column) @ basis[:rank]
        norm = np.linalg.norm(column)
        if rank < len(basis) and norm > floors[k]:
            basis[rank], is_independent[k], rank = column / norm, True, rank + 1
    return np.triu(basis[:rank] @ columns[:, is_independent]), is_independent


def dependent_columns(gram: Floats, sizes: Floats | None = None) -> Flags:
    """Cholesky in order, passing over each pivot that is tiny beside `sizes` or the diagonal."""
    least = 1e-9 * (gram.diagonal() if sizes is None else sizes)
    if _is_safe(gram, least):
        return np.zeros(len(gram), bool)
    factor, is_dependent = np.zeros_like(gram), np.ones(len(gram), bool)
    for k in range(len(gram)):
        rest = gram[k:, k] - factor[k:, :k] @ factor[k, :k]
        if rest[0] > least[k]:
            factor[k:, k], is_dependent[k] = rest / np.sqrt(rest[0]), False
    return is_dependent
