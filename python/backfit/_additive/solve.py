"""Sets up the core's scoring loop, and reads its result."""

from __future__ import annotations

import math

import numpy as np

from backfit import _core
from backfit._additive.links import Link
from backfit._additive.model import Curve, Layout, ModelTerm, Problem, Solution
from backfit._additive.terms import smoother_of
from backfit._data.conditioning import Conditioning, condition
from backfit._data.matrix import Matrix
from backfit._data.parametric import learn_products
from backfit._data.terms import Term
from backfit._data.types import Floats, inner, weighted_mean
from backfit._smoothers.base import Curves, Smoother, check_enough_sites

_MOST_STEPS = 100


def learn_terms(specs: tuple[Term, ...], problem: Problem) -> tuple[ModelTerm, ...]:
    """Check the terms against the data, and learn their coding."""
    smoothers = [smoother_of(spec) for spec in specs]
    lines = [
        Term("linear", s.variables, text=s.label) if m else s
        for s, m in zip(specs, smoothers, strict=True)
    ]
    products = learn_products(lines, problem.has_intercept, problem.points, problem.prior)
    terms = tuple(map(ModelTerm, (spec.label for spec in specs), products, smoothers))
    for term in terms:
        if term.smoother is None:
            continue
        if term.smoother._is_automatic:
            raise ValueError(
                f"{term.label} needs its smoothness: give df= or {term.smoother._parameter}=."
            )
        if term.smoother.df is not None:
            x, df = problem.points.numbers(term.variable), term.smoother.df
            check_enough_sites(term.label, df, _distinct_up_to(x, df))
    return terms


def _distinct_up_to(x: Floats, enough: float) -> int:
    for part in (x[: 8 * int(min(enough, len(x))) + 8], x):
        count = len(np.unique(part[~np.isnan(part)]))
        if count >= enough:
            break
    return count


def solve(problem: Problem, terms: tuple[ModelTerm, ...]) -> Solution:
    """Fit the terms by local scoring and backfitting."""
    layout, threads = Layout(problem, terms), problem.threads
    matrix = layout.matrix(problem.points)
    smooth = {j: term.smoother for j, term in enumerate(terms) if term.smoother is not None}

    # A smoother that is not given its line here makes up for it, so its slope is estimable.
    is_left_out = np.zeros(matrix.width, bool)
    for j in smooth:
        is_left_out[layout.spans[j]] = not layout.holds_line(terms[j])
    basis = condition(matrix, layout.centres, problem.prior, is_left_out)
    is_aliased = basis.is_aliased & ~is_left_out
    if smooth and not problem.is_modified:
        for j in smooth:
            is_left_out[layout.spans[j]] = True
        basis = condition(matrix, layout.centres, problem.prior, is_left_out)

    design = Matrix(basis.basis(matrix.pieces), matrix.size, threads)
    planned = {
        j: smoother._plan(
            problem.points.numbers(terms[j].variable), problem.prior, problem.df_rule, threads
        )
        for j, smoother in smooth.items()
    }
    result = _core.fit_additive(
        design.native(),
        [plan for _, plan in planned.values()],
        problem.y,
        problem.prior,
        problem.offset,
        *problem.family.native(),
        _start(problem, design, basis),
        problem.is_modified,
        1e-10 if matrix.size <= 2000 else 1e-7,
        _MOST_STEPS,
        threads,
    )
    coef, curves = basis.coefficients(result["coef"]), {}
    for (j, (smoother, _)), (x, w, values, slopes, lam) in zip(
        planned.items(), result["curves"], strict=True
    ):
        fixed: Smoother = smoother._with_parameter(lam) if smoother._is_penalized else smoother
        curves[j] = Curve(fixed, x, w, Curves(values[None], slopes[None]))
        if is_left_out[layout.spans[j].start]:
            curves[j] = _move_line(curves[j], layout, j, coef)
    keys = ("eta", "w", "residual", "deviance", "steps", "sweeps", "converged")
    return Solution(coef, is_aliased, curves, *(result[key] for key in keys))


def _move_line(curve: Curve, layout: Layout, j: int, coef: Floats) -> Curve:
    """Move the curve's straight line into `coef`, leaving the fit as it is."""
    column = layout.spans[j].start
    x = curve.x - layout.centres[column]
    spread = x - weighted_mean(x, curve.w)
    values, slopes = curve.shape
    squares = inner(curve.w * spread, spread) if x[-1] > x[0] else math.inf
    coef[column] = slope = inner(curve.w * spread, values[0]) / squares
    values = values - slope * x
    if layout.problem.has_intercept:
        level = weighted_mean(values[0], curve.w)
        coef[0], values = coef[0] + level, values - level
    return curve._replace(shape=Curves(values, slopes - slope))


def _start(problem: Problem, design: Matrix, basis: Conditioning) -> Floats:
    """Coefficients that give a constant inside the family's domain, as nearly as they can."""
    family, y, offset = problem.family, problem.y, problem.offset
    link = family.native()[0]
    mean = (
        float(y[0]) + weighted_mean(y - y[0], problem.prior)
        if family.is_least_squares
        else weighted_mean(y, problem.prior)
    )
    if isinstance(family.link, Link):
        family.link._check_at(mean)
    if problem.has_intercept:
        unit = np.eye(1, design.width)[0] / (1 if basis.rotation is None else basis.rotation[0, 0])
    else:
        unit = np.linalg.solve(design.gram(None), design.transposed_times(np.ones(len(y))))
    shifts = (
        [0.0]
        if offset is None
        else [weighted_mean(offset, problem.prior), offset.min(), offset.max()]
    )
    constant = np.ones(1) if problem.has_intercept and offset is None else design.times(unit)
    # The mean of y may lie on the edge of the domain, or outside that of the link.
    for guess in (mean, float(np.abs(y).mean()), 0.5):
        for shift in shifts:
            level = link.link(guess) - shift
            if not math.isfinite(level):
                continue
            eta = level * constant + (0 if offset is None else offset)
            if np.isfinite(family.deviances(y[: len(eta)], eta, 1)).all():
                return np.asarray(level * unit)
    raise ValueError(
        f"No constant is a valid start for the {family.name} family with the {family.link_name} "
        "link. Check the response and the offset, or use another link."
    )
