"""Responses and predicted means, checked against the range of their family."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.columns import Column, Labels, as_numbers, first_row
from backfit._data.sample import Sample
from backfit._data.types import Floats, Ints
from backfit._data.warnings import FitWarning
from backfit._families.distribution import Distribution
from backfit._inference.resampling import Observed


def observe(sample: Sample, family: Distribution) -> tuple[Observed, str]:
    """Its checked values, and the title under which they are shown."""
    name, rows = sample.response_name, sample.rows
    levels = family.levels_of(sample.response, name)
    y = response_values(sample.response, levels, name, rows.used)
    family.check_response(y, name, rows.used)
    idle_y = None
    if sample.idle_response is not None:
        idle_y = response_values(sample.idle_response, levels, name, rows.idle)
    observed = Observed(y, sample.weights, rows, idle_y, tuple(sample.doubts))
    return observed, name if levels is None else f"{name} == {levels[1]!r}"


def response_values(
    column: Column, levels: tuple[Any, ...] | None, name: str, origin: Ints | None
) -> Floats:
    """The response as numbers, with two labels as 0 and 1."""
    if levels is not None and isinstance(column, Labels):
        coded = [levels.index(level) if level in levels else np.nan for level in column.levels]
        return np.array([*coded, np.nan], dtype=float)[column.codes]
    numbers = as_numbers(column, f"The response {name!r}", origin)
    if numbers.kind == "date":
        raise TypeError(f"The response {name!r} must be numeric, but it holds dates.")
    return numbers.values


def domain_doubts(family: Distribution, eta: Floats, mean: Floats) -> list[FitWarning]:
    """A warning if a prediction is no possible mean, as with the inverse link far from the data."""
    low, high = family.response_family.mean_range
    is_outside = (~np.isnan(eta) & ~np.isfinite(mean)) | (mean < low) | (mean > high)
    if not is_outside.any():
        return []
    text = (
        f"With the {family.link_name} link, the prediction for row {first_row(is_outside)} is no "
        f'possible {family.name} mean. Pass extrapolate="constant", or use another link.'
    )
    return [FitWarning(text)]
