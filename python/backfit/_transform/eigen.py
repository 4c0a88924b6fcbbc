"""The leading eigenvectors of S R, where S smooths against the response and R is the model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._additive import Layout
from backfit._data.encoders import Levels
from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._inference.quadratic import precision_of
from backfit._smoothers.spans import SplineSpan
from backfit._transform.regression import Held, is_small
from backfit._transform.sides import BasisSide, Side, Step
from backfit._transform.task import Task

_FEW_COLUMNS = 32  # Fitting each of these costs about as much as a search of a subspace.
_MOST_STEPS = 60
_PILOT_COLUMNS = 600


class Spectrum(NamedTuple):
    """Eigenvalues from the largest, without the 1 of the constant, and their vectors as rows."""

    values: Floats
    vectors: list[Floats]
    has_converged: bool = True
    products: Floats | None = None  # B'W R B less the constant's part, if it was formed
    is_reduced: bool = False  # whether a basis stood in for S


def leading(task: Task, side: Side, held: Held, theta: Floats, count: int) -> Spectrum:
    """The first `count` eigenpairs; eigenvalues beyond the rank are 0. `theta` is a guess."""
    if side.is_low_rank or (held.has_basis and not is_small(task)):
        basis, middle = side.reduced()
        if held.has_basis or basis.width <= _FEW_COLUMNS:
            products = _centred(task, basis, held.products(basis))
            values, vectors = _sorted_eig(middle @ products, count)
            rows = [basis.times(np.ascontiguousarray(c)) for c in vectors]
            return Spectrum(values, rows, True, products, not side.is_low_rank)
    return _by_subspace(task, side, held, theta, count)


def _centred(task: Task, basis: Matrix, products: Floats) -> Floats:
    sums = basis.transposed_times(task.w)
    return products - np.outer(sums, sums / task.w.sum())


def _sorted_eig(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Smoothers that are not symmetric may give complex pairs, of which the real part is kept."""
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(-values.real, kind="stable")[:count]
    kept = np.where(values.real[order] > 1e-11, values.real[order], 0)
    return np.pad(kept, (0, count - len(order))), vectors.real.T[order]


def _by_subspace(task: Task, side: Side, held: Held, theta: Floats, count: int) -> Spectrum:
    """Rayleigh-Ritz on a subspace that grows by the residuals, as in Arnoldi's method."""
    share, rng = task.w / task.w.sum(), np.random.default_rng(0)
    distinct, site = np.unique(task.y, return_inverse=True)
    axes, images = [np.ones(len(share))], list[Floats]()
    # Random functions of y reach the solutions to which the guess is orthogonal.
    fresh = [theta, *rng.standard_normal((count, len(distinct))).cumsum(axis=1)[:, site]]
    tight = 1e-8 if len(share) <= 2000 else 1e-6
    is_linear = held.is_linear and side.is_linear
    # The last pair only supplies its eigenvalue.
    tolerance = np.append(np.full(count - 1, tight), 1e-5) if is_linear else np.full(count, 3e-3)
    for _ in range(_MOST_STEPS if is_linear else 10):
        before = len(images)
        for v in fresh:
            size, known = task.mean(v * v) ** 0.5, np.array(axes)
            for _ in range(2):
                v = v - (known @ (share * v)) @ known
            if (rest := task.mean(v * v) ** 0.5) > 1e-7 * size:
                axes.append(v / rest)
                image = side.linear_smooth(held.linear_fit(axes[-1]))
                images.append(image - task.mean(image))
        known, mapped = np.array(axes[1:]), np.array(images)
        values, mix = _sorted_eig((known * share) @ mapped.T, count)
        vectors = mix @ known
        misses = mix @ mapped - values[: len(mix), None] * vectors
        is_open = np.sqrt(misses**2 @ share) > tolerance[: len(mix)]
        if not is_open.any() or len(images) == before:
            break
        fresh = list(misses[is_open])
    return Spectrum(values, list(vectors), not (is_linear and is_open[: count - 1].any()))


def pilot(task: Task, side: BasisSide) -> Step:
    """A start for automatic smoothing, which could not leave a solution that it had smoothed for.

    It is the first canonical variate against rough cubics in the predictors, if that beats the
    normal scores by more than chance would, and otherwise those scores.
    """
    problem, start = task.problem, side.start
    points, size = problem.points, float(task.counts.sum())
    pieces = Layout(problem, task.terms).matrix(points).pieces
    smooth = [t for t in task.terms if t.smoother is not None or t.basis is not None]
    variables = [e.variable for t in smooth for e in t.encoders if not isinstance(e, Levels)]
    variables = list(dict.fromkeys(variables))
    count = max(int(min(size**0.5 / 8, 24, _PILOT_COLUMNS / (len(variables) + 1) - 4)), 2)
    for variable in variables:
        x = points.numbers(variable)
        low, high = points.extremes(variable)
        if low < high:
            knots = np.linspace(low, high, count)
            pieces.append(SplineSpan((knots,)).piece(x))
    joint, own = Matrix([*pieces, *side.basis.pieces], len(task.y), problem.threads), side.basis
    if joint.width - own.width > min(size / 3, _PILOT_COLUMNS):
        return start
    gram = joint.gram(problem.prior)[: -own.width]
    cross = gram[:, -own.width :]
    products = _centred(task, own, cross.T @ precision_of(gram[:, : -own.width]) @ cross)
    total, middle = _centred(task, own, side.gram), side.reduced()[1]
    best = _sorted_eig(middle @ products, 1)[1][0]
    plain = precision_of(side.gram) @ own.transposed_times(task.w * task.standardized(start.theta))
    if not best @ total @ best > 1e-9 * (best @ side.gram @ best):
        return start
    new, old = (max(1 - (c @ products @ c) / (c @ total @ c), 1e-9) for c in (best, plain))
    chance = (len(cross) ** 0.5 + side.df**0.5) ** 2
    if size * np.log(old / new) <= chance:
        return start
    for _ in range(2):
        side.tune_to_sums(products @ best, float(best @ products @ best))
        best = _sorted_eig(side.reduced()[1] @ products, 1)[1][0]
    return side.of(best)
