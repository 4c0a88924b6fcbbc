"""The procedure of AVAS (Hastie and Tibshirani 1990, section 7.4)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._additive import Progress
from backfit._data.columns import first_row
from backfit._data.types import Floats
from backfit._data.warnings import ConvergenceWarning, FitWarning
from backfit._smoothers.base import Smoother
from backfit._smoothers.procedure import run_smoother
from backfit._smoothers.sites import Sites, distinct_up_to
from backfit._smoothers.spline import Spline
from backfit._transform.curves import Tabulated
from backfit._transform.regression import Held, chooses_smoothing, fit_to
from backfit._transform.task import Outcome, Task

_VARIANCE_DF = 4
_FLOOR = 1e-12  # of a squared residual, as a share of their mean
_EXACT_ROWS = 5000  # With fewer, the log of a small residual would amplify any approximation.
_GRAIN = 2.0**-32  # Fits that differ only by rounding are to count as ties.


class Avas(NamedTuple):
    """The settings of `avas`."""

    smoother: Smoother | None
    iterations: int | None
    max_iterations: int
    tolerance: float | None

    def run(self, task: Task, progress: Progress) -> Outcome:
        threads = task.problem.threads
        sites = Sites.find(task.y, threads)
        curve = Tabulated(sites.x, sites.x).rescaled(*task.moments(task.y))
        theta: Floats = sites.expand(curve.values, threads)
        found = fit_to(task, curve, theta, progress)
        held, fit = Held(task, found, progress, _EXACT_ROWS), found.solution.eta
        history, doubts = [task.mean((theta - fit) ** 2)], list[FitWarning]()
        most = self.max_iterations if self.iterations is None else self.iterations
        # Residuals near 0 keep the mean square jittering, by a share of order 1 / n.
        tolerance = self.tolerance or 1e-3 + 4 / float(task.counts.sum())
        while len(history) <= most and not self._has_settled(history, tolerance):
            values, doubts = self._stabilized(task, curve.values, theta, fit)
            theta = sites.expand(values, threads)
            centre, spread = task.moments(theta)
            curve = Tabulated(sites.x, values).rescaled(centre, spread)
            theta = (theta - centre) / spread
            # The early updates change theta most, so smoothing is chosen at 1, 2, 4, 8, ...
            if chooses_smoothing(task) and len(history).bit_count() == 1:
                found = fit_to(task, curve, theta, progress)
                held = Held(task, found, progress, _EXACT_ROWS)
            fit = held.fit(theta)
            history.append(task.mean((theta - fit) ** 2))
        if found.theta is not theta:
            found = fit_to(task, curve, theta, progress)
        has_converged = self.iterations is not None or self._has_settled(history, tolerance)
        if not has_converged:
            text = (
                f"The residual mean square of AVAS did not settle in {most} updates. Raise "
                "max_iterations or tolerance, or give the variance smoother fewer df."
            )
            doubts.append(ConvergenceWarning(text))
        squares = task.w * theta**2
        if len(theta) >= 20 and squares.max() > 0.5 * squares.sum():
            row = first_row(squares == squares.max(), task.observed.rows.used)
            text = (
                f"Row {row} holds most of the variance of the transformed response, so AVAS could "
                "learn little from the others. Check it, or start from the log of the response."
            )
            doubts.append(FitWarning(text))
        figures = {"mean_squares": np.array(history)}
        note = held.approximation if len(history) > 1 else None
        return Outcome((found,), figures, tuple(doubts), has_converged, note)

    def _has_settled(self, history: list[float], tolerance: float) -> bool:
        """One small change may be a turning point, so it takes two."""
        if history[-1] < 1e-18:
            return True
        if self.iterations is not None or len(history) < 3:
            return False
        return bool(np.abs(np.diff(history[-3:])).max() <= tolerance * history[-1])

    def _stabilized(
        self, task: Task, values: Floats, theta: Floats, fit: Floats
    ) -> tuple[Floats, list[FitWarning]]:
        """h(values), where h' is 1 over the standard deviation at each fit."""
        threads, counts = task.problem.threads, task.counts
        squares = (theta - fit) ** 2 * (1 if task.is_frequency else task.w)
        fit = np.asarray(np.round(fit / _GRAIN) * _GRAIN)
        if (kept := None if counts.all() else np.flatnonzero(counts)) is not None:
            fit, squares, counts = fit[kept], squares[kept], counts[kept]
        distinct = distinct_up_to(fit, _VARIANCE_DF)
        if distinct < 2:
            return values, []
        logs = np.log(np.maximum(squares, _FLOOR * squares.mean()))
        smoother = self.smoother or Spline(df=min(_VARIANCE_DF, distinct))
        smoother._check_predictors(fit, f"The variance smoother {smoother!r}")
        w = counts if task.is_frequency else None
        smoother = task.without_copies(smoother, fit, logs, w, kept)
        sites = smoother._sites(fit, threads, task.problem.is_exact)
        data = smoother._collapse(sites, logs, w, threads)
        outcome = run_smoother(smoother, data, threads)
        x, smooth = sites.x, outcome.smoothed.curves.values[0]
        if (x[1:] < x[:-1]).any():
            order = np.argsort(x)
            x, smooth = x[order], smooth[order]
        slope = np.exp((smooth.mean() - smooth).clip(-60, 60) / 2)
        areas = np.append(0, np.cumsum(np.diff(x) * (slope[1:] + slope[:-1]) / 2))
        beyond = values - values.clip(x[0], x[-1])
        doubts = [type(doubt)(f"For the variance: {doubt}") for doubt in outcome.doubts]
        return np.interp(values, x, areas) + beyond * np.where(beyond > 0, *slope[[-1, 0]]), doubts
