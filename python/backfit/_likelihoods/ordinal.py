"""The function that fits an additive model to ordered classes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from backfit._data.columns import Column, Labels, as_labels, as_numbers, first_row, holds_levels
from backfit._data.sample import Sample
from backfit._data.settings import check_choice
from backfit._data.terms import Term
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._families.response import response_values
from backfit._likelihoods.ordinal_fit import Classes, OrdinalFit
from backfit._likelihoods.solving import Settings

_MOST_LEVELS, _MOST_CELLS = 200, 100_000_000


def ordinal(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    link: str = "logit",
    levels: Sequence[Hashable] | None = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    select: str = "reml",
    shrink: bool = False,
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> OrdinalFit:
    """Fit ordered classes: ``link(P(y <= level k)) = cutpoints[k] - linear_predictor``.

    Parameters
    ----------
    model, data, y
        As in `gam`. The response holds numbers, or categories that are marked as ordered, or labels
        whose order `levels` gives.
    link : {"logit", "probit"}, default "logit"
        The first gives proportional odds.
    levels : sequence, optional
        The classes from the lowest to the highest.
    weights : array_like or str, optional
        How many observations each row stands for. A row of weight 0 is left out.
    select : {"reml", "aic", "cp"}, default "reml"
        The criterion that chooses the smoothing parameters. The last two are the same.
    offset, missing, shrink, exact, progress, threads
        As in `gam`.

    Returns
    -------
    OrdinalFit

    Warns
    -----
    FitWarning
        If a level never occurs. It is then left out of the fit's `levels`.

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.ordinal("cut(cpeptide, [2, 4.5, 5, 7]) ~ s(age)", bf.datasets.diabetes())
    >>> fit.predict({"age": [5]}).shape
    (1, 3)
    """
    check_choice("link", link, ("logit", "probit"))
    settings = Settings(missing, select, shrink, exact, progress, threads)
    sample = settings.read(model, data, y, weights, offset)
    present = _present_levels(sample, levels)
    idle = None if sample.idle_response is None else _codes(sample.idle_response, present)
    classes = Classes(present, link)
    return OrdinalFit(
        settings.fit(sample, "ordinal", _codes(sample.response, present), classes, idle)
    )


def _codes(column: Column, levels: Sequence[Hashable]) -> Floats:
    return response_values(as_labels(column), tuple(levels), "", None)


def _present_levels(sample: Sample, given: Any) -> tuple[Hashable, ...]:
    """In their order. Adds a doubt to the sample if some never occur."""
    name, labels = sample.response_name, as_labels(sample.response)
    if given is None and not (labels.is_ordered or holds_levels(sample.response)):
        as_numbers(sample.response, f"The response {name!r}", sample.rows.used)
    occur = labels.present()
    if not 2 <= len(occur) <= min(_MOST_LEVELS, _MOST_CELLS // labels.size):
        raise ValueError(
            f"{name!r} has {len(occur)} class(es). An ordinal model takes from 2 to "
            f"{_MOST_LEVELS}, and {_MOST_CELLS:,} rows times classes. For a measurement use gam or "
            "ace, or cut it."
        )
    if given is None and isinstance(sample.response, Labels) and not labels.is_ordered:
        raise ValueError(
            f"The order of the classes of {name!r} is not known. Pass levels= with "
            f"{', '.join(map(repr, occur[:8]))} from the lowest to the highest."
        )
    if given is not None and (isinstance(given, str | set) or np.ndim(given) != 1):
        raise TypeError(f"levels must be a list of the classes, not {given!r}.")
    levels = (
        labels.levels if given is None else [getattr(v, "item", lambda v=v: v)() for v in given]
    )
    if len(set(levels)) < len(levels):
        raise ValueError("levels must not hold a class twice.")
    if (is_unknown := np.isnan(_codes(labels, levels))).any():
        raise ValueError(
            f"{name!r} has {labels.levels[labels.codes[is_unknown][0]]!r} in row "
            f"{first_row(is_unknown, sample.rows.used)}, which is not in levels."
        )
    if absent := [level for level in levels if level not in occur]:
        text = f"{name!r} never has the level {', '.join(map(repr, absent))}, so it is left out."
        sample.doubts.append(FitWarning(text))
    return tuple(level for level in levels if level in occur)
