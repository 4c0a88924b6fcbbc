"""Bases for penalized terms, in coordinates where every penalty is diagonal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.cubic import diagonalize, integral_root, line_coefficients
from backfit._additive.histogram import Histogram
from backfit._additive.monotone import fill_gaps
from backfit._additive.shapes import Shape
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats
from backfit._data.variables import Points


class Unit(NamedTuple):
    """One curve, surface or set of random effects.

    Its coordinates are `constants` constant columns, `lines` (bi)linear ones, and the rough ones.
    """

    knots: tuple[Floats, ...]
    transform: Floats  # from the coordinates to the coefficients of the B-splines or indicators
    penalties: Floats  # one diagonal for each smoothing parameter; that of `shrink` is last
    reference: Floats  # a weight for each of them that depends on x alone; 0 for that of `shrink`
    constants: int = 0
    lines: int = 0
    bins: tuple[Floats, Floats, Floats] | None = None  # x, w and the diagonal of their Gram matrix

    @property
    def roughness(self) -> Floats:
        """The diagonal of the reference penalty."""
        return self.reference @ self.penalties

    def missed_df(self, lam: float, mass: float) -> float:
        """How much more trace the spline has with all knots, when its weights sum to `mass`."""
        if self.bins is None:
            return 0.0
        x, w, gram = self.bins
        lam = lam * float(w.sum()) / mass
        kept = np.sum(gram / (gram + lam * self.penalties[0, self.constants + self.lines :]))
        return max(_core.spline_df(x, w, lam) - 2 - float(kept), 0.0)


class Basis(NamedTuple):
    """The units of one term: one for each level of a `by` factor, else one."""

    shape: Shape
    units: tuple[Unit, ...]

    def block(self, points: Points) -> Block:
        """The B-splines or indicators."""
        shape = self.shape
        xs = [shape.predictor(points, k) for k in range(len(shape.xs))]
        margins = tuple(pair for unit in self.units for pair in zip(unit.knots, xs, strict=True))
        if shape.groups is None:
            return Block(shape.multiplier(points), margins=margins)
        return Block(None, shape.groups.codes(points), len(shape.groups.levels), margins)

    def transform(self) -> Floats:
        """Of all the units."""
        return block_diagonal([unit.transform for unit in self.units])


def block_diagonal(blocks: list[Floats]) -> Floats:
    """Matrices along a diagonal."""
    out = np.zeros((sum(len(b) for b in blocks), sum(b.shape[1] for b in blocks)))
    row = column = 0
    for block in blocks:
        out[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return out


def choose_knots(shape: Shape, bins: Histogram, count: int | None) -> Floats:
    """Knots less the origin of the bins: the user's, `count` of them, or (None) all there are."""
    low, high = (0.0, bins.span) if shape.period is None else np.subtract(shape.period, bins.origin)
    if high <= low:
        return np.array([0, max(abs(bins.origin), 1.0)])
    if isinstance(shape.knots, list):
        given = np.subtract(shape.knots, bins.origin)
        inside = given[(given > low) & (given < high)]
        return np.unique([low, *inside, high])
    if shape.period is None:
        x, w = np.concatenate([[low], bins.x[1:-1], [high]]), bins.w
    else:  # The ends of the period are one point, which the data may not reach.
        is_inside = bins.x > low
        x, edge = np.concatenate([[low], bins.x[is_inside], [high]]), bins.w[:1]
        w = np.concatenate([edge, bins.w[is_inside], edge])
    return _core.place_knots(
        x, w if len(w) > 1 else np.ones(2), len(x) if count is None else count, len(shape.xs) == 2
    )


