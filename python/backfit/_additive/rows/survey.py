"""The first pass over chunks: the counts, ranges, means and levels of the data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfit._additive.terms.basis import TermBasis
from backfit._additive.terms.functions import FUNCTIONS
from backfit._additive.terms.kinds import BASES
from backfit._additive.terms.random_effect import MOST_RANDOM_LEVELS
from backfit._data.columns import Column, Labels, Numbers
from backfit._data.encoders import MOST_LEVELS
from backfit._data.formula import Model
from backfit._data.rows import NoRows
from backfit._data.sample import Reader, Sample, read_sample
from backfit._data.sources import Chunk
from backfit._data.tallies import Distinct, Range, Same, Tally
from backfit._data.terms import Term
from backfit._data.types import Floats, inner
from backfit._data.variables import Points, Variable
from backfit._families.distribution import Distribution
from backfit._families.response import response_values

_RESPONSE, _OFFSET = Variable("\0response"), Variable("\0offsets")
_LEAST_STAND_INS = 400  # enough distinct values for the checks on a term's df


class ChunkReader(NamedTuple):
    """Reads each chunk as a sample of its own."""

    model: Model
    missing: str

    def run(self, job: Callable[[Sample], Tally], chunk: Chunk) -> Tally:
        """The job's result, if the chunk has rows to fit."""
        try:
            sample = read_sample(self.model, *chunk[1:], self.missing, FUNCTIONS)
            return job(sample) | {"dropped": sample.rows.dropped, "size": sample.rows.size}
        except NoRows as error:
            return {"dropped": error.dropped, "size": error.size}
        except (ValueError, TypeError) as error:
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"In chunk {chunk.number}: {error}") from error


@dataclass(frozen=True)
class _LevelWeights:
    """The weight of each level, in the order of first appearance; 0 if it is only declared."""

    weights: dict[Hashable, float]
    is_sorted: bool
    name: str
    most: int  # levels

    @classmethod
    def of(cls, labels: Labels, w: Floats | None, name: str, most: int) -> _LevelWeights:
        sums = np.bincount(labels.codes, w, len(labels.levels)).tolist()
        pairs = zip(labels.levels, sums, strict=True)
        weights = {level: s for level, s in pairs if s or len(sums) <= MOST_LEVELS}
        return cls(weights, list(weights) == _in_order(weights), name, most)

    def __add__(self, other: _LevelWeights) -> _LevelWeights:
        weights = self.weights | {k: self.weights.get(k, 0) + w for k, w in other.weights.items()}
        _check_level_count(sum(map(bool, weights.values())), self.name, self.most)
        return _LevelWeights(weights, self.is_sorted and other.is_sorted, self.name, self.most)

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return tuple(_in_order(self.weights) if self.is_sorted else self.weights)


def _in_order(levels: dict[Hashable, float]) -> list[Hashable]:
    try:
        return sorted(levels)  # type: ignore[type-var]
    except TypeError:
        return sorted(levels, key=str)


@dataclass(frozen=True)
class _Values(Distinct):
    """The numbers that serve as levels."""

    name: str
    most: int

    def __add__(self, other: Distinct) -> _Values:
        both = self.values, other.values
        if any(values.dtype.kind != "f" for values in both):  # Some are too large for a float.
            both = both[0].astype(np.int64), both[1].astype(np.int64)
        _check_level_count(len(values := np.union1d(*both)), self.name, self.most)
        return _Values(values, self.name, self.most)


def _check_level_count(count: int, name: str, most: int) -> None:
    """Before a column of identifiers can fill the memory."""
    if count > most:
        raise ValueError(
            f"{name!r} has over {most} levels, which is the limit for a factor. Merge rare "
            "levels, or convert the column if it holds numbers as text."
        )


def _columns(sample: Sample) -> dict[Variable, Column]:
    offset = sample.reader.offset(sample.points)
    beside = {} if offset is None else {_OFFSET: Numbers(offset)}
    return sample.points.columns | {_RESPONSE: sample.response} | beside


def fingerprint(sample: Sample) -> Tally:
    """What each pass must find again."""
    found: Tally = {"rows": sample.points.size}
    for variable, column in _columns(sample).items():
        if isinstance(column, Numbers):
            found["range", variable] = Range(*column.extremes())
            found["size", variable] = float(np.abs(column.values).sum())
        else:
            counts = np.bincount(column.codes, minlength=len(column.levels)).tolist()
            found["counts", variable] = Counter(
                {level: n for level, n in zip(column.levels, counts, strict=True) if n}
            )
    y = sample.response
    if isinstance(y, Numbers):
        w = sample.weights
        found["size of y"] = float(np.abs(y.values).sum() if w is None else inner(w, abs(y.values)))
    return found


