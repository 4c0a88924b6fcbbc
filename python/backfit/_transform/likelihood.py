"""The procedures of Box-Cox (Hastie and Tibshirani 1990, section 7.3).

Both maximize -(n/2) log(Q/n) + sum log theta'(y), where Q is the misfit of the additive model.
The smoothing is held while they search, so that no transformation gains by a rougher fit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive import Progress
from backfit._data.columns import first_row
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, inner
from backfit._data.warnings import BoundaryWarning, ConvergenceWarning, FitWarning
from backfit._smoothers.sites import Sites
from backfit._smoothers.spans import SplineSpan
from backfit._transform.curves import Power, Tabulated, power_of
from backfit._transform.regression import MOST_ROUNDS, Held, chooses_smoothing, fit_to
from backfit._transform.task import Found, Outcome, Task

_SETTLED = 1e-3  # A gain in log-likelihood this small is a move of 5% of a standard error.
_EXACT = 1e-24  # Below this share of the total, a misfit is rounding.


def log_likelihood(task: Task, misfit: float, log_jacobian: float) -> float:
    """That of y, for normal errors with their variance at its estimate."""
    counts = task.counts
    size = float(counts.sum())
    is_plain = task.is_frequency or task.problem.prior is None
    precisions = 0.0 if is_plain else inner(counts, np.log(task.w)) / 2
    return log_jacobian + precisions - size / 2 * (1 + math.log(2 * math.pi * misfit / size))


class Profile:
    """The log-likelihood of each power, at one smoothing."""

    def __init__(self, task: Task, held: Held) -> None:
        self._task, self._held = task, held
        self._logs, self._level = _centred_logs(task)
        self._size = float(task.counts.sum())
        # In units of the geometric mean, the Jacobian is the same for all powers.
        self._constant = log_likelihood(task, 1.0, -self._size * self._level)
        self._reach = float(np.abs(self._logs).max())

    def __call__(self, power: float) -> float:
        if abs(power) * self._reach > 300:
            return -math.inf
        z = power_of(self._logs, power)
        spread = self._task.moments(z)[1]
        misfit = max(self._held.misfit(z / spread), _EXACT * float(self._task.w.sum()))
        return self._constant - self._size * (math.log(misfit) / 2 + math.log(spread))

    def best(self, low: float, high: float) -> float:
        """A scan, then Brent's method about its best point."""
        from scipy.optimize import minimize_scalar

        grid = np.linspace(low, high, 9)
        values = [self(power) for power in grid]
        k = int(np.argmax(values))
        found = minimize_scalar(
            lambda power: min(-self(power), 1e100),
            bounds=(grid[max(k - 1, 0)], grid[min(k + 1, 8)]),
            method="bounded",
            options={"xatol": 1e-7},
        )
        return float(found.x if -found.fun > values[k] else grid[k])

    def limit(self, best: float, drop: float, side: int) -> float:
        """Where the profile has fallen by `drop` on one side of `best`; infinite if it does not."""
        from scipy.optimize import brentq

        top = self(best)

        def excess(power: float) -> float:  # The root makes it nearly straight.
            return math.sqrt(min(max(top - self(power), 0), 1e12)) - math.sqrt(drop)

        near, step = best, min(2 / (self._reach * math.sqrt(self._size)), 1.0)
        while step < 1000:
            if excess(far := best + side * step) > 0:
                return float(brentq(excess, near, far, xtol=1e-8))
            near, step = far, 4 * step
        return side * math.inf


def _centred_logs(task: Task) -> tuple[Floats, float]:
    """The logarithms less their mean, and that mean."""
    largest, counts = float(task.y.max()), task.counts
    logs = np.log(task.y / largest)
    mean = inner(counts, logs) / float(counts.sum())
    return logs - mean, mean + math.log(largest)


def _check_terms(task: Task) -> None:
    for term in task.terms:
        own = term.smoother
        if own is not None and (own._needs_least_squares or not own._is_linear):
            raise ValueError(
                f"Box-Cox rests on a normal likelihood, which {term.label} does not maximize. Use "
                "a linear smoother that is not robust, or ace or avas."
            )


