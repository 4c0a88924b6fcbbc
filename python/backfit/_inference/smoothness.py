"""Choosing several smoothing parameters together, from the cross-products of a working model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._inference.criteria import most_df
from backfit._inference.penalties import Rescaling


class Working(NamedTuple):
    """A weighted least-squares problem, expanded about the coefficients `theta`."""

    gram: Floats
    score: Floats
    rss: float
    theta: Floats
    rows: int
    unpenalized: int  # the rank of the part with no penalty
    dispersion: float | None  # if it is known
    threads: int


class Factored:
    """The fit under one diagonal penalty."""

    def __init__(self, working: Working, penalty: Floats) -> None:
        self.working, self.penalty = working, penalty
        # Separation drives weights to zero. A ridge then shortens steps but leaves their limit.
        diagonal = working.gram.diagonal() + penalty + 1e-300
        # A coupled information is a difference, which rounding can then leave below zero.
        least = 1e-13 * diagonal.max(initial=0)
        for ridge in (0, 1e-13, 1e-11, 1e-8, 1e-4, 1, None):
            raised = 2 * diagonal.clip(least) if ridge is None else diagonal * (1 + ridge)
            if factor := _core.Cholesky.of(working.gram, raised, working.threads):
                self._factor = factor
                self.step = self.solve(working.score - penalty * working.theta)
                if ridge is None or not (np.abs(self.step) > 1e150).any():
                    break
        else:
            raise ValueError("The working weights are not finite. Try another link.")
        self.theta = working.theta + self.step
        gain = float(self.step @ (working.score + penalty * self.theta))
        # What is left below this share is rounding error, which must not pass for roughness.
        self.rss = max(working.rss - gain, 1e-13 * working.rss, 1e-300)
        self.penalized_rss = self.rss + float(penalty @ self.theta**2)
        self._inverse: Floats | None = None

    def solve(self, right: Floats) -> Floats:
        """The inverse times a vector."""
        return self._factor.solve(right)

    @property
    def root(self) -> Floats:
        """R such that R'R is the penalized Gram matrix."""
        return self._factor.lower().T

    @property
    def inverse(self) -> Floats:
        """Of the penalized Gram matrix."""
        if self._inverse is None:
            self._inverse = self._factor.inverse(self.working.threads)
        return self._inverse

    @property
    def log_det(self) -> float:
        """Of the penalized Gram matrix, less that of the penalty."""
        return self._factor.log_det() - float(np.log(self.penalty[self.penalty > 0]).sum())

    @property
    def df(self) -> float:
        """The trace of the hat matrix, less the coordinates that are switched off."""
        is_penalized = self.penalty > 0
        return self.working.unpenalized + float(
            np.sum((1 - np.diag(self.inverse) * self.penalty)[is_penalized])
        )