def _as_factors(terms: tuple[Term, ...]) -> Iterator[Variable]:
    """The variables that are factors even if they are numbers."""
    for term in terms:
        yield from _as_factors(term.parts)
        if term.kind == "factor":
            yield term.variables[0]
        if term.kind in BASES:
            yield from BASES[term.kind].factors(term)


def survey(sample: Sample) -> Tally:
    """Of one chunk."""
    reader, w, factors = sample.reader, sample.weights, set(_as_factors(sample.terms))
    random = set(
        _as_factors(tuple(t for t in sample.terms if BASES.get(t.kind, TermBasis).is_random))
    )
    learned = (
        "center(), scale() and cut() with a count learn from all the rows at once, which chunks "
        "do not allow. Give cut() its breaks, or write the numbers out, as in I((x - 5) / 2)."
    )
    found = fingerprint(sample) | {
        "weight": float(sample.points.size if w is None else w.sum()),
        "weighted": int(w is not None),
        "memory": Same(reader.memory, learned),
        "width": Same(reader.width, "The chunks must all be frames, or arrays of one width."),
    }
    for name, kind in reader.kinds.items():
        found["kind", name] = Same(kind, f"Column {name!r} has another type in some chunks.")
    found["reader"] = Same(reader, "The chunks differ in their columns.")
    found["response"] = Same(sample.response_name, "Only some chunks are pairs (data, y).")
    for variable, column in _columns(sample).items():
        name = sample.response_name if variable == _RESPONSE else variable.name
        kind = getattr(column, "kind", "label")
        found["kind", variable] = Same(kind, f"{name!r} has another type in some chunks.")
        most = MOST_RANDOM_LEVELS if variable in random else MOST_LEVELS
        if isinstance(column, Labels):
            found["levels", variable] = _LevelWeights.of(column, w, name, most)
            continue
        x = column.values
        found["sum", variable] = float(x.sum()) if w is None else inner(w, x)
        if variable in factors or kind == "boolean":
            distinct = np.unique(x if column.integers is None else column.integers)
            found["values", variable] = _Values(distinct, name, most)
    return found


class Outline(NamedTuple):
    """A few made-up rows with the ranges, levels and weighted means of the data.

    The first holds the means, and all the weight.
    """

    points: Points
    y: Floats
    prior: Floats
    offset: Floats | None
    labels: tuple[Hashable, ...] | None  # of a binary response


def outline(found: Tally, family: Distribution) -> Outline:
    """From the survey of all chunks."""
    reader: Reader = found["reader"].value
    counts = (
        len(value.weights if isinstance(value, _LevelWeights) else value.values)
        for value in found.values()
        if isinstance(value, _LevelWeights | _Values)
    )
    size = max([_LEAST_STAND_INS, *counts]) + 1
    name, response = found["response"].value, _stand_in(found, _RESPONSE, size)
    labels = family.levels_of(response, name)
    y = response_values(response, labels, name, None).copy()
    events = (
        found["sum", _RESPONSE] if labels is None else found["levels", _RESPONSE].weights[labels[1]]
    )
    y[0] = np.clip(events / found["weight"], y.min(), y.max())
    offset = _stand_in(found, _OFFSET, size) if reader.offsets else None
    return Outline(
        Points({v: _stand_in(found, v, size) for v in reader.variables}, size),
        y,
        np.append(1, np.full(size - 1, 1e-40)),
        offset.values if isinstance(offset, Numbers) else None,
        labels,
    )


def _stand_in(found: Tally, variable: Variable, size: int) -> Column:
    if (own := found.get(("levels", variable))) is not None:
        levels = own.levels
        present = [k for k, level in enumerate(levels) if own.weights[level]]
        return Labels(np.resize(np.array(present, np.int32), size), levels)
    kind, extremes = found["kind", variable].value, found["range", variable]
    if (own := found.get(("values", variable))) is not None:
        values = np.append(own.values[:1], np.resize(own.values, size - 1))
        return Numbers(
            values.astype(float), kind, None, None if values.dtype.kind == "f" else values
        )
    mean = np.clip(found["sum", variable] / found["weight"], extremes.low, extremes.high)
    return Numbers(np.append(mean, np.linspace(extremes.low, extremes.high, size - 1)), kind)