def _tie_doubts(task: Task, sites: Sites) -> list[FitWarning]:
    """The likelihood takes y to be continuous, and rewards a steep curve at a heavy tie."""
    counts = sites.sums(task.counts)
    if np.count_nonzero(counts) < 3:
        raise ValueError(
            f"The response {task.name!r} has two distinct values, which every transformation fits "
            'equally well. Use gam with family="binomial".'
        )
    share = float(counts.max() / counts.sum())
    text = (
        f"{share:.0%} of the responses equal {sites.x[counts.argmax()]:g}. The likelihood takes "
        "them to be continuous, so the transformation may only reflect that tie."
    )
    return [FitWarning(text)] if share > 0.3 and counts.max() >= 5 else []


class PowerFamily(NamedTuple):
    """The settings of `boxcox` for a power."""

    power: float | None
    bounds: tuple[float, float]

    def run(self, task: Task, progress: Progress) -> Outcome:
        _check_terms(task)
        if (is_bad := task.y <= 0).any():
            raise ValueError(
                f"A power needs a positive response, but {task.name!r} is {task.y[is_bad][0]:g} in "
                f'row {first_row(is_bad, task.observed.rows.used)}. Shift it, or use kind="spline".'
            )
        doubts, power = list[FitWarning](), self.power
        if power is None:
            doubts += _tie_doubts(task, Sites.find(task.y, task.problem.threads))
            power = min(max(0.0, self.bounds[0]), self.bounds[1])
        found = fit_to(task, *_at_power(task, power), progress)
        held = Held(task, found, progress)
        for rounds in range(MOST_ROUNDS if self.power is None else 0, 0, -1):
            profile, last = Profile(task, held), power
            power = profile.best(*self.bounds)
            has_settled = profile(power) - profile(last) < _SETTLED
            terms = held.terms if rounds == 1 else None
            found = fit_to(task, *_at_power(task, power), progress, terms)
            if not chooses_smoothing(task):
                break
            held = Held(task, found, progress)
            if has_settled:
                break
        if self.power is None and power in self.bounds:
            text = (
                f"The best power lies at the bound {power:g} of the search. The response may vary "
                "too little, for its size, to tell powers apart. Shift it, or widen bounds=."
            )
            doubts.append(BoundaryWarning(text))
        figures = {"log_likelihood": Profile(task, held)(power)}
        note = held.approximation if self.power is None else None
        return Outcome((found,), figures, tuple(doubts), True, note)


def _at_power(task: Task, power: float) -> tuple[Power, Floats]:
    """If y^p is tiny, subtracting 1 would lose it; y is then divided by its geometric mean."""
    logs, level = _centred_logs(task)
    if abs(power) * np.abs(logs).max() > 100:
        raise ValueError(f"{task.name!r} spans too many orders of magnitude for power {power:g}.")
    unit = 1.0 if -12 < power * level < 30 else math.exp(level)
    curve = Power(power, unit, float(task.y.max()))
    return curve, curve.at(task.y)


