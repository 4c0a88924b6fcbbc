"""Converters for the records that only format version 1 wrote. Each takes the stored fields."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._additive import (
    BasisEstimate,
    CurveBasis,
    FinalSums,
    PenalizedBlock,
    RandomEffectBasis,
    SmootherEstimate,
    Solution,
    SurfaceBasis,
    TermBasis,
)
from backfit._data.types import Floats
from backfit._gam.rowless import RowlessState
from backfit._gam.totals import TermTotals, Totals


def term_basis(**fields: Any) -> TermBasis:
    """One record served all kinds, which the number of predictors told apart."""
    if len(fields["xs"]) == 1:
        return CurveBasis(**fields)
    shared = {name: fields[name] for name in ("label", "xs", "groups", "by", "df", "lam")}
    if not fields["xs"]:
        return RandomEffectBasis(**shared)
    return SurfaceBasis(**shared, shrinks=fields["shrinks"], knots=fields["knots"])


def blocks(shape: TermBasis, units: tuple[PenalizedBlock, ...]) -> tuple[PenalizedBlock, ...]:
    """Random effects held an identity matrix."""
    return tuple(unit._replace(transform=None) if shape.is_random else unit for unit in units)


def basis_estimate(basis: Any, grams: Any, theta: Floats, **rest: Any) -> BasisEstimate:
    """Only the names differ."""
    return BasisEstimate(blocks=basis, squares=grams, coordinates=theta, **rest)


def curve_estimate(df: float | None, **fields: Any) -> SmootherEstimate | BasisEstimate:
    """With `df`, it was a spline on few knots, held as its values and slopes there."""
    curve = SmootherEstimate(**fields)
    if df is None:
        return curve
    knots, values, slopes = curve.x, curve.shape.values[0], np.asarray(curve.shape.state)[0]
    gaps = np.diff(knots)[[0, -1]]
    ends = gaps[:, None] * _core.cubic_basis(knots, knots[[0, -1]], 1)
    conditions = np.vstack([_core.cubic_basis(knots, knots, 0), ends])
    coefficients = np.linalg.solve(conditions, np.append(values, gaps * slopes[[0, -1]]))
    # Any weights give coordinates with a diagonal penalty, which is all that inference needs.
    transform, penalty, squares = _core.curve_coordinates(
        knots, knots, np.ones(len(knots)), False, False, 1
    )
    return BasisEstimate(
        (PenalizedBlock((knots,), transform, penalty[None], np.ones(1), lines=1),),
        (coefficients,),
        (np.array([curve.smoother._value]),),
        (df,),
        (squares,),
        np.ones(len(penalty), bool),
        np.zeros(len(penalty)),
        curve.fill,
    )


def solution(curves: dict[int, Any], expansions: dict[int, Any], **rest: Any) -> Solution:
    """Splines on few knots stood among the backfitted curves."""
    every = sorted((curves | expansions).items(), key=lambda entry: entry[0])
    return Solution(
        curves={j: own for j, own in every if isinstance(own, SmootherEstimate)},
        bases={j: own for j, own in every if isinstance(own, BasisEstimate)},
        **rest,
    )


def term_totals(gram: Floats, **rest: Any) -> TermTotals:
    """The Gram matrix of a term only repeated part of the model's."""
    return TermTotals(**rest)


class _TotalsWithSums(NamedTuple):
    totals: Totals
    sums: FinalSums


def totals(conditioning: Any, gram: Floats, score: Floats, **rest: Any) -> _TotalsWithSums:
    """They held the cross-products, which now belong to the solution."""
    return _TotalsWithSums(Totals(**rest), FinalSums(conditioning, True, gram, score))


def rowless_state(model: Any, totals: _TotalsWithSums) -> RowlessState:
    """Hands those cross-products on."""
    summed = model.solution._replace(sums=totals.sums)
    return RowlessState(model._replace(solution=summed), totals.totals)
