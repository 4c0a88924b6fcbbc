"""The function that chooses the terms of an additive model step by step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from backfit._adaptive.selection.fit import StepwiseFit
from backfit._adaptive.selection.regimens import (
    all_forms,
    lacking_margin,
    learn_regimens,
    read_regimens,
    start_position,
    terms_at,
)
from backfit._adaptive.selection.stepwise_search import Stepwise
from backfit._adaptive.selection.task import Task, forced_positions
from backfit._additive import FUNCTIONS, check_free_link
from backfit._data.sample import read_sample
from backfit._data.settings import check_choice, check_flag, check_number, thread_count
from backfit._data.terms import Term
from backfit._data.warnings import announce
from backfit._families.distribution import resolve_family
from backfit._families.link_families import AsymmetricLink, PowerLink, SmoothLink
from backfit._families.links import Link
from backfit._families.negative_binomial import NegativeBinomial
from backfit._families.quasi import Family
from backfit._families.tweedie import Tweedie
from backfit._report.extras import progress_counter

_STARTS = {"both": "linear", "forward": "null", "backward": "full"}


def stepwise(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    df: float | Sequence[float] = 4,
    regimens: Mapping[Any, Sequence[Term | str | int | None]] | None = None,
    start: str | Term | Sequence[Term | str | int] | None = None,
    force: str | int | Sequence[str | int] | None = None,
    direction: str = "both",
    criterion: str = "aic",
    charge: float | None = None,
    alpha: float | None = None,
    family: str | Family | NegativeBinomial | Tweedie = "gaussian",
    link: str | Link | PowerLink | AsymmetricLink | SmoothLink | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> StepwiseFit:
    """Choose which terms an additive model has, and in which form, one step at a time.

    Each term has a regimen: a list of forms from the simplest to the richest. A step moves one term
    by one place in its regimen.

    Parameters
    ----------
    model : str or list of terms
        The candidates, such as ``"y ~ ."``. A numeric column or a bare ``s(x)`` is absent, linear,
        or a spline of `df`. A curve such as ``lo(x, span=0.5)`` is absent, linear, or as written.
        Factors, ``linear(x)`` and the other terms are absent or as written.
    data, y, family, link, weights, offset, missing, threads
        As in `gam`. All models are compared on the same rows.
    df : float or list of float, default 4
        The df of the splines in a regimen, lowered where a predictor has too few values.
    regimens : dict, optional
        Other regimens by the name of a term, such as ``{"age": [None, "age", "s(age, df=3)"]}``.
        None stands for absent.
    start : {"null", "linear", "full"}, str or list of terms, optional
        Each term absent, in its simplest form, or in its richest; or a model made of forms in the
        regimens. By default "linear", but "null" going forward and "full" going backward.
    force : str or list of str, optional
        The terms that are never absent. Their form is still chosen.
    direction : {"both", "forward", "backward"}, default "both"
        Whether terms may move up their regimens, down, or both.
    criterion : {"aic", "bic", "test"}, default "aic"
        Make the move that lowers the criterion most. Under "test", make the least significant move
        down if it is not significant, and else the most significant move up if it is.
    charge : float, optional
        For "aic": what each df costs, in place of 2.
    alpha : float, optional
        For "test": the level, by default 0.05.
    exact : bool, default False
        Fit every model that is tried as ``gam(..., exact=True)`` does, which is much slower.
    progress : bool, default False
        Count the steps on the terminal. Needs tqdm.

    Returns
    -------
    StepwiseFit

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.kyphosis()
    >>> fit = bf.stepwise("kyphosis ~ age + number + start", data, family="binomial", df=2)
    >>> [term.name for term in fit.terms]
    ['s(age, df=2)', 'number', 's(start, df=2)']
    """
    distribution = resolve_family(family, link)
    check_choice("missing", missing, ("raise", "drop", "mean"))
    check_choice("direction", direction, _STARTS)
    charge, alpha = _check_rule(criterion, charge, alpha)
    listed: Any = df if np.ndim(df) else [df]
    if not (dfs := [check_number("df", one, 1, 200, bounds="[]") for one in listed]):
        raise ValueError("df needs at least one number. Use df=1 for lines only.")
    check_flag("exact", exact)
    check_flag("progress", progress)
    thread_count(threads)
    given = read_regimens(regimens, data)
    more = [v for own in given.values() for form in own if form is not None for v in form.reads()]
    sample = read_sample(model, data, y, weights, offset, missing, FUNCTIONS, lambda terms: more)
    task, specs = Task.of(sample, distribution, exact, threads), sample.terms
    forms = all_forms(specs, sample.points, given, dfs, forced_positions(force, specs))
    learned = learn_regimens(specs, forms, task.problem)
    if task.problem.free_link is not None:
        check_free_link(task.problem, terms_at(learned, tuple(len(own) - 1 for own in forms)))
    start = _STARTS[direction] if start is None else start
    position = start_position(start, forms, [regimen.name for regimen in learned], data)
    if lack := lacking_margin(learned, position):
        raise ValueError(f"The starting model has {lack}. Add that to start or to force.")
    search = Stepwise(learned, position, direction, criterion, charge, alpha)
    with progress_counter(progress, "Search", "steps") as advance:
        state = search.run(task, advance)
    announce(state.observed.doubts)
    return StepwiseFit(state)


def _check_rule(criterion: str, charge: Any, alpha: Any) -> tuple[float | None, float | None]:
    check_choice("criterion", criterion, ("aic", "bic", "test"))
    if charge is not None and criterion != "aic":
        raise ValueError('charge goes with criterion="aic".')
    if criterion == "test":
        return None, check_number("alpha", 0.05 if alpha is None else alpha, 0, 1, bounds="()")
    if alpha is not None:
        raise ValueError('alpha goes with criterion="test".')
    return None if charge is None else check_number("charge", charge, 0), None
