"""Alternating conditional expectations: the function and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from backfit._data.settings import check_count, check_flag
from backfit._data.terms import Term
from backfit._data.types import Floats, read_only
from backfit._report.table import Table
from backfit._smoothers.base import Smoother, check_smoother
from backfit._transform.alternation import Ace
from backfit._transform.curves import Power
from backfit._transform.fit import TransformFit
from backfit._transform.regression import fit_to, has_monotone_term
from backfit._transform.task import Outcome, Task, read_task

MOST_SOLUTIONS = 20


def ace(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    frequency: bool = False,
    missing: str = "raise",
    smoother: Smoother | None = None,
    categorical: bool | None = None,
    monotone: bool = False,
    solutions: int = 1,
    select: str = "reml",
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> AceFit:
    """Find the transformation of the response that an additive model correlates with best.

    It has mean 0 and variance 1, and need not be monotone.

    Parameters
    ----------
    model, data, y
        As in `gam`. The model needs its intercept, and takes no offset.
    weights : array_like or str, optional
        Precisions of the transformed response. A row of weight 0 is left out, but still gets a
        fitted value.
    frequency : bool, default False
        Take the weights as counts of identical rows instead.
    smoother : Smoother, optional
        For the response, such as ``Spline(df=5)``. By default a cubic spline that REML bends
        towards the normal scores of y.
    categorical : bool, optional
        Give each distinct response a score of its own. By default this is done for labels.
    monotone : bool, default False
        Keep the transformation from falling; for a categorical response, in the order of its
        levels.
    solutions : int, default 1
        How many to find, in the order of their eigenvalues. They all share the smoothing of the
        first.
    missing, select, exact, progress, threads
        As in `gam`.

    Returns
    -------
    AceFit

    Warns
    -----
    FitWarning
        If the second eigenvalue is close to the first, and as `gam` does.

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.ace("cpeptide ~ age + base_deficit", bf.datasets.diabetes(), monotone=True)
    >>> fit.monotone
    True
    """
    count = check_count("solutions", solutions, 1, MOST_SOLUTIONS)
    smoother = None if smoother is None else check_smoother(smoother)
    procedure = Ace(smoother, check_flag("monotone", monotone), count)
    if categorical is not None:
        check_flag("categorical", categorical)
    task = read_task(
        model,
        data,
        y,
        weights,
        frequency=frequency,
        missing=missing,
        select=select,
        exact=exact,
        threads=threads,
        categorical=categorical,
    )
    if not task.terms:
        raise ValueError("ACE needs at least one term.")
    if task.levels is not None and smoother is not None:
        raise ValueError(f"The response {task.name!r} is categorical, so it takes no smoother.")
    return AceFit._of(task, procedure, progress)


class AceFit(TransformFit):
    """The result of `ace`."""

    @property
    def solutions(self) -> tuple[AceFit, ...]:
        """Each solution as a fit of its own, starting with the first."""
        count = len(self._state.outcome.solutions)
        return tuple(AceFit(self._state._replace(solution=k)) for k in range(count))

    @property
    def correlations(self) -> Floats:
        """For each solution, the correlation of the transformed response with its fit."""
        return read_only(self._state.outcome.figures["correlations"])

    @property
    def eigenvalues(self) -> Floats:
        """Those of one pass of the algorithm, for each solution and one more.

        Under projections they are the squared correlations. If a step is not linear, they are
        those of a linear stand-in; with ``monotone=True``, of the problem without that constraint.
        """
        return read_only(self._state.outcome.figures["eigenvalues"])

    @property
    def scores(self) -> dict[Any, float] | None:
        """The score of each level of a categorical response, else None."""
        levels = self._state.task.levels
        if levels is None:
            return None
        scores = self._found.curve.at(np.arange(len(levels), dtype=float))
        return dict(zip(levels, scores.tolist(), strict=True))

    def _aligned(self, task: Task, outcome: Outcome) -> Outcome:
        procedure, solutions = self._state.procedure, list(outcome.solutions)
        if has_monotone_term(task) or (isinstance(procedure, Ace) and procedure.is_monotone):
            return outcome
        for k, (curve, theta, terms, _) in enumerate(solutions):
            agreement = task.mean(theta * self._state.outcome.solutions[k].curve.at(task.y))
            if agreement < 0 and not isinstance(curve, Power):
                solutions[k] = fit_to(task, curve.rescaled(0, -1), -theta, None, terms)
        return outcome._replace(solutions=tuple(solutions))

    def _description(self) -> tuple[str, str, dict[str, float | str], dict[str, Table]]:
        state, values = self._state, self.eigenvalues
        k, words = state.solution, state.outcome.figures["smoother"]
        facts: dict[str, float | str] = {
            "Correlation": float(self.correlations[k]),
            "Eigenvalue": float(values[k]),
            "Next eigenvalue": float(values[k + 1]),
        }
        columns = {"correlation": self.correlations, "eigenvalue": values[:-1]}
        table = Table({"solution": np.arange(len(values) - 1), **columns}, "Solutions")
        title = f"ACE, solution {k}" if k else "ACE"
        return title, words, facts, {"solutions": table} if len(table) > 1 else {}
