"""The procedure of ACE (Hastie and Tibshirani 1990, section 7.2)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._additive import Effects, Layout, Progress
from backfit._data.types import Floats
from backfit._data.warnings import ConvergenceWarning, FitWarning
from backfit._smoothers.base import Smoother
from backfit._transform.eigen import Spectrum, leading, pilot
from backfit._transform.regression import (
    MOST_ROUNDS,
    Held,
    chooses_smoothing,
    fit_to,
    has_monotone_term,
    is_small,
)
from backfit._transform.sides import BasisSide, Side, SmootherSide, Step
from backfit._transform.task import Found, Outcome, Task

_MOST_PASSES = 500
_MOST_SMALL_PASSES = 20_000


class Ace(NamedTuple):
    """The settings of `ace`."""

    smoother: Smoother | None
    is_monotone: bool
    solutions: int

    def run(self, task: Task, progress: Progress) -> Outcome:
        own = BasisSide(task)
        side: Side = own if self.smoother is None else SmootherSide(task, self.smoother)
        is_automatic = side.is_automatic or chooses_smoothing(task)
        is_signed = self.is_monotone or has_monotone_term(task)
        step = pilot(task, own) if is_automatic and not is_signed else own.start
        found = fit_to(task, *_standardized(task, step, True), progress)
        side.tune(found.solution.eta)
        for rounds in range(MOST_ROUNDS, 0, -1):
            held = Held(task, found, progress)
            is_plain = held.is_linear and side.is_linear and not self.is_monotone
            if self.solutions > 1 and not is_plain:
                raise ValueError(
                    "Further solutions are eigenvectors, so they need linear smoothers: no "
                    "monotone or robust ones, running medians or supersmoothers."
                )
            spectrum = None
            if held.is_linear and side.is_linear:
                spectrum = leading(task, side, held, found.theta, self.solutions + 1)
            if is_plain and spectrum is not None:
                step = _from_vector(task, side, held, spectrum, 0)
                has_converged = spectrum.has_converged
            else:
                step, has_converged = self._alternate(task, side, held, found.theta, spectrum)
            if is_kept := is_plain and side is own and _is_close(task, found, step, side.df):
                break
            # Choices among discrete settings can cycle, so the last round keeps what it has.
            found = fit_to(task, *step, progress, held.terms if rounds == 1 else None)
            if rounds == 1 or not is_automatic:
                break
            side.tune(found.solution.eta)
            following = _standardized(task, side.smooth(found.solution.eta, self.is_monotone))
            move = _distance(task, following.theta, found.theta)
            gap = 1.0 if spectrum is None else 1 - spectrum.values[1] / (spectrum.values[0] or 1)
            share = 0.01 if is_small(task) and spectrum is not None else 0.05
            if move < share * _noise(task, found.theta, found.solution.eta) * max(gap, 0.05):
                break
        if spectrum is None:
            side.tune(found.solution.eta)
            spectrum = leading(task, side, Held(task, found, progress), found.theta, 2)
        solutions = [found] + [
            fit_to(task, *_from_vector(task, side, held, spectrum, k), progress, held.terms)
            for k in range(1, self.solutions)
        ]
        doubts = [
            *side.doubts,
            *_saturation(task, found, side.df),
            *_closeness(task, spectrum.values),
        ]
        if not has_converged:
            doubts.append(ConvergenceWarning("ACE did not converge. Try smoothers with fewer df."))
        figures = {
            "eigenvalues": spectrum.values,
            "correlations": np.array([_correlation(task, one) for one in solutions]),
            "smoother": side.label,
        }
        notes = [held.approximation] + [
            "the eigenproblem had the smoother of the response on a reduced basis"
        ] * spectrum.is_reduced
        notes += [
            "the transformation is within 5% of a standard error of the eigenvector"
        ] * is_kept
        note = "; ".join(filter(None, notes)) or None
        return Outcome(tuple(solutions), figures, tuple(doubts), has_converged, note)

    def _alternate(
        self, task: Task, side: Side, held: Held, theta: Floats, spectrum: Spectrum | None
    ) -> tuple[Step, bool]:
        """The plain algorithm, for steps that are not linear."""
        if spectrum is not None and spectrum.values[0] > 0:
            free = task.standardized(spectrum.vectors[0])
            if abs(agreement := task.mean(free * theta)) > 0.9:
                theta = free * np.sign(agreement)
        if isinstance(side, BasisSide) and spectrum is not None and spectrum.products is not None:
            return _alternate_coefficients(task, side, spectrum.products, held.fit(theta))
        least, stalled = math.inf, 0
        for _ in range(_MOST_PASSES):
            fit = held.fit(theta)
            step = _standardized(task, side.smooth(fit, self.is_monotone))
            move, theta = _distance(task, step.theta, theta), step.theta
            noise = _noise(task, theta, fit)
            least, stalled = min(least, move), 0 if move < least else stalled + 1
            if move < 1e-4 * noise:
                return step, True
            if stalled >= 10 and move < 0.5 * noise:  # Medians and spans jump back and forth.
                return step, True
        return step, move < 0.01 * noise


def _alternate_coefficients(
    task: Task, side: BasisSide, products: Floats, fit: Floats
) -> tuple[Step, bool]:
    """Monotone ACE on cross-products."""
    gram = side.gram / task.w.sum()
    sums = side.basis.transposed_times(task.w * fit)
    last = np.zeros_like(sums)
    for _ in range(_MOST_SMALL_PASSES):
        coef = side.solve(sums, True)
        coef -= gram.sum(axis=0) @ coef
        coef /= _checked_spread(math.sqrt(max(coef @ gram @ coef, 0)))
        if has_converged := bool((coef - last) @ gram @ (coef - last) < 1e-18):
            break
        sums, last = products @ coef, coef
    return _standardized(task, side.of(coef)), has_converged


def _from_vector(task: Task, side: Side, held: Held, spectrum: Spectrum, k: int) -> Step:
    """One more pass turns an eigenvector into a curve."""
    if spectrum.values[k] == 0 and k:
        raise ValueError(
            f"Only {k} solution{'s have' if k > 1 else ' has'} a correlation above 0 with these "
            "smoothers. Ask for fewer solutions, or give the smoothers more df."
        )
    _checked_spread(spectrum.values[k])
    step = side.smooth(held.fit(task.standardized(spectrum.vectors[k])))
    return _standardized(task, step, True)


def _checked_spread(spread: float) -> float:
    if not spread > 1e-11:
        raise ValueError(
            "No transformation that the smoother allows is correlated with the terms, so ACE has "
            "no solution."
        )
    return spread


def _standardized(task: Task, step: Step, may_flip: bool = False) -> Step:
    """With mean 0 and variance 1; if it may flip, it rises with y, or failing that at its top."""
    centre, spread = task.moments(step.theta)
    step = step.rescaled(centre, _checked_spread(spread))
    if not may_flip:
        return step
    slope = task.mean(step.theta * task.standardized(task.y))
    is_falling = (slope if abs(slope) > 1e-7 else step.theta[np.argmax(task.y)]) < 0
    return step.rescaled(0, -1) if is_falling else step


def _distance(task: Task, first: Floats, second: Floats) -> float:
    return float(task.mean((first - second) ** 2) ** 0.5)


def _noise(task: Task, theta: Floats, fit: Floats) -> float:
    """Roughly the standard error of a transformation with 4 df."""
    return max(2 * _distance(task, theta, fit) / math.sqrt(task.counts.sum()), 1e-5)


def _is_close(task: Task, found: Found, step: Step, df: float) -> bool:
    """Whether a large fit may stand, which saves fitting the model again."""
    error = _noise(task, found.theta, found.solution.eta) * math.sqrt(df / 4)
    is_allowed = task.levels is None and not is_small(task)
    return is_allowed and _distance(task, step.theta, found.theta) < 0.05 * error


def _correlation(task: Task, found: Found) -> float:
    centre, spread = task.moments(found.solution.eta)
    return min(task.mean(found.theta * (found.solution.eta - centre)) / (spread or 1), 1.0)


def _saturation(task: Task, found: Found, own_df: float) -> list[FitWarning]:
    """With about as many df as rows, any data have a correlation near 1."""
    size, curves = float(task.counts.sum()), found.solution.curves.values()
    if size > 2000 or not all(curve.site_map.is_linear for curve in curves):
        return []
    df = own_df + sum(Effects(Layout(task.problem, found.terms), found.solution).dfs)
    text = (
        f"The transformation and the terms take {df:.3g} df from {size:g} observations, so a high "
        "correlation means little. Use fewer df, or boxcox."
    )
    return [FitWarning(text)] if df > 0.7 * size else []


def _closeness(task: Task, values: Floats) -> list[FitWarning]:
    """On Fisher's scale a correlation has a standard error near 1 / sqrt(n)."""
    z = np.arctanh(np.sqrt(values.clip(0, 1 - 1e-7)))
    if values[1] == 0 or z[0] - z[1] > max(2 / math.sqrt(task.counts.sum()), 0.05):
        return []
    text = (
        f"The second eigenvalue ({values[1]:.3g}) is close to the first ({values[0]:.3g}), so a "
        "small change in the data could give quite another transformation. See solutions=2."
    )
    return [FitWarning(text)]
