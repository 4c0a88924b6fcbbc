"""Rows in the order of their risk sets, and the information of the partial likelihood."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.columns import Column, first_row
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, Ints
from backfit._data.warnings import FitWarning
from backfit._families.distribution import resolve_family
from backfit._families.response import response_values

_BATCH_VALUES = 1_000_000
_EVENT_WORDS = ("1", "case", "dead", "death", "died", "event", "failed", "true", "yes")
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
    event: str | None = None  # what marks an event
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

    @property
    def ignores_level(self) -> bool:
        return True

    def gram_correction(
        self, native: _core.RiskSets, matrix: Matrix, w: Floats, is_rough: bool
    ) -> Floats:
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


class Binary(NamedTuple):
    """How a column marks an event or a case."""

    name: str
    levels: tuple[Any, ...] | None  # the second marks it
    doubts: list[FitWarning]

    @classmethod
    def of(cls, column: Column, name: str) -> Binary:
        """Alphabetical order would take "control" for the case, and "living" for the event."""
        levels = resolve_family("binomial", None).levels_of(column, name)
        if levels is None or getattr(column, "is_ordered", False):
            return cls(name, levels, [])
        first, second = (str(level).strip().casefold() in _EVENT_WORDS for level in levels)
        if first != second:
            return cls(name, levels if second else levels[::-1], [])
        text = (
            f"{name!r} == {levels[1]!r} is taken to mark the events or cases, as it comes second. "
            "Give true and false to say so yourself."
        )
        return cls(name, levels, [FitWarning(text)])

    @property
    def label(self) -> str:
        return self.name if self.levels is None else f"{self.name} == {self.levels[1]!r}"

    def values(self, column: Column, origin: Ints | None, is_fitted: bool = True) -> Floats:
        """0 or 1. Rows that are not fitted may hold anything."""
        values = response_values(column, self.levels, self.name, origin)
        if is_fitted and (is_bad := (values != 0) & (values != 1)).any():
            raise ValueError(
                f"{self.name!r} must be 0 or 1, true or false, or one of two labels, but row "
                f"{first_row(is_bad, origin)} has {values[is_bad][0]:g}. Compare it with the code "
                "that marks an event."
            )
        return values