class Search:
    """Newton's method on rho = log lam, within bounds, after a scan along each rho.

    The penalty is ``fixed + exp(rho) @ penalties``. Criteria are on the scale of -2 log-likelihood,
    and their derivatives are those of Wood (2011), simplified for diagonal penalties.
    """

    def __init__(self, working: Working, fixed: Floats, penalties: Floats, bounds: Floats) -> None:
        self._working, self._fixed, self._penalties = working, fixed, penalties
        self.bounds, (self._low, self._high) = bounds, bounds
        self._name, self._dispersion = "reml", working.dispersion

    def run(self, name: str, start: Floats, scans: bool) -> tuple[Floats, Factored]:
        """Minimize the named criterion. With `scans`, REML first finds the right valley.

        The name "scan" stops there, with a rough choice.
        """
        if self._working.rss < 1e-250:  # The fit is already perfect.
            return self._high, self.factor(self._high)
        rho = start.clip(self._low, self._high)
        if scans:  # From the upper bound, a scan cannot reach the rough end of a large basis.
            rho = np.where(self._high - self._low > 56, np.minimum(rho, self._high - 14), rho)
        fit = self.factor(rho)
        self._name = "reml"
        if scans or (name == "cp" and self._dispersion is None):
            # If Newton's method goes far, the scan saw the other terms at the wrong smoothness.
            for _ in range(3):
                scanned, fit = self._scan(rho, fit)
                if name == "scan":
                    return scanned, fit
                rho, fit = self._newton(scanned, fit)
                if np.abs(rho - scanned)[rho < self._high - 9].max(initial=0) < 2:
                    break
            if name == "reml":
                return rho, fit
        if name == "cp" and self._dispersion is None:
            self._dispersion = fit.rss / max(self._working.rows - fit.df, 1)
        self._name = name
        if scans:  # A term that REML made straight would sit where every gradient vanishes.
            inside = np.minimum(rho, np.maximum(self._high - 11, self._low))
            other = self._newton(inside, self.factor(inside))
            return min(other, self._newton(rho, fit), key=lambda found: self.value(found[1]))
        return self._newton(rho, fit)

    def factor(self, rho: Floats) -> Factored:
        """The fit at rho."""
        return Factored(self._working, self._fixed + np.exp(rho) @ self._penalties)

    def _misfit(self, rss: Floats | float) -> tuple[Floats, float, float]:
        """The term of the criterion in a sum of squares, and its two derivatives at the first."""
        first = float(np.ravel(rss)[0])
        if self._dispersion is not None and self._name != "gcv":
            return np.divide(rss, self._dispersion), 1 / self._dispersion, 0.0
        working = self._working
        n = max(working.rows - working.unpenalized * (self._name == "reml"), 1)
        return n * np.log(rss), n / first, -n / first / first

    def _charge(self, df: float) -> tuple[float, float, float]:
        """The term of a prediction criterion in the df, and its two derivatives."""
        n = self._working.rows
        if df >= max(most_df(n), self._working.unpenalized + 0.5) or df >= n:
            return math.inf, 0.0, 0.0
        if self._name == "gcv":
            return -2 * n * math.log(1 - df / n), 2 * n / (n - df), 2 * n / (n - df) ** 2
        return 2 * df, 2.0, 0.0

    def value(self, fit: Factored, extra: float = 0.0) -> float:
        """The criterion, with `extra` added to the sum of squares."""
        if self._name == "reml":
            return float(self._misfit(fit.penalized_rss + extra)[0]) + fit.log_det
        return float(self._misfit(fit.rss + extra)[0]) + self._charge(fit.df)[0]

    def _derivatives(self, rho: Floats, fit: Factored) -> tuple[Floats, Floats]:
        a = np.exp(rho)[:, None] * self._penalties
        v, pulls = fit.inverse, a * fit.theta
        moves = -pulls @ v  # of theta
        if self._name == "reml":
            _, slope, bend = self._misfit(fit.penalized_rss)
            first, shares = pulls @ fit.theta, a / np.where(fit.penalty > 0, fit.penalty, 1)
            gradient = slope * first + a @ np.diag(v) - shares.sum(axis=1)
            hessian = 2 * slope * moves @ pulls.T - a @ (v * v) @ a.T + shares @ shares.T
            return gradient, hessian + np.diag(gradient) + bend * np.outer(first, first)
        _, slope, bend = self._misfit(fit.rss)
        _, price, curve = self._charge(fit.df)
        sampling, bias = v - (v * fit.penalty) @ v, v @ (fit.penalty * fit.theta)
        rss, df = 2 * pulls @ bias, -a @ np.diag(sampling)
        cross = (a * bias) @ moves.T
        hessian = 2 * slope * (moves @ self._working.gram @ moves.T + cross + cross.T)
        hessian += (
            2 * price * a @ (v * sampling) @ a.T
            + bend * np.outer(rss, rss)
            + curve * np.outer(df, df)
        )
        gradient = slope * rss + price * df
        return gradient, hessian + np.diag(gradient)

    def _scan(self, rho: Floats, fit: Factored) -> tuple[Floats, Factored]:
        """Move every rho to the global minimum along it."""
        best, gains = rho.copy(), np.zeros(len(rho))
        for k, penalty in enumerate(self._penalties):
            own = np.flatnonzero(penalty)
            parts = fit.theta[own], np.exp(rho[k]) * penalty[own], fit.penalty[own]
            grid = np.append(rho[k], np.arange(self._high[k], self._low[k], -0.5))
            grid = grid[np.abs(grid - rho[k]) < 25]
            _, rss, log_det = Rescaling.of(fit.inverse[np.ix_(own, own)], *parts).changes(
                grid - rho[k]
            )
            values = (
                self._misfit(
                    np.maximum(fit.penalized_rss + rss, 1e-13 * self._working.rss + 1e-300)
                )[0]
                + log_det
            )
            at = int(np.argmax(values <= values.min() + 1e-7))
            best[k], gains[k] = grid[at], values[0] - values[at]
        if np.abs(best - rho).max() < 0.8 and np.all((best < self._high) | (best == rho)):
            return rho, fit  # Newton's method needs no help over that distance.
        # Terms that compete for the same signal cannot all move at once.
        only = np.where(np.arange(len(rho)) == np.argmax(gains), best, rho)
        for trial in (best, only):
            if (trial != rho).any() and self.value(found := self.factor(trial)) < self.value(fit):
                return trial, found
        return rho, fit

    def _newton(self, rho: Floats, fit: Factored) -> tuple[Floats, Factored]:
        value = self.value(fit)
        for _ in range(100 if math.isfinite(value) else 0):
            gradient, hessian = self._derivatives(rho, fit)
            is_held = np.where(gradient < 0, rho >= self._high - 1e-9, rho <= self._low + 1e-9)
            free = np.flatnonzero(~is_held & (np.abs(gradient) + np.abs(np.diag(hessian)) > 1e-8))
            if len(free) == 0:
                break
            scale = 1 / np.sqrt(np.abs(np.diag(hessian))[free] + 1e-3 * np.abs(gradient[free]))
            curvatures, axes = np.linalg.eigh(scale[:, None] * hessian[np.ix_(free, free)] * scale)
            step = np.zeros(len(rho))
            step[free] = -scale * (
                axes @ ((scale * gradient[free]) @ axes / np.maximum(np.abs(curvatures), 1e-6))
            )
            step *= min(1, 4 / max(np.abs(step).max(), 1e-300))
            # Near a straight line the criterion is exponential in rho, and Newton steps stay at 1.
            is_creeping = (np.abs(np.abs(step) - 1) < 0.15) & (np.abs(gradient) < 0.03)
            trials = (
                [np.where(is_creeping, np.where(step > 0, 12, -3), step)]
                if is_creeping.any()
                else []
            )
            noise = 1e-9 + 1e-14 * self._misfit(fit.rss)[1] * self._working.rss
            for trial in (*trials, *(step / 2**k for k in range(8))):
                moved = (rho + trial).clip(self._low, self._high)
                found = self.factor(moved)
                if (found_value := self.value(found)) <= value + noise:
                    break
            else:
                break
            size, gain = np.abs(moved - rho).max(), value - found_value
            rho, fit, value = moved, found, found_value
            if size < 0.02 or (gain < 1e-10 and size < 0.5):  # The error is about the size squared.
                break
        return rho, fit
