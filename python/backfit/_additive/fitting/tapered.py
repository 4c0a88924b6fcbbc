"""Resistant fits by a tapered deviance (Hastie and Tibshirani 1990, section 9.2)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._additive.fitting.refits import with_chosen_smoothing
from backfit._additive.fitting.route_choice import solve
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import Layout, ModelTerm, Problem
from backfit._additive.solution import Solution
from backfit._data.types import Flags, Floats, inner
from backfit._data.warnings import ConvergenceWarning, FitWarning
from backfit._families.distribution import resolve_family
from backfit._inference.scale import bulk_of, counted_rows
from backfit._smoothers.base import EXACT_ROWS

_NORMAL_MEDIAN = 0.6744897501960817
_MOST_ROUNDS, _PLAIN_ROUNDS, _CHOICES = 70, 20, 3


class _Judged(NamedTuple):
    """What the taper makes of the rows at some fit."""

    sizes: Floats  # the roots of the deviances
    shares: Floats
    squares: float  # the mean square of the tapered Pearson residuals
    slope: float  # their mean derivative

    @classmethod
    def of(cls, problem: Problem, eta: Floats, cut: float) -> _Judged:
        family, y, prior = problem.family, problem.y, 1 if problem.prior is None else problem.prior
        mean, rest, _ = family.inverse(eta, problem.threads)
        variance, deviances = family.native()[1].evaluate(y, mean, rest)
        sizes, pearson = np.sqrt(prior * deviances.clip(0)), prior * (y - mean) ** 2 / variance
        outer = sizes.clip(cut)
        shares, rows = cut / outer, _counted(problem)
        slopes = np.where(sizes > cut, shares * (1 - pearson / outer**2), 1)[rows]
        return cls(
            sizes, shares, float((shares**2 * pearson)[rows].mean()), max(slopes.mean(), 0.1)
        )


class _ScaleSearch:
    """For when taking the wanted scale only creeps or cycles: longer strides, then bisection."""

    def __init__(self) -> None:
        self._low, self._high, self._stride = 0.0, math.inf, 1.0

    def after(self, sigma: float, wanted: float) -> float:
        if wanted > sigma:
            self._low = sigma
        else:
            self._high = sigma
        if self._low > 0 and self._high < math.inf:
            return (self._low + self._high) / 2
        self._stride *= 2
        step = math.log(wanted / sigma)
        return sigma * math.exp(step * min(self._stride, max(0.5 / abs(step), 1)))


def _counted(problem: Problem) -> slice | Flags:
    return slice(None) if problem.prior is None else counted_rows(problem.prior)


def solve_tapered(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress) -> Solution:
    """Scoring tapers at a fixed scale and smoothness, which are taken anew until they settle."""
    taper, known = problem.taper, problem.family.dispersion
    assert taper is not None
    own, level = _centred(problem, terms)
    sigma = taper.sigma or (known and math.sqrt(known)) or _first_scale(own)
    floor, tolerance = 1e-12 * sigma, 1e-7 if len(own.y) <= EXACT_ROWS else 0.3 / len(own.y) ** 0.5
    held, choices = terms, _CHOICES * any(term.is_automatic for term in terms)
    doubts: tuple[FitWarning, ...] = ()
    if choices:
        solution = solve(own._replace(cut=taper.cut * sigma, has_intercept=True), (), progress)
        judged = _Judged.of(own, solution.eta, taper.cut * sigma)
    search = _ScaleSearch()
    for rounds in range(_MOST_ROUNDS):
        if choices > 0:
            held, doubts = _chosen(own, terms, solution.with_equal_shares(judged.shares), progress)
        solution = solve(own._replace(cut=taper.cut * sigma), held, progress)
        judged = _Judged.of(own, solution.eta, taper.cut * sigma)
        wanted = sigma if taper.sigma or known else _scale(own, judged.sizes)
        # The last choice of smoothness waits until the scale is nearly right.
        is_scale_near = abs(wanted / sigma - 1) < 0.1 or rounds >= _PLAIN_ROUNDS - 1
        if choices > 1 or is_scale_near:
            choices -= 1
        if wanted <= floor or (choices <= 0 and abs(wanted / sigma - 1) <= tolerance):
            break
        sigma = wanted if rounds < _PLAIN_ROUNDS else search.after(sigma, wanted)
    else:
        doubts += (ConvergenceWarning("The robust scale did not settle. Give sigma=."),)
    coef, eta = solution.coef.copy(), solution.eta + level
    Layout(problem, terms).move_level(level, coef)
    return solution._replace(
        coef=coef,
        eta=eta,
        deviance=inner(judged.sizes, judged.sizes),
        pearson=len(eta)
        * judged.squares
        / judged.slope**2
        * float(judged.shares[_counted(own)].mean()),
        tapered=(sigma, judged.shares),
        doubts=solution.doubts + doubts,
    )


def _chosen(
    problem: Problem, terms: tuple[ModelTerm, ...], pseudo: Solution, progress: Progress
) -> tuple[tuple[ModelTerm, ...], tuple[FitWarning, ...]]:
    """The terms with the smoothness that suits the pseudo-values."""
    family = resolve_family("gaussian", None)._replace(dispersion=problem.family.dispersion)
    y = pseudo.eta + pseudo.residual
    found = solve(problem._replace(y=y, prior=pseudo.w, family=family), terms, progress)
    return with_chosen_smoothing(terms, found), found.doubts


def _centred(problem: Problem, terms: tuple[ModelTerm, ...]) -> tuple[Problem, float]:
    """Scoring judges its steps beside the size of eta, so a large level is taken out."""
    if not problem.family.is_least_squares:
        return problem, 0.0
    layout = Layout(problem, terms)
    middle = bulk_of(problem.y if problem.offset is None else problem.y - problem.offset)[0]
    level = layout.move_level(middle, np.zeros(len(layout.centres)))
    return problem._replace(y=problem.y - level), level


def _first_scale(problem: Problem) -> float:
    """That of a constant fit at the median, or if most rows lie there, of the others."""
    family, y = problem.family, problem.y
    if family.is_least_squares and problem.offset is not None:
        y = y - problem.offset
    middle = float(np.median(y))
    mean = np.full(len(y), middle if middle or family.has_constant_variance else y.mean())
    deviances = family.native()[1].evaluate(y, mean, 1 - mean)[1]
    sizes = np.sqrt(
        np.nan_to_num(deviances).clip(0) * (1 if problem.prior is None else problem.prior)
    )
    return _scale(problem, sizes) or float(sizes.mean()) or 1e-150


def _scale(problem: Problem, sizes: Floats) -> float:
    return float(np.median(sizes[_counted(problem)])) / _NORMAL_MEDIAN
