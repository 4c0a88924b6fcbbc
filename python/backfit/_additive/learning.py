"""From terms as written to terms that know the data."""

from __future__ import annotations

import numpy as np

from backfit._additive.model import ModelTerm, Problem
from backfit._additive.shapes import Shape, learn_shape
from backfit._data.parametric import NO_COLUMNS, Product, centred, learn_products
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._smoothers.base import Smoother, check_enough_sites
from backfit._smoothers.spline import Spline


def learn_terms(specs: tuple[Term, ...], problem: Problem, shrink: bool) -> tuple[ModelTerm, ...]:
    """Check the terms against the data, and learn their coding."""
    smoothers: dict[int, Smoother] = {}
    shapes: dict[int, Shape] = {}
    for j, spec in enumerate(specs):
        if spec.kind == "term":
            smoothers[j] = spec.settings["smoother"]
            if smoothers[j].select not in (None, problem.select):
                raise ValueError(
                    f"{spec.label}: all terms are chosen together, so give select= to the model."
                )
        elif spec.kind in ("s", "te", "re"):
            shape = learn_shape(spec, problem.points, shrink)
            if shape.is_plain:
                smoothers[j] = Spline(
                    df=shape.df and shape.df + 1, lam=shape.lam[0] if shape.lam else None
                )
            else:
                shapes[j] = shape
    with_columns = {
        j: Term("linear", spec.variables, text=spec.label) if j in smoothers else spec
        for j, spec in enumerate(specs)
        if j not in shapes
    }
    learned = learn_products(
        list(with_columns.values()), problem.has_intercept, problem.points, problem.prior
    )
    products = dict(zip(with_columns, learned, strict=True))
    if not problem.has_intercept:
        _check_has_level([specs[j].label for j in smoothers], learned, list(shapes.values()))
    for j, smoother in smoothers.items():
        products[j] = centred(products[j], problem.points, problem.prior)
        if smoother.df is not None:
            x = problem.points.numbers(specs[j].variables[0])
            check_enough_sites(specs[j].label, smoother.df, _distinct_up_to(x, smoother.df))
    return tuple(
        ModelTerm(spec.label, products.get(j, NO_COLUMNS), smoothers.get(j), shapes.get(j))
        for j, spec in enumerate(specs)
    )


def _check_has_level(plain: list[str], products: list[Product], shapes: list[Shape]) -> None:
    """Smooth terms are centred, so something else has to carry the level."""
    labels = plain + [shape.label for shape in shapes if shape.is_centred]
    has_level = any(product.is_partition for product in products)
    if labels and not (has_level or any(shape.xs and shape.groups for shape in shapes)):
        raise ValueError(f"{labels[0]} is centred, so the model needs an intercept or a factor.")


def _distinct_up_to(x: Floats, enough: float) -> int:
    for part in (x[: 8 * int(min(enough, len(x))) + 8], x):
        count = len(np.unique(part[~np.isnan(part)]))
        if count >= enough:
            break
    return count
