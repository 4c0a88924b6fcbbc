"""The fit of a smooth monotone link."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from backfit._additive.fitting.link_profile import Profile
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import Layout
from backfit._additive.posterior.effects import Effects
from backfit._data.types import Floats, inner
from backfit._data.warnings import ConvergenceWarning, FitWarning
from backfit._families.link_families import Bend

_MOST_STEPS = 50
_SLOPE_VARIANCE = 9.0  # of a weak prior on each log slope, which keeps it finite


def best_bend(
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
        rough = w * (z - Effects(layout, solution).posterior.responses(z, None)[0])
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
