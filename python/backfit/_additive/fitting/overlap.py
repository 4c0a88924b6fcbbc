"""Terms that backfitting cannot tell apart, because each reproduces the same polynomial."""

from __future__ import annotations

import itertools

import numpy as np

from backfit._additive.model import Layout, ModelTerm
from backfit._data.conditioning import dependent_columns
from backfit._data.encoders import Levels
from backfit._data.matrix import Matrix
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._smoothers.kernel import Kernel
from backfit._smoothers.loess import Loess
from backfit._smoothers.metric import as_matrix


def check_overlap(layout: Layout) -> None:
    """Refuse a local polynomial whose curvature some other term can also fit without shrinkage.

    Shared lines are taken out of the smoothers, but a shared square would grow without bound in one
    term and cancel in the other.
    """
    terms, points = layout.terms, layout.problem.points
    if len(terms) < 2 or not any(_degree(term) > 1 for term in terms):
        return
    pieces = [*layout.matrix(points).pieces, *(p for t in terms for p in _product(t, points))]
    for term in (term for term in terms if _degree(term) > 1):
        powers = _powers(term, points)
        pieces = [*pieces, *powers]
        gram = Matrix([np.ones(points.size), *pieces], points.size, 1).gram(None)
        if dependent_columns(gram)[len(gram) - len(powers) :].any():
            raise ValueError(
                f"{term.label} and other terms can fit the same square or product of its "
                "predictors, so backfitting cannot separate them. Drop the other terms in those "
                "predictors, or use degree=1."
            )


def _degree(term: ModelTerm) -> int:
    return term.smoother.degree if isinstance(term.smoother, Loess | Kernel) else 0


def _scaled(x: Floats) -> Floats:
    """One row for each predictor, centred and within 1. Missing values are at the centre."""
    x = np.nan_to_num(x - np.nanmean(x, axis=0)).T
    return np.asarray(x / np.abs(x).max(axis=1, keepdims=True).clip(1e-300))


def _product(term: ModelTerm, points: Points) -> list[Floats]:
    """The product that a tensor surface or a varying coefficient leaves unpenalized."""
    if (
        term.basis is None
        or len(term.encoders) < 2
        or any(isinstance(e, Levels) for e in term.encoders)
    ):
        return []
    return [a * b for a, b in itertools.combinations(_scaled(term.predictors(points)), 2)]


def _powers(term: ModelTerm, points: Points) -> list[Floats]:
    """The monomials above the plane, less those that so few distinct values make redundant."""
    x = _scaled(as_matrix(term.predictors(points)))
    columns = [
        np.prod(x[list(factors)], axis=0)
        for degree in range(_degree(term) + 1)
        for factors in itertools.combinations_with_replacement(range(len(x)), degree)
    ]
    is_redundant = dependent_columns(Matrix(columns, points.size, 1).gram(None))
    return [columns[k] for k in range(1 + len(x), len(columns)) if not is_redundant[k]]
