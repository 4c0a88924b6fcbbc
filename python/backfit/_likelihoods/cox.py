"""The function that fits an additive proportional hazards model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from backfit._data.columns import as_labels, as_numbers
from backfit._data.frames import Frame
from backfit._data.settings import check_choice
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._inference.resampling import take
from backfit._likelihoods.cox_fit import CoxFit
from backfit._likelihoods.risks import Binary, Risks
from backfit._likelihoods.solving import Settings, in_order


def cox(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    event: Any = None,
    strata: Any = None,
    ties: str = "breslow",
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    select: str = "reml",
    shrink: bool = False,
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> CoxFit:
    """Fit a Cox model whose log hazard is additive.

    Parameters
    ----------
    model, data, y
        As in `gam`. The response is the time of the event or of censoring.
    event : array_like or str, optional
        1 or true where the event was seen; by default it always was. Of two labels it is one such
        as "dead", "event" or "yes", or else the second, with a warning unless they are ordered.
    strata : array_like or str, optional
        Groups that each have their own baseline hazard.
    ties : {"breslow", "efron"}, default "breslow"
        The rule for events at one time. Efron's, the default of R, is the better with many ties.
    weights : array_like or str, optional
        How many subjects each row stands for. A row of weight 0 is left out.
    select : {"reml", "aic", "cp"}, default "reml"
        The criterion that chooses the smoothing parameters. The last two are the same.
    offset, missing, shrink, exact, progress, threads
        As in `gam`.

    Returns
    -------
    CoxFit

    Examples
    --------
    >>> import backfit as bf
    >>> data = {"time": [3, 5, 6, 8, 9, 12], "died": [1, 1, 0, 1, 1, 0], "dose": [2, 1, 3, 0, 1, 0]}
    >>> fit = bf.cox("time ~ dose", data, event="died")
    >>> fit.survival({"dose": [0, 2]}, [4, 10]).shape
    (2, 2)
    """
    is_efron = check_choice("ties", ties, ("breslow", "efron")) == "efron"
    if (
        isinstance(strata, list | tuple)
        and 0 < len(strata) < 4
        and all(isinstance(s, str) for s in strata)
        and set(strata) <= set(Frame(data).names)
    ):
        raise ValueError("strata takes one column. Join several into one first.")
    settings = Settings(missing, select, shrink, exact, progress, threads)
    sample = settings.read(model, data, y, weights, offset, event=event, strata=strata)
    (size, used, idle), name = sample.rows, f"The time {sample.response_name!r}"
    time = as_numbers(sample.response, name, used)
    events: Floats = np.ones(time.size)
    idle_events: Floats | None = None if idle is None else np.ones(len(idle))
    marker = None
    if event is not None:
        column, label = sample.extras["event"], event if isinstance(event, str) else "event"
        own = column if used is None else column.take(used)
        coding = Binary.of(own, label)
        sample.doubts.extend(coding.doubts)
        events, marker = coding.values(own, used), coding.label
        idle_events = None if idle is None else coding.values(column.take(idle), idle, False)
    if not events.any():
        raise ValueError("There are no events: every row is censored. Check how event is coded.")
    groups = None if strata is None else as_labels(sample.extras["strata"])
    codes = np.zeros(size, np.int32) if groups is None else groups.codes
    risks = Risks(
        take(codes, used),
        time.values,
        is_efron,
        names=None if groups is None else groups.levels,
        column=strata if isinstance(strata, str) else None,
        event=marker,
        time_kind=time.kind,
    )
    if sample.idle_response is not None:
        risks = risks._replace(
            idle=(codes[idle], as_numbers(sample.idle_response, name, idle).values)
        )
    order = risks.order(events)
    return CoxFit(
        settings.fit(in_order(sample, order), "cox", events[order], risks.take(order), idle_events)
    )
