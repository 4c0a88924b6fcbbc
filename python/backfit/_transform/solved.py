"""What a fitted transformation holds, and how it serves the bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from backfit._additive import Problem, Solution, chosen_without_copies
from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice, check_flag
from backfit._data.types import Floats, Ints, inner
from backfit._data.warnings import FitWarning, announce
from backfit._gam.additive_fit import GamState
from backfit._gam.fit import GamFit
from backfit._inference.estimate import Frozen
from backfit._inference.resampling import Observed, Refittable
from backfit._report.extras import progress_counter
from backfit._smoothers.copies import first_copies
from backfit._smoothers.procedure import run_smoother
from backfit._smoothers.spline import Spline
from backfit._transform.curves import LevelScores, Power, Tabulated
from backfit._transform.smearing import Smearing
from backfit._transform.task import Found, Outcome, Procedure, Task


class TransformState(NamedTuple):
    """All that a fitted transformation holds."""

    task: Task
    procedure: Procedure
    outcome: Outcome
    solution: int = 0


def where_finite(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """The function's values, with NaN for NaN."""
    found, is_known = np.full(values.shape, np.nan), np.isfinite(values)
    if is_known.any():
        found[is_known] = function(values[is_known])
    return found


class SolvedTransform(Frozen, Refittable):
    """An outcome, with the task and the procedure that it came from."""

    _state: TransformState

    @classmethod
    def _of(cls, task: Task, procedure: Procedure, progress: bool) -> Self:
        task.check_varies()
        with progress_counter(check_flag("progress", progress), "Fitting", "passes") as advance:
            fit = cls(TransformState(task, procedure, procedure.run(task, advance)))
        announce(fit._observed.doubts)
        return fit

    @property
    def _found(self) -> Found:
        return self._state.outcome.solutions[self._state.solution]

    @cached_property
    def model(self) -> GamFit:
        """The additive model of the transformed response. It takes the transformation as known."""
        task, (curve, theta, terms, solution) = self._state.task, self._found
        idle_y = task.observed.idle_y
        observed = task.observed._replace(
            y=theta,
            idle_y=None if idle_y is None else where_finite(curve.at, idle_y),
            doubts=(*task.observed.doubts, *self._found.doubts(task)),
        )
        problem, name = task.problem._replace(y=theta), f"theta({task.name})"
        return GamFit(GamState(observed, problem, terms, solution, task.reader, task.idle, name))

    @cached_property
    def _observed(self) -> Observed:
        doubts = self.model._observed.doubts + self._state.outcome.doubts
        return self._state.task.observed._replace(doubts=doubts)

    @cached_property
    def _is_monotone(self) -> bool:
        return self._found.curve.is_monotone

    def _invertible(self, way_out: str = "") -> Tabulated | Power:
        curve = self._found.curve
        if isinstance(curve, LevelScores):
            raise ValueError("The response is categorical, so its scores have no inverse.")
        if not self._is_monotone:
            raise ValueError(
                "The transformation is not monotone, so it has no inverse. Fit with monotone=True"
                f"{way_out}."
            )
        return curve

    @cached_property
    def _smearing(self) -> Smearing:
        inverse, fit = (
            self._invertible(', or use method="smooth"').inverse,
            self._found.solution.eta,
        )
        task = self._state.task
        found = Smearing(inverse, fit, self._found.theta - fit, task.w)
        rows, mean = np.argsort(fit)[:: len(fit) // 500 + 1], np.average(task.y, weights=task.w)
        own = np.average(found.at(fit[rows]), weights=task.w[rows])
        if abs(own - mean) > 0.5 * np.sqrt(np.average((task.y - mean) ** 2, weights=task.w)) > 0:
            text = (
                f"Smearing gives a mean of {own:.4g}, where y has {mean:.4g}, so a few large "
                'residuals rule it. Look for outliers, or predict with method="smooth".'
            )
            announce([FitWarning(text)])
        return found

    @cached_property
    def _smooth(self) -> Callable[[Floats], Floats]:
        """The spline of y against the additive predictor."""
        task, eta = self._state.task, self._found.solution.eta
        problem, spline = (
            task.problem,
            task.without_copies(Spline(), eta, task.y, task.problem.prior),
        )
        sites = spline._sites(eta, problem.threads, True)
        data = sites.collapse(problem.y, problem.prior, problem.threads)
        site_map, curves = run_smoother(spline, data, problem.threads).smoothed
        return lambda at: site_map.evaluate(curves, at)[0] + data.centre

    def _back(self, eta: Floats, method: str | None = None) -> Floats:
        """From the additive predictor to the scale of y."""
        if method is None:
            if self._state.task.levels is not None:
                return eta
            method = "smearing" if self._is_monotone else "smooth"
        check_choice("method", method, ("smearing", "inverse", "smooth"))
        if self._state.task.levels is not None:
            raise ValueError("A categorical response has only its scores, so give no method.")
        if method == "inverse":
            return where_finite(self._invertible(', or use method="smooth"').inverse, eta)
        return where_finite(self._smearing.at if method == "smearing" else self._smooth, eta)

    @property
    def _error_variance(self) -> tuple[float, float]:
        """At weight 1, and its degrees of freedom. With frequencies, every observation counts."""
        model, task = self.model, self._state.task
        if not task.is_frequency:
            return model.dispersion, model.df_err
        residual, df = self._found.solution.residual, task.w.sum() - 2 * model.df + model.df_var
        return inner(task.w * residual, residual) / df if df > 0 else math.nan, df

    @cached_property
    def _fitted(self) -> Floats:
        return self._back(self._found.solution.eta)

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        state = self._state
        if state.task.is_frequency:
            raise ValueError(
                "Resampling takes each row as one observation. Repeat the rows in place of "
                "frequency=True."
            )
        task = state.task.resampled(rows, y)
        task.check_varies()

        def on_distinct(_: Problem) -> Solution:
            part = task.resampled(first_copies(rows), None)
            return state.procedure.run(part, None).solutions[0].solution

        terms = chosen_without_copies(task.problem, task.terms, rows, on_distinct)
        outcome = state.procedure.run(task._replace(terms=terms), None)
        return type(self)(state._replace(task=task, outcome=self._aligned(task, outcome)))

    def _aligned(self, task: Task, outcome: Outcome) -> Outcome:
        """A refit with any arbitrary signs made to agree with this fit."""
        return outcome

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        return self._back(self.model._predict_rows(source.model, rows))

    def _losses(self, rows: Ints, means: Floats) -> Floats:
        task = self._state.task
        return ((task.y if task.levels is None else self._found.theta)[rows] - means) ** 2

    @property
    def _numeric_inputs(self) -> list[Floats]:
        return self.model._numeric_inputs

    @property
    def _has_additive_errors(self) -> bool:
        return False

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        curve = self._invertible(', or use kind="random"')
        drawn = self.model._simulate(rng, count)
        return curve.inverse(drawn.ravel()).reshape(drawn.shape)
