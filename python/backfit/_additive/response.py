"""The response of a sample, read as its family requires."""

from __future__ import annotations

from backfit._additive.families import Distribution, response_values
from backfit._data.sample import Sample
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
