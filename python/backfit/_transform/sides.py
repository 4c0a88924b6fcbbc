"""The smoothers that ACE applies against the response."""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats, inner
from backfit._data.warnings import FitWarning
from backfit._inference.quadratic import whiten
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.procedure import run_smoother
from backfit._smoothers.projections import Projection, StepMap
from backfit._smoothers.sites import Sites
from backfit._smoothers.spans import SplineSpan
from backfit._smoothers.spline import SplineMap
from backfit._transform.curves import LevelScores, Tabulated
from backfit._transform.task import Task

_LEAST_DF = 3  # With less, the second eigenvalue would say nothing about the data.


class Step(NamedTuple):
    """A function of the response, and its values at the rows."""

    curve: Tabulated | LevelScores
    theta: Floats

    def rescaled(self, centre: float, spread: float) -> Step:
        return Step(self.curve.rescaled(centre, spread), (self.theta - centre) / spread)


def score_knots(task: Task) -> tuple[Floats, Floats]:
    """Values of y that are about evenly spaced in normal scores, and those scores."""
    sites, normal = Sites.find(task.y, task.problem.threads), NormalDist()
    mass, size = sites.sums(task.w), len(sites.x)
    shares = ((np.cumsum(mass) - mass / 2) / mass.sum()).clip(0.05 / size, 1 - 0.05 / size)
    count = int(min(2.5 * size**0.25, 28))
    reach = -normal.inv_cdf(min(4 / size, 0.25))
    targets = [normal.cdf(z) for z in np.linspace(-reach, reach, count)]
    # The shift keeps rounding from deciding where a target falls exactly on a share.
    places = np.searchsorted(shares, np.array(targets) - 1e-9).clip(0, size - 1)
    places = np.unique([0, *places, size - 1]) if size > 12 else np.arange(size)
    scores = np.array([normal.inv_cdf(share) for share in shares[places]])
    return sites.x[places], scores + 1e-3 * np.arange(len(places))


class BasisSide:
    """Penalized least squares on a small basis: the indicators of the levels, or B-splines.

    The penalty bends the spline towards the normal scores of y, so that skewness does no harm.
    """

    is_linear = True
    is_low_rank = True
    _start: Floats
    doubts: tuple[FitWarning, ...] = ()

    def __init__(self, task: Task) -> None:
        self._task, problem, size = task, task.problem, len(task.y)
        self.is_automatic = task.levels is None
        if task.levels is None:
            self._knots, scores = score_knots(task)
            padded = np.pad(scores, 2, "edge")
            self._start = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
            block, gaps = SplineSpan((self._knots,)).piece(task.y), np.diff(self._start)
            slopes = np.diff(np.eye(block.width), axis=0) / gaps[:, None]
            bends = np.diff(slopes, axis=0) / np.sqrt(gaps[1:] + gaps[:-1])[:, None]
        else:
            self._knots, codes = np.unique(task.y, return_inverse=True)
            block = Block(level=codes.astype(np.int32), levels=len(self._knots))
            self._start, bends = self._knots, np.zeros((0, block.width))
        self.basis = Matrix([block], size, problem.threads)
        self.gram, penalty = self.basis.gram(problem.prior), bends.T @ bends
        if len(bends):
            penalty *= np.trace(self.gram) / np.trace(penalty)
        # Coordinates in which the Gram matrix is diag(g), and the penalty diag(1 - g).
        root = whiten(self.gram + penalty, np.empty((block.width, 0)))
        g, rotation = np.linalg.eigh(root.T @ self.gram @ root)
        self._g = np.where(g > 1 - 1e-12, 1, np.where(g < 1e-13, 0, g))
        self._axes, self._lam = root @ rotation, 1.0

    @property
    def start(self) -> Step:
        """The normal scores, or the codes of the levels."""
        return self.of(self._start)

    @property
    def label(self) -> str:
        if not self.is_automatic:
            return "a score for each level"
        return f"a spline with {self.df:.3g} df, chosen by REML"

    @property
    def df(self) -> float:
        return float(np.sum(self._g / self._sizes(self._lam)))

    def _sizes(self, lam: Floats | float) -> Floats:
        return np.asarray(self._g + np.multiply.outer(lam, 1 - self._g))

    def tune(self, fit: Floats) -> None:
        """Choose the penalty by REML, for smoothing this fit."""
        fit, w = fit - self._task.mean(fit), self._task.w
        self.tune_to_sums(self.basis.transposed_times(w * fit), inner(w * fit, fit))

    def tune_to_sums(self, sums: Floats, total: float) -> None:
        """The same, given B'W m and m'W m for the centred fit m."""
        if not self.is_automatic:
            return
        squares, total = (sums @ self._axes) ** 2 * (self._g > 0), max(total, 1e-200)
        size = float(self._task.counts.sum())
        logs, step = np.arange(-16, 16.0, 0.5), 0.5
        dfs = np.sum(self._g / self._sizes(np.exp(logs)), axis=1)
        high = logs[dfs >= min(_LEAST_DF, dfs[0] - 0.01)][-1]
        for _ in range(4):
            logs = logs.clip(-16, high)
            sizes = self._sizes(np.exp(logs))
            misfit = np.maximum(total - np.sum(squares / sizes, axis=1), 1e-12 * total)
            scores = (size - 2) * np.log(misfit) + np.log(sizes).sum(axis=1)
            best = logs[np.argmin(scores - (len(self._g) - 2) * logs)]
            logs, step = best + step * np.linspace(-1, 1, 21), step / 10
        self._lam = float(np.exp(best))

    def reduced(self) -> tuple[Matrix, Floats]:
        """B and H such that the smoother is B H B'W."""
        return self.basis, (self._axes / self._sizes(self._lam)) @ self._axes.T

    def solve(self, sums: Floats, is_monotone: bool) -> Floats:
        """The coefficients, given B'W m. A monotone solution comes from the dual program."""
        root = self._axes / np.sqrt(self._sizes(self._lam))
        free, rises = sums @ root, np.diff(root, axis=0)
        if not is_monotone or (rises @ free >= 0).all():
            return np.asarray(root @ free)
        from scipy.optimize import nnls

        pushes = rises.T / np.linalg.norm(rises, axis=1)
        free = free + pushes @ nnls(pushes, -free, maxiter=50 * len(free))[0]
        return np.maximum.accumulate(root @ free)

    def of(self, coef: Floats) -> Step:
        """The function with these coefficients."""
        if self._task.levels is None:
            return Step(Tabulated.of_spline(self._knots, coef), self.basis.times(coef))
        scores = np.full(len(self._task.levels), np.nan)
        scores[self._knots.astype(int)] = coef
        return Step(LevelScores(scores), self.basis.times(coef))

    def smooth(self, fit: Floats, is_monotone: bool = False) -> Step:
        return self.of(self.solve(self.basis.transposed_times(self._task.w * fit), is_monotone))

    def linear_smooth(self, fit: Floats) -> Floats:
        return self.smooth(fit).theta


