"""Estimates a link together with the terms (Hastie and Tibshirani 1990, section 6.12)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._additive.fitting.link_bend import best_bend
from backfit._additive.fitting.link_profile import Profile, has_lam
from backfit._additive.fitting.resistant import solve_resistant
from backfit._additive.fitting.route_choice import solve
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import ModelTerm, Problem
from backfit._additive.solution import Solution
from backfit._data.encoders import Levels
from backfit._data.warnings import BoundaryWarning, ConvergenceWarning, FitWarning
from backfit._families.link_families import AsymmetricLink, Bend, PowerLink, SmoothLink

_ROUNDS = 2  # of choosing the smoothness and then the link
_SCAN = 6
_LEAST_POWER = 1e-3  # A smaller one is 0, as mu^power would lose the digits of mu.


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
        if has_lam(term):
            raise ValueError(
                f"{term.label}: the scale of lam goes with the link, so give df instead."
            )
        if own is not None and own._needs_least_squares:
            raise ValueError(f"{term.label} is for the Gaussian family with the identity link.")
    first = terms[0] if len(terms) == 1 else None
    if not terms or (
        first
        and (first.smoother or first.basis or all(isinstance(e, Levels) for e in first.encoders))
    ):
        raise ValueError(
            "One smooth term or factor fits alike under every link. To estimate the link, the "
            "model needs two terms, or a line."
        )


def solve_model(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress) -> Solution:
    """The whole procedure of `gam`."""
    return (solve_resistant if problem.free_link is None else _with_link)(problem, terms, progress)


def _with_link(problem: Problem, terms: tuple[ModelTerm, ...], progress: Progress) -> Solution:
    """`problem.free_link` says which links to try. The last fit chooses its own smoothness."""
    asked, family = problem.free_link, problem.family
    if isinstance(asked, SmoothLink):
        default = "identity" if family.has_constant_variance else "log"
        default = "logit" if family.is_proportion else default
        reference: Any = asked.base or default
    else:
        reference = type(asked)(1.0 if family.has_constant_variance else asked._start)

    def at(link: Any) -> Solution:
        return solve(problem._replace(family=family._replace(link=link)), terms, progress)

    link, solution = reference, at(reference)
    if not solution.converged and isinstance(asked, PowerLink):
        link = PowerLink(1 - reference.power)  # The log and the identity stand in for each other.
        solution = at(link)
    if not solution.converged:
        text = f"The link was not estimated, since the fit fails at {solution.family.link_name}."
        return solution._replace(doubts=(*solution.doubts, ConvergenceWarning(text)))
    is_chosen = family.estimates_shape or any(term.is_automatic for term in terms)
    for _ in range(_ROUNDS if is_chosen else 1):
        profile = Profile.of(problem, terms, solution)
        if isinstance(asked, SmoothLink):
            link, deviance, doubts = best_bend(profile, link, asked.df, progress)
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