class SplineFamily(NamedTuple):
    """The settings of `boxcox` for a monotone spline."""

    knots: int | tuple[float, ...] | None

    def _knots(self, task: Task, sites: Sites) -> Floats:
        x = sites.x
        if isinstance(self.knots, tuple):
            if any(not x[0] < knot < x[-1] for knot in self.knots):
                raise ValueError(f"The knots must lie inside the response: {x[0]:g} to {x[-1]:g}.")
            return np.unique([x[0], *self.knots, x[-1]])
        count = min(int(len(x) ** 0.25), 10, len(x) // 5) if self.knots is None else self.knots
        if count and count + 4 > len(x):
            raise ValueError(
                f"knots={count} needs {count + 4} distinct responses, but there are {len(x)}."
            )
        shares = np.cumsum(sites.sums(task.counts)) / task.counts.sum()
        inside = x[np.searchsorted(shares, np.arange(1, count + 1) / (count + 1) - 1e-10)]
        return np.unique([x[0], *inside, x[-1]])

    def run(self, task: Task, progress: Progress) -> Outcome:
        _check_terms(task)
        sites = Sites.find(task.y, task.problem.threads)
        doubts, knots = _tie_doubts(task, sites), self._knots(task, sites)
        basis = Matrix([SplineSpan((knots,)).piece(task.y)], len(task.y), task.problem.threads)
        # The unknowns are the rises from each coefficient to the next.
        summing = np.tri(basis.width, basis.width - 1, -1)
        counts = sites.sums(task.counts)
        slopes = (_core.cubic_basis(knots, sites.x[counts > 0], 1) @ summing).clip(0)
        counts = counts[counts > 0]

        def fitted(rises: Floats, held: Held | None = None) -> tuple[Floats, Found]:
            theta = basis.times(summing @ rises)
            centre, spread = task.moments(theta)
            curve = Tabulated.of_spline(knots, summing @ rises).rescaled(centre, spread)
            terms = None if held is None else held.terms
            return rises / spread, fit_to(task, curve, (theta - centre) / spread, progress, terms)

        rises, found = fitted(np.ones(basis.width - 1))
        held = Held(task, found, progress)
        for rounds in range(MOST_ROUNDS, 0, -1):
            form = summing.T @ held.misfit_form(basis) @ summing
            rises, gain, has_converged = _best_rises(form, slopes, counts, rises, task.w.sum())
            rises, found = fitted(rises, held if rounds == 1 else None)
            if held.is_linear and not chooses_smoothing(task):
                break
            held = Held(task, found, progress)
            if gain < _SETTLED:
                break
        else:  # Held smoothing makes the last round a maximum only if the model is linear.
            has_converged &= held.is_linear
        if not has_converged:
            doubts.append(ConvergenceWarning("The spline did not converge. Try fewer knots."))
        misfit = max(held.misfit(found.theta), _EXACT * float(task.w.sum()))
        value = log_likelihood(task, misfit, inner(counts, np.log(slopes @ rises)))
        figures = {"log_likelihood": value}
        return Outcome((found,), figures, tuple(doubts), has_converged, held.approximation)


def _best_rises(
    form: Floats, slopes: Floats, counts: Floats, start: Floats, total: float
) -> tuple[Floats, float, bool]:
    """Minimize c'Ac / 2 - sum counts log(Mc) over c >= 0, by Newton steps that keep the bounds.

    That is the likelihood at sigma = 1. Also returns the gain, and whether the steps converged.
    The response at `start` has the sum of squares `total`.
    """
    from scipy.optimize import nnls

    def loss(c: Floats) -> float:
        at = slopes @ c
        return float(c @ form @ c / 2 - inner(counts, np.log(at))) if at.min() > 0 else math.inf

    # The ridge bounds the likelihood of an exact fit, and covers the rounding in the form.
    values, vectors = np.linalg.eigh(form)
    form = (vectors * np.maximum(values, 1e-13 * total)) @ vectors.T
    c = start * math.sqrt(counts.sum() / (start @ form @ start))
    first = current = loss(c)
    for _ in range(200):
        scaled = slopes / (slopes @ c)[:, None]
        gradient, hessian = form @ c - counts @ scaled, form + (scaled.T * counts) @ scaled
        unit = 1 / np.sqrt(hessian.diagonal())
        lower = np.linalg.cholesky(hessian * np.outer(unit, unit) + 1e-13 * np.eye(len(c)))
        target = lower.T @ (c / unit) - np.linalg.solve(lower, unit * gradient)
        step = unit * nnls(lower.T, target, maxiter=50 * len(c))[0] - c
        promise, length = -float(gradient @ step), 1.0
        if promise < 1e-13 * counts.sum():
            return (c + step if loss(c + step) < math.inf else c), first - current, True
        while (trial := loss(c + length * step)) > current - 1e-4 * length * promise:
            if (length := length / 2) < 1e-9:
                return c, first - current, promise < _SETTLED
        c, current = c + length * step, trial
    return c, first - current, False