def curve_unit(shape: Shape, bins: Histogram, count: int | None) -> Unit:
    """A spline whose rough part is orthogonal to its line under the weights of the bins."""
    knots = (choose_knots(shape, bins, count) + bins.origin) - bins.origin
    knots = np.unique(knots)
    if shape.direction and shape.knots is None:
        knots = np.unique((fill_gaps(knots) + bins.origin) - bins.origin)
    has_constant = shape.by is not None or shape.groups is not None
    line, root = line_coefficients(knots), integral_root(knots, 2)
    gram = Matrix([Block(margins=((knots, bins.x),))], len(bins.x), 1).gram(bins.w)
    mass, free = float(bins.w.sum()) or 1.0, [line[:, :1]] * has_constant
    has_line = len(bins.x) > 1 and shape.period is None
    if has_line:
        centred = line[:, 1] - (gram @ line[:, 1]).sum() / mass
        free.append(centred[:, None] / np.sqrt(centred @ gram @ centred / mass))
    rough: Floats = np.empty((len(line), 0))
    penalty: Floats = np.empty(0)
    if len(bins.x) > 1 + has_line:
        constraints = gram @ line[:, : 1 + has_line]
        if shape.period is not None:
            ends = [_core.cubic_basis(knots, knots[[0, -1]], order) for order in range(3)]
            constraints = np.column_stack([constraints, *(end[0] - end[1] for end in ends)])
        rough, penalty = diagonalize(gram, root, constraints)
    if shape.rank is not None:  # The smoothest come first, and last any that no row can see.
        kept = min(shape.rank, len(bins.x) - 1) - has_line
        rough, penalty = rough[:, :kept], penalty[:kept]
    transform = np.hstack([*free, rough])
    penalties = np.concatenate([np.zeros(len(free)), penalty])[None]
    unit = Unit(
        (knots + bins.origin,), transform, penalties, np.ones(1), int(has_constant), int(has_line)
    )
    if shape.can_be_exact and shape.rank is None and has_line and len(knots) < len(bins.x):
        unit = unit._replace(bins=(bins.x, bins.w, np.einsum("ij,ij->j", rough, gram @ rough)))
    return _with_shrinkage(unit, shape)


def surface_unit(shape: Shape, bins: list[Histogram], counts: list[int]) -> Unit:
    """The product of two bases that are orthonormal over their ranges."""
    knots, bases, penalties = [], [], []
    for own, count in zip(bins, counts, strict=True):
        placed = np.unique(choose_knots(shape, own, count) + own.origin)
        mass_root = integral_root(placed, 0)
        mass, line = mass_root.T @ mass_root, line_coefficients(placed)
        line[:, 1] -= (mass @ line[:, 1]).sum() / mass.sum()
        rough, penalty = diagonalize(mass, integral_root(placed, 2), mass @ line)
        # A margin with one or two values can show no more than a constant or a line.
        kept = len(own.x) if len(own.x) < 3 else None
        basis = np.hstack([line, rough])[:, : kept or len(mass)]
        sizes = np.einsum("ij,ij->j", basis, mass @ basis)
        knots.append(placed)
        bases.append(basis / np.sqrt(sizes))
        penalties.append(np.append([0, 0], penalty)[: len(sizes)] / sizes)
    both = np.array([grid.ravel() for grid in np.meshgrid(*penalties, indexing="ij")])
    order = np.argsort(both.any(axis=0), kind="stable")[1:]  # the bilinear part first, no constant
    transform = np.kron(*bases)[:, order] / abs(bases[0][0, 0] * bases[1][0, 0])
    both = both[:, order] / (bases[0][0, 0] * bases[1][0, 0]) ** 2
    reference = np.array([(placed[-1] - placed[0]) ** 4 for placed in knots])
    unit = Unit(tuple(knots), transform, both, reference, 0, int((~both.any(axis=0)).sum()))
    return _with_shrinkage(unit, shape)


def random_unit(levels: int) -> Unit:
    """Indicators with a ridge penalty."""
    return Unit((), np.eye(levels), np.ones((1, levels)), np.ones(1))


def _with_shrinkage(unit: Unit, shape: Shape) -> Unit:
    """Add a penalty on the part that the others leave free (Marra and Wood 2011)."""
    if not shape.shrinks:
        return unit
    extra = np.zeros(unit.transform.shape[1])
    extra[unit.constants if shape.by is None else 0 : unit.constants + unit.lines] = 1
    return unit._replace(
        penalties=np.vstack([unit.penalties, extra]), reference=np.append(unit.reference, 0)
    )
