"""The columns of an additive model, in the order in which the core sums and solves them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.terms.basis import PenalizedBlock, SizedBasis, TermBasis
from backfit._data.conditioning import Conditioning
from backfit._data.matrix import Matrix
from backfit._data.variables import Points

MOST_COORDINATES = 5000  # of the dense core
MANY_LEVELS = 200  # A random effect with more is worth eliminating, and needs no simulated test.
_MOST_GROUP_SUMS = 250_000_000  # the levels of the group times the dense columns beside it


class BlockPlace(NamedTuple):
    """Where a block stands among the design's columns, the coordinates and the penalties."""

    term: int
    basis: TermBasis
    block: PenalizedBlock
    columns: slice
    own: slice
    lams: slice


class ModelDesign(NamedTuple):
    """The conditioned parametric columns, then the bases. Any `group_term` comes last."""

    terms: tuple[ModelTerm, ...]
    conditioning: Conditioning
    has_lines: bool  # whether the parametric columns include those of the terms with smoothers
    bases: Mapping[int, SizedBasis]  # by term
    group_term: int | None = None

    @classmethod
    def of(
        cls,
        layout: Layout,
        conditioning: Conditioning,
        has_lines: bool,
        bases: Mapping[int, SizedBasis],
    ) -> ModelDesign:
        """With the largest random effect as the group, if it can be."""
        group = group_term(layout)
        order = sorted(bases, key=lambda j: (j == group, j))
        return cls(layout.terms, conditioning, has_lines, {j: bases[j] for j in order}, group)

    def at(self, problem: Problem, points: Points | None = None) -> Matrix:
        """At the rows of the problem, or at other points."""
        points = problem.points if points is None else points
        head = Layout(problem, self.terms).matrix(points, self.has_lines)
        blocks = [basis.columns(points) for basis in self.bases.values()]
        pieces = [*self.conditioning.basis(head.pieces), *blocks]
        return Matrix(pieces, points.size, problem.threads, self.group_term is not None)

    def places(self) -> Iterator[BlockPlace]:
        """Of each block in turn."""
        column = coordinate = self.conditioning.width
        lam = 0
        for j, (basis, blocks) in self.bases.items():
            for block in blocks:
                yield BlockPlace(
                    j,
                    basis,
                    block,
                    slice(column, column := column + block.width),
                    slice(coordinate, coordinate := coordinate + block.size),
                    slice(lam, lam := lam + len(block.penalties)),
                )

    @property
    def core_blocks(self) -> list[PenalizedBlock]:
        return [b for j, own in self.bases.items() if j != self.group_term for b in own.blocks]

    @property
    def core_size(self) -> int:
        """The number of coordinates outside the group."""
        return self.conditioning.width + sum(block.size for block in self.core_blocks)

    def column_map(self) -> _core.ColumnMap:
        """From the coordinates to the coefficients of the columns."""
        return _core.ColumnMap([self.conditioning.width, *(b.mapping for b in self.core_blocks)])

    def size_error(self) -> ValueError | None:
        """Why the model is too large to fit, if it is."""
        if self.core_size > MOST_COORDINATES:
            beside = "" if self.group_term is None else " beside its largest random effect"
            return ValueError(
                f"The model needs {self.core_size} coefficients{beside}, and the limit is "
                f"{MOST_COORDINATES}. Use fewer terms or levels, or cap the terms with knots=."
            )
        if self.group_term is None:
            return None
        (basis, (group,)), blocks = self.bases[self.group_term], self.core_blocks
        dense = len(self.conditioning.dense) + sum(b.width for b in blocks if b.knots)
        if dense * group.size <= _MOST_GROUP_SUMS:
            return None
        return ValueError(
            f"The {group.size} levels of {basis.label} times the {dense} columns of the lines and "
            f"smooth terms pass the limit of {_MOST_GROUP_SUMS:,}. Cap the terms with knots=."
        )


def group_term(layout: Layout) -> int | None:
    """The random effect whose sums are kept apart, so that its levels may be many.

    That takes a diagonal information, and smoothers that are all penalized. With a `lam` of 0,
    eliminating the levels would leave nothing of the intercept.
    """
    terms = layout.terms
    if layout.problem.coupling is not None or not all(
        term.smoother is None or term.smoother._is_penalized for term in terms
    ):
        return None
    levels = [t.random_levels if t.basis and t.basis.lam != (0,) else 0 for t in terms]
    return int(np.argmax(levels)) if max(levels, default=0) > MANY_LEVELS else None
