"""Estimates a link together with the terms (Hastie and Tibshirani 1990, section 6.12)."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from backfit._additive.effects import Effects
from backfit._additive.link_families import AsymmetricLink, Bend, PowerLink, SmoothLink
from backfit._additive.model import Layout, ModelTerm, Problem, Solution
from backfit._additive.refits import at_fixed_smoothing
from backfit._additive.scoring import Progress
from backfit._additive.solve import solve
from backfit._data.encoders import Levels
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning, ConvergenceWarning, FitWarning
from backfit._smoothers.spline import Spline

_ROUNDS = 2  # of choosing the smoothness and then the link
_SCAN, _MOST_STEPS = 6, 50
_LEAST_POWER = 1e-3  # A smaller one is 0, as mu^power would lose the digits of mu.
_SLOPE_VARIANCE = 9.0  # of a weak prior on each log slope, which keeps it finite


class Profile(NamedTuple):
    """The model under any link, with the smoothness of a pilot fit."""

    problem: Problem
    terms: tuple[ModelTerm, ...]
    eta: Floats  # of the pilot
    dispersion: float

    @classmethod
    def of(cls, problem: Problem, terms: tuple[ModelTerm, ...], pilot: Solution) -> Profile:
        """Splines keep their df, since the scale of their lam goes with the link."""
        dfs, held = (
            Effects(Layout(problem, terms), pilot).dfs,
            list(at_fixed_smoothing(terms, pilot)),
        )
        for j, curve in pilot.curves.items():
            if curve.is_spline and dfs[j] > 0.5:
                held[j] = terms[j]._replace(smoother=Spline(df=max(dfs[j] + 1, 2)))
            elif not terms[j].is_automatic:
                held[j] = terms[j]
        pearson = inner(pilot.w * pilot.residual, pilot.residual)
        dispersion = pilot.family.dispersion or pearson / max(len(pilot.w) - 2 - sum(dfs), 1)
        own = problem._replace(family=pilot.family._replace(estimates_shape=False))
        return cls(own, tuple(held), pilot.eta, dispersion)

    def fit(self, link: Any, progress: Progress = None) -> Solution | None:
        """None if the link does not suit the data."""
        problem = self.problem._replace(family=self.problem.family._replace(link=link))
        try:
            found = solve(problem, self._terms_for(link), progress)
        except ValueError:
            return None
        return found if found.converged else None

    def deviance(self, link: Any, progress: Progress = None) -> float:
        found = self.fit(link, progress)
        return math.inf if found is None else found.deviance

    def _terms_for(self, link: Any) -> tuple[ModelTerm, ...]:
        """Other penalties follow the mean working weight at the pilot's means."""
        family, eta = self.problem.family, self.eta[:: len(self.eta) // 200 + 1]
        if not any(map(_has_lam, self.terms)):
            return self.terms
        other, (mean, rest, slope) = family._replace(link=link), family.inverse(eta, 1)
        native, variance = other.native()
        moved = other.inverse(np.array([native.link(m) for m in mean.tolist()]), 1)[2]
        spread = variance.evaluate(mean, mean, rest)[0]
        factor = float(np.nansum(moved**2 / spread) / np.sum(slope**2 / spread))
        return tuple(_scaled(term, factor) for term in self.terms)


def _scaled(term: ModelTerm, factor: float) -> ModelTerm:
    if term.shape is not None and term.shape.lam is not None:
        return term._replace(
            shape=term.shape._replace(lam=tuple(factor * v for v in term.shape.lam))
        )
    if term.smoother is None or not _has_lam(term):
        return term
    return term._replace(smoother=term.smoother._with_parameter(factor * term.smoother._value))


def _has_lam(term: ModelTerm) -> bool:
    if term.smoother is None:
        return term.shape is not None and term.shape.lam is not None
    return term.smoother._parameter == "lam" and term.smoother._is_fixed


class LinkSearch(NamedTuple):
    """What an estimated link rests on."""

    profile: Profile
    deviance: float  # of the profile at the estimate
    reference: Any  # the usual link among those that were tried
    df: int
    dispersion: float  # at the estimate


def is_free(link: Any) -> bool:
    """Whether it is to be estimated."""
    return isinstance(link, SmoothLink) or (
        isinstance(link, PowerLink | AsymmetricLink) and link.power is None
    )


def check_free_link(problem: Problem, terms: tuple[ModelTerm, ...]) -> None:
    """Refuse a model in which the link means nothing, or changes what was given."""
    if problem.offset is not None or not problem.has_intercept:
        raise ValueError("To estimate a link, the model needs an intercept and no offset.")
    if problem.taper is not None:
        raise ValueError(
            "A link cannot be estimated in a robust fit. Estimate it first, and give it."
        )
    for term in terms:
        own = term.smoother
        if _has_lam(term):
            raise ValueError(
                f"{term.label}: the scale of lam goes with the link, so give df instead."
            )
        if own is not None and own._needs_least_squares:
            raise ValueError(f"{term.label} is for the Gaussian family with the identity link.")
    first = terms[0] if len(terms) == 1 else None
    if not terms or (
        first
        and (first.smoother or first.shape or all(isinstance(e, Levels) for e in first.encoders))
    ):
        raise ValueError(
            "One smooth term or factor fits alike under every link. To estimate the link, the "
            "model needs two terms, or a line."
        )


def solve_with_link(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress) -> Solution:
    """`problem.free_link` says which links to try. The last fit chooses its own smoothness."""
    asked, family = problem.free_link, problem.family
    if isinstance(asked, SmoothLink):
        default = "logit" if family.is_binomial else "identity" if family.variance == 0 else "log"
        reference: Any = asked.base or default
    else:
        reference = type(asked)(1.0 if family.variance == 0 else asked._start)

    def at(link: Any) -> Solution:
        return solve(problem._replace(family=family._replace(link=link)), terms, progress)

    link, solution = reference, at(reference)
    if not solution.converged:
        text = f"The link was not estimated, since the fit fails at {solution.family.link_name}."
        return solution._replace(doubts=(*solution.doubts, ConvergenceWarning(text)))
    is_chosen = family.estimates_shape or any(term.is_automatic for term in terms)
    for _ in range(_ROUNDS if is_chosen else 1):
        profile = Profile.of(problem, terms, solution)
        if isinstance(asked, SmoothLink):
            link, deviance, doubts = _best_bend(profile, link, asked.df, progress)
        else:
            link, deviance, doubts = _best_power(profile, link, progress)
        solution = at(link)
    df = len(link.knots) - 1 if isinstance(link, Bend) else 1
    search = LinkSearch(
        profile, deviance, reference, df, Profile.of(problem, terms, solution).dispersion
    )
    return solution._replace(doubts=solution.doubts + doubts, link_search=search)


def with_power(link: Any, power: float) -> Any:
    """Another link of the same family."""
    return type(link)(float(power) if abs(power) >= _LEAST_POWER else 0.0)


def _best_power(
    profile: Profile, start: Any, progress: Progress
) -> tuple[Any, float, tuple[FitWarning, ...]]:
    from scipy.optimize import minimize_scalar

    known: dict[float, float] = {}

    def deviance(power: float) -> float:
        link = with_power(start, power)
        if link.power not in known:
            known[link.power] = profile.deviance(link, progress)
        return min(known[link.power], 1e3 * known[start.power])

    deviance(start.power)
    grid = np.union1d(np.linspace(start._bounds[0], start._bounds[1], _SCAN), start.power)
    k = int(np.searchsorted(grid, start.power))
    while (
        best := min(
            range(max(k - 1, 0), min(k + 2, len(grid))), key=lambda m: (deviance(grid[m]), m != k)
        )
    ) != k:
        k = best
    ends = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    minimize_scalar(deviance, bounds=ends, options={"xatol": 1e-4})
    power = min(known, key=known.__getitem__)
    is_walled = any(math.isinf(value) and abs(at - power) < 1e-2 for at, value in known.items())
    is_at_bound = is_walled or min(abs(power - end) for end in start._bounds if end) < 1e-2
    text = f"The power of the link ran to {power:.3g}, the end of what can be fitted."
    return with_power(start, power), known[power], (BoundaryWarning(text),) * is_at_bound


def _best_bend(
    profile: Profile, start: str | Bend, df: int, progress: Progress
) -> tuple[Bend, float, tuple[FitWarning, ...]]:
    """Gauss-Newton steps on the log slopes, whose mean stays 0 to fix the scale of eta."""
    bend = start if isinstance(start, Bend) else _straight(start, profile.eta, df)
    solution, free = (
        profile.fit(bend, progress),
        np.linalg.svd(np.ones((1, len(bend.knots))))[2][1:],
    )
    layout, known = Layout(profile.problem, profile.terms), profile.problem.family.dispersion
    visited: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_STEPS if solution is not None else 0):
        assert solution is not None
        a, w, residual = np.array(bend.log_slopes), solution.w, solution.residual
        dispersion = known or inner(w * residual, residual) / len(w)
        ridge = dispersion / _SLOPE_VARIANCE + 1e-300
        z = np.array([_tangent(bend, direction, solution.eta) for direction in free])
        rough = w * (z - Effects(layout, solution).operator.responses(z, None)[0])
        score = z @ (w * residual) - ridge * free @ a
        visited.append((free @ a, score))
        step = np.linalg.solve(_curvature(rough @ z.T + ridge * np.eye(len(z)), visited), score)
        if step @ score <= 1e-5 * dispersion + 1e-24 * inner(w * solution.eta, solution.eta):
            return bend, solution.deviance, ()
        # The terms keep their df and not their lam, so a true step may lose a little.
        allowed = solution.deviance + ridge * a @ a + 0.5 * dispersion
        for share in min(1, 1 / np.abs(step).max()) / 2.0 ** np.arange(8):
            moved = a + share * step @ free
            trial = bend._replace(log_slopes=tuple(moved.tolist()))
            found = profile.fit(trial, progress)
            if found is not None and found.deviance + ridge * moved @ moved <= allowed:
                break
        else:
            break
        bend, solution = trial, found
    doubt = ConvergenceWarning("The smooth link did not settle. Give it fewer df.")
    return bend, math.inf if solution is None else solution.deviance, (doubt,)


