"""The data of a transformation, checked; and what a procedure makes of them."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from backfit._additive import (
    FUNCTIONS,
    Layout,
    ModelTerm,
    Problem,
    Progress,
    Solution,
    find_doubts,
    set_up_model,
)
from backfit._data.columns import Column, Labels, as_labels, holds_levels
from backfit._data.sample import Reader, read_sample
from backfit._data.settings import check_choice, check_flag, thread_count
from backfit._data.types import Floats, Ints, weighted_mean
from backfit._data.variables import Points
from backfit._data.warnings import FitWarning
from backfit._families.distribution import resolve_family
from backfit._families.response import response_values
from backfit._inference.resampling import Observed, take
from backfit._inference.scale import counted_rows
from backfit._smoothers.base import Smoother
from backfit._smoothers.copies import first_copies, for_more_rows, uses_criterion
from backfit._smoothers.procedure import run_smoother
from backfit._transform.curves import Transformation

MOST_LEVELS = 500


class Task(NamedTuple):
    """The response of the problem is y itself, or the codes of its levels."""

    observed: Observed
    problem: Problem
    terms: tuple[ModelTerm, ...]
    reader: Reader
    idle: Points | None
    name: str
    levels: tuple[Any, ...] | None
    is_frequency: bool

    @property
    def y(self) -> Floats:
        return self.problem.y

    @property
    def w(self) -> Floats:
        return np.ones(len(self.y)) if self.problem.prior is None else self.problem.prior

    @property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        return self.w if self.is_frequency else counted_rows(self.w) * 1.0

    def mean(self, values: Floats) -> float:
        return weighted_mean(values, self.problem.prior)

    def moments(self, values: Floats) -> tuple[float, float]:
        """The mean and the standard deviation, with divisor n."""
        centre = self.mean(values)
        return centre, self.mean((values - centre) ** 2) ** 0.5

    def standardized(self, values: Floats) -> Floats:
        centre, spread = self.moments(values)
        return (values - centre) / spread

    def resampled(self, rows: Ints | None, y: Floats | None) -> Task:
        observed = self.observed.resampled(rows, y)
        problem = self.problem._replace(
            points=self.problem.points.take(rows),
            y=observed.y,
            prior=observed.weights,
            thread_setting=1,
        )
        return self._replace(observed=observed, problem=problem, idle=None)

    def without_copies(
        self, asked: Smoother, x: Floats, y: Floats, w: Floats | None, kept: Ints | None = None
    ) -> Smoother:
        """For smoothing y against x at the kept rows. In a resample, the distinct ones choose."""
        origin = self.problem.points.origin
        if not uses_criterion(asked) or (first := first_copies(take(origin, kept))) is None:
            return asked
        sites = asked._sites(x[first], 1, self.problem.is_exact)
        data = asked._collapse(sites, y[first], take(w, first), 1)
        return for_more_rows(run_smoother(asked, data, 1).smoother, len(x) / len(first))

    def check_varies(self) -> None:
        y = self.y[counted_rows(self.w)]
        if y.min() == y.max():
            raise ValueError(
                f"The response {self.name!r} is constant, so there is nothing to transform."
            )


class Found(NamedTuple):
    """A transformation, its values at the fitted rows, and the additive model of those."""

    curve: Transformation
    theta: Floats
    terms: tuple[ModelTerm, ...]
    solution: Solution

    def doubts(self, task: Task) -> list[FitWarning]:
        return find_doubts(Layout(task.problem._replace(y=self.theta), self.terms), self.solution)


class Outcome(NamedTuple):
    """The result of a procedure. Only ACE may have several solutions."""

    solutions: tuple[Found, ...]
    figures: dict[str, Any]  # the procedure's own numbers and arrays
    doubts: tuple[FitWarning, ...]
    has_converged: bool
    approximation: str | None


class Procedure(Protocol):
    """The checked settings of a method."""

    def run(self, task: Task, progress: Progress) -> Outcome: ...


def read_task(
    model: Any,
    data: Any,
    y: Any,
    weights: Any,
    *,
    frequency: bool,
    missing: str,
    select: str,
    exact: bool,
    threads: int | None,
    categorical: bool | None = False,
) -> Task:
    """Check the settings that the three functions share, and read the data."""
    check_choice("missing", missing, ("raise", "drop", "mean"))
    check_choice("select", select, ("reml", "gcv", "cp", "aic"))
    check_flag("exact", exact)
    if check_flag("frequency", frequency) and weights is None:
        raise ValueError("frequency=True says that the weights are counts, so give weights=.")
    thread_count(threads)
    sample = read_sample(model, data, y, weights, None, missing, FUNCTIONS)
    if not sample.has_intercept or sample.reader.offsets:
        raise ValueError(
            "A transformed response has no fixed origin or unit, so the model needs an intercept "
            "and takes no offset."
        )
    name, rows, family = sample.response_name, sample.rows, resolve_family("gaussian", None)
    response, idle, levels = sample.response, sample.idle_response, None
    if categorical or (categorical is None and _holds_categories(response)):
        response, idle = as_labels(response), None if idle is None else as_labels(idle)
        levels = response.present()
        if len(levels) > MOST_LEVELS:
            raise ValueError(
                f"The response {name!r} has {len(levels)} levels, and the limit is {MOST_LEVELS}. "
                "Merge some, or give it as numbers."
            )
    values = response_values(response, levels, name, rows.used)
    family.check_response(values, name, rows.used)
    idle_y = None if idle is None else response_values(idle, levels, name, rows.idle)
    problem = Problem(
        sample.points, values, sample.weights, None, family, True, "final", True, threads
    )._replace(select=select, is_exact=exact)
    terms = set_up_model(sample.terms, problem).terms
    observed = Observed(values, sample.weights, rows, idle_y, tuple(sample.doubts))
    return Task(observed, problem, terms, sample.reader, sample.idle, name, levels, frequency)


def _holds_categories(column: Column) -> bool:
    """Text that mostly starts like a number is more likely a column that was misread."""
    if not (isinstance(column, Labels) and holds_levels(column)):
        return False
    levels = column.present()
    starts = [level.strip().lstrip("+-.")[:1] for level in levels if isinstance(level, str)]
    return 2 * sum(start.isdigit() for start in starts) <= len(levels)
