"""The response of a sample, read as its family requires."""

from __future__ import annotations

import numpy as np

from backfit._data.columns import first_row
from backfit._data.sample import Sample
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._families.distribution import Distribution, Family, response_values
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


def domain_doubts(family: Distribution, eta: Floats, mean: Floats) -> list[FitWarning]:
    """A warning if a prediction is no possible mean, as with the inverse link far from the data."""
    is_outside = ~np.isnan(eta) & ~np.isfinite(mean)
    if family.variance != 0 and not isinstance(family.variance, Family):
        is_outside |= (mean < 0) | (family.is_binomial & (mean > 1))
    if not is_outside.any():
        return []
    text = (
        f"With the {family.link_name} link, the prediction for row {first_row(is_outside)} is no "
        f'possible {family.name} mean. Pass extrapolate="constant", or use another link.'
    )
    return [FitWarning(text)]