class SmootherSide:
    """Any smoother. If it is not linear, the map of its last fit stands in for it."""

    _chosen: Smoother
    _map: SiteMap
    doubts: tuple[FitWarning, ...]

    def __init__(self, task: Task, smoother: Smoother) -> None:
        smoother._check_predictors(task.y, f"The smoother {smoother!r} of the response")
        if getattr(smoother, "ties", None) == "order":
            raise ValueError("Equal responses need one value, so ties='order' will not do.")
        self._task, self._smoother, self._threads = task, smoother, task.problem.threads
        self._sites = smoother._sites(task.y, self._threads, task.problem.is_exact)
        self._distinct = Sites.find(task.y, self._threads)
        self.is_automatic = smoother._is_automatic

    @property
    def is_linear(self) -> bool:
        own = self._smoother
        return own._is_linear and own._resistance is None and self._map.is_linear

    @property
    def df(self) -> float:
        return inner(self._map.w, self._map.rough_reach())

    @property
    def is_low_rank(self) -> bool:
        return isinstance(self._map, Projection)

    @property
    def label(self) -> str:
        return repr(self._chosen if self.is_automatic else self._smoother)

    def tune(self, fit: Floats) -> None:
        """Fill in the parameter, for smoothing this fit."""
        task, threads = self._task, self._threads
        own = task.without_copies(self._smoother, task.y, fit, task.problem.prior)
        data = own._collapse(self._sites, fit, task.problem.prior, threads)
        outcome = run_smoother(own, data, threads)
        self._chosen, self._map = outcome.smoother, outcome.smoothed.site_map
        self.doubts = tuple(type(d)(f"For the response: {d}") for d in outcome.doubts)

    def reduced(self) -> tuple[Matrix, Floats]:
        """B and H such that the smoother is B H B'W: exactly for a projection, else nearly."""
        task, own = self._task, self._map
        if isinstance(own, Projection):
            return own._basis(task.y), own._covariance
        span = own.span(self.df, task.y)
        basis, w = Matrix([span.piece(task.y)], len(task.y), self._threads), task.w
        root = whiten(basis.gram(task.problem.prior), np.empty((basis.width, 0)))
        images = [basis.transposed_times(w * self.linear_smooth(basis.times(c))) for c in root.T]
        return basis, root @ (np.array(images) @ root).T @ root.T

    def linear_smooth(self, fit: Floats) -> Floats:
        data = self._smoother._collapse(self._sites, fit, self._task.problem.prior, self._threads)
        return data.at_rows(self._map.smooth(data.y[None]).values[0], self._threads)

    def smooth(self, fit: Floats, is_monotone: bool = False) -> Step:
        """A monotone result is the isotonic regression of the smooth."""
        own, sites, threads, w = self._map, self._distinct, self._threads, self._task.w
        data = self._smoother._collapse(self._sites, fit, self._task.problem.prior, threads)
        if self.is_linear:
            curves = own.smooth(data.y[None])
        else:
            own, curves = run_smoother(self._chosen, data, threads).smoothed
        values = data.at_rows(curves.values[0], threads)[sites.order[sites.start[:-1]]]
        curve = Tabulated(sites.x, values)
        if isinstance(own, SplineMap):
            curve = curve._replace(slopes=curves.state[0])
        elif isinstance(own, Projection) and not isinstance(own, StepMap):
            curve = curve._replace(slopes=own.derivative(data.y, sites.x, 1))
        if is_monotone and not curve.is_monotone:
            from scipy.optimize import isotonic_regression

            curve = Tabulated(sites.x, isotonic_regression(values, weights=sites.sums(w)).x)
        return Step(curve, sites.expand(curve.values, threads))


Side = BasisSide | SmootherSide
