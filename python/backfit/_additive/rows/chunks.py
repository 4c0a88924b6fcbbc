"""Rows in chunks, each of which is seen as a problem of its own."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from backfit._additive.design import ModelDesign
from backfit._additive.fitting.scoring import Progress
from backfit._additive.model import Problem
from backfit._additive.rows.bins import BinPlan, Part
from backfit._additive.rows.chunk_scoring import ChunkScorer
from backfit._additive.rows.source import RowSource, without_offset
from backfit._additive.rows.survey import ChunkReader, fingerprint, outline, survey
from backfit._data.formula import Model
from backfit._data.frames import Frame
from backfit._data.histogram import Histogram
from backfit._data.sample import Reader, Sample, columns_of
from backfit._data.sources import Source
from backfit._data.tallies import Tally
from backfit._data.types import Floats, inner
from backfit._data.warnings import FitWarning, MissingDataWarning
from backfit._families.response import response_values


class RowsInChunks(RowSource):
    """Making one takes the first pass. Its `problem` has the rows of an `Outline`."""

    def __init__(
        self,
        source: Source,
        model: Model,
        heading: Frame,
        named: list[str],
        settings: Problem,
        missing: str,
        progress: Progress,
    ) -> None:
        """`named` are the columns that the model reads beyond its own."""
        own = [v for term in model.terms for v in term.reads()]
        own += [] if model.response is None else [model.response]
        self._names = list(dict.fromkeys([*map(heading.resolve, columns_of(own)), *named]))
        self._source, self._chunks, self._progress = source, ChunkReader(model, missing), progress
        self._first = found = self._run(survey)
        if "rows" not in found:
            cause = "every row has a missing value" if found.get("dropped") else "all weights are 0"
            raise ValueError(f"There are no rows to fit{f': {cause}' * bool(found.get('size'))}.")
        self.rows, self.weight = found["rows"], found["weight"]
        self.has_weights = found["weighted"] > 0
        self._last_scorer: ChunkScorer | None = None
        self.reader: Reader = found["reader"].value
        points, y, prior, offset, labels = outline(found, settings.family)
        settings = settings._replace(has_intercept=model.has_intercept)
        self.problem = settings._replace(points=points, y=y, prior=prior, offset=offset)
        if source.is_parallel and settings.thread_setting is None:  # The workers fill the cores.
            settings = settings._replace(thread_setting=1)
        self._view = _View(settings, labels)
        self.spare_knots = 1.2 if self.rows >= 1_000_000 else 1.0
        name = found["response"].value
        self.response: str = name if labels is None else f"{name} == {labels[1]!r}"

    @property
    def doubts(self) -> list[FitWarning]:
        """A warning if rows were dropped."""
        dropped, size = self._first["dropped"], self._first["size"]
        text = f"Dropped {dropped} of {size} rows with missing values."
        return [MissingDataWarning(text)] if dropped else []

    def under(self, problem: Problem) -> RowsInChunks:
        """The same passes for a model that differs in its intercept."""
        other, settings = copy.copy(self), self._view.settings
        other.problem, other._last_scorer = problem, None
        other._view = self._view._replace(
            settings=settings._replace(has_intercept=problem.has_intercept)
        )
        return other

    def total(self, job: Callable[[Problem], Tally]) -> Tally:
        """Run the job on each chunk, and add up."""
        found = self._run(partial(self._view.run, job))
        marks = {key.name: found.pop(key) for key in list(found) if isinstance(key, _Mark)}
        if not (marks and all(_is_same(self._first.get(k), v) for k, v in marks.items())):
            raise ValueError(
                "The chunks changed between two passes. A fit reads them several times, so each "
                "pass must give the same rows: seed any random numbers, and reopen any file."
            )
        return found

    def rough_response(self) -> Callable[[Problem], Floats]:
        y, offset = self.problem.y, self.problem.offset
        if offset is None:
            return _RoughResponse(0.0, float(y[0])).at
        uncentred = _RoughResponse(float(offset.min()), 0.0)
        return uncentred._replace(mean=self.total(uncentred.sum)["sum"] / self.weight).at

    def scorer(
        self, design: ModelDesign, bins: dict[Part, Histogram], growing: BinPlan, rows: int
    ) -> ChunkScorer:
        self._last_scorer = ChunkScorer(self, design, growing, rows, self._last_scorer)
        return self._last_scorer

    def _run(self, job: Callable[[Sample], Tally]) -> Tally:
        found = self._source.total(partial(self._chunks.run, job), self._names)
        if self._progress is not None:
            self._progress()
        return found


class _RoughResponse(NamedTuple):
    least_offset: float
    mean: float

    def at(self, problem: Problem) -> Floats:
        return without_offset(problem, self.least_offset) - self.mean

    def sum(self, problem: Problem) -> Tally:
        y = self.at(problem)
        return {"sum": float(y.sum()) if problem.prior is None else inner(problem.prior, y)}


class _View(NamedTuple):
    settings: Problem
    labels: tuple[Hashable, ...] | None

    def run(self, job: Callable[[Problem], Tally], sample: Sample) -> Tally:
        name, origin = sample.response_name, sample.rows.used
        y = response_values(sample.response, self.labels, name, origin)
        self.settings.family.check_response(y, name, origin)
        marks: Tally = {_Mark(key): value for key, value in fingerprint(sample).items()}
        sample = sample._replace(has_intercept=self.settings.has_intercept)
        return job(self.settings.at(sample, y)) | marks


@dataclass(frozen=True)
class _Mark:
    """Names a part of the fingerprint, apart from all that a job may return."""

    name: Hashable


def _is_same(first: Any, now: Any) -> bool:
    if isinstance(first, float) and isinstance(now, float):
        return math.isclose(first, now, rel_tol=1e-9)
    return bool(first == now)