def _curvature(expected: Floats, visited: list[tuple[Floats, Floats]]) -> Floats:
    """With BFGS updates for the last few points and scores, as a link that misfits curves more."""
    found = (expected + expected.T) / 2
    for (start, first), (end, second) in pairwise(visited[-4:]):
        step, fall = end - start, first - second
        if 0.1 * (bend := step @ (image := found @ step)) < step @ fall and bend > 0:
            found += np.outer(fall, fall) / (step @ fall) - np.outer(image, image) / bend
    return found


def _straight(base: str, eta: Floats, df: int) -> Bend:
    knots = np.unique(np.quantile(eta, np.linspace(0.03, 0.97, df)))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots) + 1e-12 * np.abs(knots)]
    if len(knots) < 2:
        raise ValueError("The fit is nearly constant, so it tells nothing about the link.")
    return Bend(base, tuple(knots.tolist()), (0.0,) * len(knots))


def _tangent(bend: Bend, direction: Floats, eta: Floats) -> Floats:
    """The change in eta that has the effect of moving the log slopes that way."""
    centre, step = bend.knots[len(bend.knots) // 2], 1e-4

    def h(by: float) -> tuple[Floats, ...]:
        slopes = tuple((bend.log_slopes + by * direction).tolist())
        own = Bend("identity", tuple(knot - centre for knot in bend.knots), slopes)
        return own.native().inverse(eta - centre, 1)

    return (h(step)[0] - h(-step)[0]) / (2 * step * h(0)[2])
