"""The choice of smoothness on a resample, in which some rows are copies of others.

Copies agree exactly, so a criterion would find no noise in them, and interpolate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backfit._data.types import Ints
from backfit._smoothers.base import Smoother
from backfit._smoothers.scatterplot import Scatterplot


def first_copies(rows: Ints | None) -> Ints | None:
    """Where each row first occurs, or None if none is repeated."""
    if rows is None:
        return None
    first = np.unique(rows, return_index=True)[1]
    return first if len(first) < len(rows) else None


def uses_criterion(asked: Smoother) -> bool:
    """A bound on the residuals is no criterion, nor is the growth of a tree to a given size."""
    is_bounded = getattr(asked, "max_rss", None) is not None
    return asked._is_automatic and asked._select != "rss" and not is_bounded


def for_more_rows(chosen: Smoother, factor: float) -> Smoother:
    """The same smoothness on so many times the rows."""
    if chosen._parameter == "lam":
        return chosen._with_parameter(chosen._value * factor)
    if chosen._parameter == "k":
        return chosen._with_parameter(round(chosen._value * factor))
    return chosen


def chosen_without_copies(
    asked: Smoother, plot: Scatterplot, rows: Ints | None, choose: Callable[[Scatterplot], Smoother]
) -> Smoother:
    """The settings for `plot`, which holds those rows of the data."""
    if not uses_criterion(asked) or (first := first_copies(rows)) is None:
        return asked
    chosen = choose(plot._replace(x=plot.x[first], observed=plot.observed.resampled(first, None)))
    return for_more_rows(chosen, len(plot.x) / len(first))
