"""Rows in the order of their risk sets, and the information of the partial likelihood."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.families import resolve_family, response_values
from backfit._data.columns import Column, first_row
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, Ints

_BATCH_VALUES = 1_000_000
_EXACT_SETS = 2000
_ROUGH_SHARE = 0.02  # To steer by, risk sets whose sums differ by less count as one.


class Sets(NamedTuple):
    """The core's risk sets, which it describes."""

    end: Floats
    is_first: Floats
    weight: Floats
    log_sum: Floats
    mass: Floats
    bridge: Floats
    hazard: Floats
    hazard_before: Floats
    hazard_variance: Floats

    @classmethod
    def of(cls, native: _core.RiskSets) -> Sets:
        return cls(*native.table().T)


class Risks(NamedTuple):
    """The strata and the times of the fitted rows."""

    strata: Ints
    time: Floats
    is_efron: bool = False
    is_matched: bool = False
    names: tuple[Hashable, ...] | None = None  # of the strata
    column: str | None = None  # that held the strata
    time_kind: str = "number"
    idle: tuple[Ints, Floats] | None = None  # the strata and times of the rows of weight zero

    def order(self, events: Floats) -> Ints:
        """The order that the core needs."""
        if not self.strata.any():
            order = np.argsort(-self.time)
            if np.diff(self.time[order]).all():
                return order
        return np.lexsort((events, -self.time, self.strata))

    def take(self, rows: Ints) -> Risks:
        return self._replace(strata=self.strata[rows], time=self.time[rows])

    def native(self, y: Floats, prior: Floats | None) -> _core.RiskSets:
        """`y` is 1 for an event. The weight of a matched set does not multiply its risks."""
        events = np.ascontiguousarray(y if prior is None else y * prior)
        own = None if self.is_matched or prior is None else np.ascontiguousarray(prior)
        return _core.RiskSets(self.strata, self.time, events, own, self.is_efron)

    def excess(self, native: _core.RiskSets, matrix: Matrix, w: Floats, is_rough: bool) -> Floats:
        """The spread of the sets' mean rows about their own mean."""
        sets = Sets.of(native)
        picked, mass, bridge = np.arange(len(sets.end)), sets.mass, sets.bridge
        if is_rough and len(picked) > _EXACT_SETS:
            steps = np.diff(np.floor(sets.log_sum / _ROUGH_SHARE), prepend=np.nan)
            starts = np.flatnonzero((steps != 0) | (sets.is_first > 0))
            picked, mass = (
                (starts + np.append(starts[1:], len(mass)) - 1) // 2,
                np.add.reduceat(mass, starts),
            )
            bridge = bridge[picked] * (np.diff(picked, prepend=-1) == 1)
        centre, total = matrix.transposed_times(w / w.sum()), np.zeros((matrix.width,) * 2)
        for part, last, means in set_means(native, matrix, picked):
            if bridge[part].any():
                gaps = np.diff(means, axis=0, prepend=last[None]) * np.sqrt(bridge[part, None])
                total -= gaps.T @ gaps
            means -= centre
            means *= np.sqrt(mass[part, None])
            total += means.T @ means
        return total


def set_means(
    native: _core.RiskSets, matrix: Matrix, picked: Ints, before: int = -1
) -> Iterator[tuple[slice, Floats, Floats]]:
    """In batches of the picked sets: the mean row of the one before, and their own.

    The set after `before` must be the first of its stratum.
    """
    design, last, step = matrix.native(), np.zeros(matrix.width), _BATCH_VALUES // matrix.width + 1
    for first in range(0, len(picked), step):
        part = slice(first, first + step)
        means = native.means(design, picked[part], before, last)
        previous, last, before = last, means[-1].copy(), int(picked[part][-1])
        yield part, previous, means


def binary(column: Column, name: str, origin: Ints | None, like: Column | None = None) -> Floats:
    """From 0 and 1, booleans or two labels. Rows that are not fitted are coded `like` the rest."""
    levels = resolve_family("binomial", None).levels_of(column if like is None else like, name)
    values = response_values(column, levels, name, origin)
    if like is None and (is_bad := (values != 0) & (values != 1)).any():
        raise ValueError(
            f"{name!r} must be 0 or 1, true or false, or one of two labels, but row "
            f"{first_row(is_bad, origin)} has {values[is_bad][0]:g}. Compare it with the code that "
            "marks an event."
        )
    return values
