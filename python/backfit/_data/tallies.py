"""What a pass over parts of the data returns: values that add up, by name."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from backfit._data.columns import Numbers
from backfit._data.types import Floats

Tally: TypeAlias = dict[Hashable, Any]


def merged(*tallies: Tally) -> Tally:
    """Add up, in order. A part may lack any name."""
    total: Tally = {}
    for tally in tallies:
        for name, value in tally.items():
            total[name] = total[name] + value if name in total else value
    return total


@dataclass(frozen=True)
class Range:
    """The least and greatest value, or NaN if there is none; or arrays of them."""

    low: Any
    high: Any

    @classmethod
    def of(cls, values: Floats) -> Range:
        return cls(*Numbers(values).extremes())

    @property
    def span(self) -> float:
        return float(self.high - self.low)

    @property
    def size(self) -> float:
        return float(max(self.high, -self.low))

    def __add__(self, other: Self) -> Range:
        return Range(np.fmin(self.low, other.low), np.fmax(self.high, other.high))


@dataclass(frozen=True)
class Distinct:
    """The values that occur."""

    values: Any

    def __add__(self, other: Self) -> Distinct:
        return Distinct(np.union1d(self.values, other.values))


@dataclass(frozen=True)
class Same:
    """Something that all parts must share; `complaint` is the error if they do not."""

    value: Any
    complaint: str

    def __add__(self, other: Self) -> Self:
        if self.value != other.value:
            raise ValueError(self.complaint)
        return self


@dataclass(frozen=True)
class Triangle:
    """The R of a QR decomposition of the rows."""

    r: Floats

    def __add__(self, other: Self) -> Triangle:
        return Triangle(np.asarray(np.linalg.qr(np.vstack([self.r, other.r]), mode="r")))
