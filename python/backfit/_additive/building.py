"""From terms as written to terms that know the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._additive.model import ModelTerm, Problem
from backfit._additive.terms.basis import TermBasis
from backfit._additive.terms.functions import smoother_of
from backfit._additive.terms.kinds import BASES
from backfit._data.parametric import NO_COLUMNS, Product, centred, learn_products, side_by_side
from backfit._data.terms import Term
from backfit._smoothers.base import Smoother
from backfit._smoothers.spline import Spline


def check_terms(specs: tuple[Term, ...], has_intercept: bool, problem: Problem) -> None:
    """What can be refused before the data is seen."""
    if not (specs or has_intercept):
        raise ValueError("The model has no terms and no intercept.")
    if not (problem.is_modified or has_intercept):
        raise ValueError('backfitting="ordinary" centres the terms, so it needs an intercept.')


def build_terms(specs: tuple[Term, ...], problem: Problem, shrink: bool) -> tuple[ModelTerm, ...]:
    """Check the terms against the data, and learn their coding."""
    smoothers: dict[int, Smoother] = {}
    bases: dict[int, TermBasis] = {}
    for j, spec in enumerate(specs):
        if spec.kind in ("term", "lo"):
            smoothers[j] = _checked(smoother_of(spec), spec.label, problem)
        elif spec.kind in BASES:
            basis = BASES[spec.kind].learn(spec, problem.points, shrink)
            if basis.is_plain:
                smoothers[j] = Spline(
                    df=basis.df and basis.df + 1, lam=basis.lam[0] if basis.lam else None
                )
            else:
                bases[j] = basis
    with_columns = [
        (
            j,
            Term("linear", [variable], text=_line_label(spec, variable))
            if j in smoothers
            else spec,
        )
        for j, spec in enumerate(specs)
        if j not in bases
        for variable in (spec.variables if j in smoothers else (None,))
    ]
    learned = learn_products(
        [term for _, term in with_columns], problem.has_intercept, problem.points, problem.prior
    )
    if not problem.has_intercept:
        _check_has_level([specs[j].label for j in smoothers], learned, list(bases.values()))
    terms = []
    for j, spec in enumerate(specs):
        own = [product for (k, _), product in zip(with_columns, learned, strict=True) if k == j]
        if j in smoothers:
            own = [side_by_side([centred(line, problem.points, problem.prior) for line in own])]
        terms.append(
            ModelTerm(spec.label, own[0] if own else NO_COLUMNS, smoothers.get(j), bases.get(j))
        )
        if j in smoothers:
            _check_data(terms[j], smoothers[j], problem)
    return tuple(terms)


def _line_label(spec: Term, variable: Any) -> str:
    return spec.label if len(spec.variables) == 1 else f"{spec.label}[{variable.name}]"


def _checked(smoother: Smoother, label: str, problem: Problem) -> Smoother:
    if isinstance(smoother, Spline) and smoother.select not in (None, problem.select):
        raise ValueError(f"{label}: all splines are chosen together, so give select= to the model.")
    if smoother._needs_least_squares and not problem.family.is_least_squares:
        raise ValueError(f"{label} is for the Gaussian family with the identity link.")
    if smoother._needs_least_squares and problem.taper is not None:
        raise ValueError(f"{label} has its own rule for outliers or errors, so drop robust=True.")
    return smoother


def _check_data(term: ModelTerm, smoother: Smoother, problem: Problem) -> None:
    x = term.predictors(problem.points)
    if x.ndim == 2 and np.isnan(x).any(axis=1).all():
        raise ValueError(f"No row has all the predictors of {term.label}.")
    smoother._check_predictors(x, term.label)


def _check_has_level(plain: list[str], products: list[Product], bases: list[TermBasis]) -> None:
    """Smooth terms are centred, so something else has to carry the level."""
    labels = plain + [basis.label for basis in bases if basis.is_centred]
    has_level = any(product.is_partition for product in products)
    if labels and not (has_level or any(basis.xs and basis.groups for basis in bases)):
        raise ValueError(f"{labels[0]} is centred, so the model needs an intercept or a factor.")
