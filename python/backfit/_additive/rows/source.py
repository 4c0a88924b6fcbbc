"""What a fit over sums asks of the rows, wherever they are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from backfit._additive.design import ModelDesign
from backfit._additive.fitting.penalized_step import PenalizedStep
from backfit._additive.fitting.scoring import Progress, Scored
from backfit._additive.model import Problem
from backfit._additive.rows.bins import BinPlan, Part
from backfit._additive.terms.basis import BasisEstimate, NoiseLevel, TermBasis
from backfit._data.histogram import Histogram
from backfit._data.tallies import Tally
from backfit._data.types import Floats


class Scorer(Protocol):
    """One design at the rows of a source."""

    step: PenalizedStep

    @property
    def last_fit(self) -> Scored: ...

    def fit(self, tolerance: float, progress: Progress) -> None:
        """Run the scoring loop, or go on from where it stopped."""

    def residuals(self) -> tuple[NoiseLevel, Callable[[Part], Histogram]]:
        """Of the last fit: their level, and their histogram in each part that can grow."""


class RowSource(ABC):
    """The rows in memory and in chunks differ only here."""

    problem: Problem  # It has the rows, or else a few with the same ranges, levels and means.
    rows: int
    weight: float  # the sum of the prior weights
    has_weights: bool
    keeps_bin_codes = False  # whether histograms should note the bin of each row
    spare_knots = 1.0  # a factor on the first guess, where a second fit would be costly

    @abstractmethod
    def total(self, job: Callable[[Problem], Tally]) -> Tally:
        """Run a job on the problem of each part of the rows, and add up the results in order."""

    @abstractmethod
    def rough_response(self) -> Callable[[Problem], Floats]:
        """For a part of the rows, the response about its mean, less what the offset explains."""

    def can_preview(self, bases: Mapping[int, TermBasis], bins: dict[Part, Histogram]) -> bool:
        """Whether a rough fit of these terms costs too little to matter."""
        return False

    def preview(self, design: ModelDesign, bins: dict[Part, Histogram]) -> dict[int, BasisEstimate]:
        """That fit, of the rough response by least squares."""
        raise NotImplementedError

    @abstractmethod
    def scorer(
        self, design: ModelDesign, bins: dict[Part, Histogram], growing: BinPlan, rows: int
    ) -> Scorer:
        """For a design whose terms have these `bins`. It starts where the last scorer ended.

        `growing` has the parts that may get more knots, and `rows` those that count in a criterion.
        """


def without_offset(problem: Problem, least: float) -> Floats:
    """The response as it would be at the `least` offset, for the links that allow that."""
    y, offset, link = problem.y, problem.offset, problem.family.link
    if offset is None or link not in ("identity", "log"):
        return y
    return y - offset if link == "identity" else y * np.exp(least - offset)
