"""What the engine asks of a penalized term."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from backfit import _core
from backfit._data.encoders import Encoder, Identity, Levels
from backfit._data.histogram import CurveRows, Histogram
from backfit._data.matrix import Block
from backfit._data.rows import check_magnitude
from backfit._data.terms import Term
from backfit._data.types import Flags, Floats
from backfit._data.variables import Points, Variable


class PenalizedBlock(NamedTuple):
    """One curve, surface or set of random effects, in coordinates where its penalties are diagonal.

    The coordinates are `constants` constant columns, `lines` (bi)linear ones, and the rough ones.
    """

    knots: tuple[Floats, ...]  # of each margin
    transform: Floats | None  # columns x coordinates; None if the two are the same
    penalties: Floats  # smoothing parameters x coordinates; that of `shrink` is last
    reference: Floats  # a weight for each penalty that depends on x alone; 0 for that of `shrink`
    constants: int = 0
    lines: int = 0
    # For a spline with fewer knots than distinct x: the x and the weights of its bins, and the
    # weighted squares of its rough columns there.
    bins: tuple[Floats, Floats, Floats] | None = None

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return int(self.penalties.shape[1])

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.size if self.transform is None else len(self.transform)

    @property
    def roughness(self) -> Floats:
        """The diagonal of the reference penalty."""
        return self.reference @ self.penalties

    @property
    def mapping(self) -> Floats | int:
        """The transform, as a block of the core's `ColumnMap`."""
        return self.size if self.transform is None else self.transform

    def missed_df(self, lam: float, mass: float) -> float:
        """How much more trace the spline has with all knots, when its weights sum to `mass`."""
        if self.bins is None:
            return 0.0
        x, w, squares = self.bins
        lam = lam * float(w.sum()) / mass
        kept = np.sum(squares / (squares + lam * self.penalties[0, self.constants + self.lines :]))
        return max(_core.spline_df(x, w, lam) - 2 - float(kept), 0.0)

    def with_shrinkage(self, spares_constant: bool) -> PenalizedBlock:
        """With a further penalty on the part that the others leave free (Marra and Wood 2011)."""
        extra = np.zeros(self.size)
        extra[self.constants * spares_constant : self.constants + self.lines] = 1
        return self._replace(
            penalties=np.vstack([self.penalties, extra]), reference=np.append(self.reference, 0)
        )


class BasisEstimate(NamedTuple):
    """The fit of a term on its basis. The tuples have one entry for each block."""

    blocks: tuple[PenalizedBlock, ...]
    coefficients: tuple[Floats, ...]  # of the columns
    lams: tuple[Floats, ...]
    dfs: tuple[float, ...]  # of each block by itself, without the constant
    squares: tuple[Floats, ...]  # the weighted squares of each coordinate's column
    is_active: Flags  # for each coordinate; the others repeat unpenalized columns elsewhere
    coordinates: Floats
    fill: float = 0.0  # the value where the predictor is missing

    @property
    def all_lams(self) -> tuple[float, ...]:
        return tuple(np.concatenate(self.lams).tolist())

    @property
    def has_lost_line(self) -> bool:
        """Whether some linear column repeats one elsewhere."""
        kinds = [np.arange(block.size) - block.constants for block in self.blocks]
        is_line = [(k >= 0) & (k < b.lines) for k, b in zip(kinds, self.blocks, strict=True)]
        return bool((np.concatenate(is_line) & ~self.is_active).any())


class NoiseLevel(NamedTuple):
    """What a change in a fit is measured against."""

    dispersion: float
    negligible: float  # the sum of squares of a change by half a millionth of the spread
    excess: float  # the residuals over a millionth of the spread, squared

    @classmethod
    def of(
        cls, known: float | None, rows: int, pearson: float, mass: float, mean: float, spread: float
    ) -> NoiseLevel:
        """`mass` is the sum of the working weights; `mean` and `spread` are moments of eta."""
        negligible = 1e-12 * (pearson + mass * spread) + 1e-28 * mass * (mean**2 + spread)
        return cls(known or pearson / rows, negligible / 4, pearson / (negligible + 1e-300))


class KnotReview(NamedTuple):
    """A fit of one term, from which to judge whether it had knots enough."""

    estimate: BasisEstimate
    counts: Sequence[int]  # of the knots of each part
    residuals: Callable[[int], Histogram]  # the working residuals in the bins of a part
    noise: NoiseLevel
    rows: int
    has_fixed_weights: bool


@dataclass(frozen=True, kw_only=True)
class TermBasis(ABC):
    """A penalized term that knows its variables and levels. `kinds.py` lists the subclasses.

    It never sees the rows as a whole, so it works from chunks as it is. It names the `parts` that
    need knots, and is given a histogram of each. From those it makes its blocks.
    """

    label: str
    xs: tuple[Variable, ...] = ()  # the numeric predictors
    groups: Levels | None = None
    by: Variable | None = None  # a numeric column that multiplies the term
    df: float | None = None  # of each block, without the constant
    lam: tuple[float, ...] | None = None  # one for all penalties, or one for each

    # Whether the effects are drawn from a population, so that their variance is part of any error.
    is_random: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def learn(cls, spec: Term, points: Points, shrink: bool) -> Self:
        """From the term as written. It may read the ranges and the levels of the points.

        `shrink` is the model's setting.
        """

    @classmethod
    def factors(cls, spec: Term) -> tuple[Variable, ...]:
        """The variables of a term as written whose values are levels, even if they are numbers."""
        return ()

    @abstractmethod
    def blocks(
        self, bins: Sequence[Histogram], counts: Sequence[int], threads: int
    ) -> tuple[PenalizedBlock, ...]:
        """The coordinates and penalties, for these counts of knots in each part."""

    @abstractmethod
    def columns(self, blocks: Sequence[PenalizedBlock], points: Points) -> Block:
        """The columns of all the blocks at the points."""

    @property
    def parts(self) -> int:
        """How many histograms it needs."""
        return 0

    def part_rows(self, k: int, points: Points, threads: int) -> CurveRows:
        """The rows that make histogram k."""
        raise NotImplementedError

    def first_counts(self, bins: Sequence[Histogram]) -> list[int]:
        """The knots of each part before any fit."""
        return []

    def preview_counts(self, bins: Sequence[Histogram]) -> list[int] | None:
        """Few knots, on which a rough fit can tell how many it needs; None if it cannot."""
        return None

    def counts_for(self, preview: BasisEstimate, bins: Sequence[Histogram]) -> list[int]:
        """The knots that such a fit calls for."""
        raise NotImplementedError

    def wanted_counts(self, review: KnotReview) -> list[int]:
        """The knots that each part should have had. It is asked only if the term `can_grow`."""
        return list(review.counts)

    def most_knots(self, rows: int) -> int:
        """The limit for each part."""
        return 0

    def exact_counts(self, bins: Sequence[Histogram], counts: Sequence[int]) -> list[int]:
        """So many knots that more would change nothing, if the term `can_be_exact`."""
        return list(counts)

    def constraints(self, block: PenalizedBlock) -> Floats | None:
        """A matrix whose product with the coordinates of the block must not be negative."""
        return None

    @property
    def can_grow(self) -> bool:
        return False

    @property
    def can_be_exact(self) -> bool:
        """Whether the basis only stands in for one with a knot at every distinct x."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether it is the ordinary smoothing spline, which backfitting can solve exactly."""
        return False

    @property
    def is_constrained(self) -> bool:
        return False

    @property
    def cycle(self) -> tuple[float, float] | None:
        """The period of its first predictor, if that has one."""
        return None

    @property
    def is_automatic(self) -> bool:
        return self.df is None and self.lam is None

    @property
    def is_centred(self) -> bool:
        """A varying coefficient and a random effect have a zero of their own."""
        return not self.is_random and self.by is None

    @property
    def encoders(self) -> list[Encoder]:
        numeric = [*self.xs] if self.by is None else [*self.xs, self.by]
        return [*map(Identity, numeric), *([] if self.groups is None else [self.groups])]

    def predictor(self, points: Points, k: int = 0) -> Floats:
        """The values of ``xs[k]``, brought into any period."""
        x = points.numbers(self.xs[k])
        if self.cycle is None:
            return x
        (low, high), (least, greatest) = self.cycle, points.extremes(self.xs[k])
        if not (low <= least and greatest < high):
            x, outside = x.copy(), np.flatnonzero((x < low) | (x >= high))
            x[outside] = low + np.mod(x[outside] - low, high - low)
        return x

    def with_lams(self, lams: Sequence[float]) -> Self:
        """The same term at these smoothing parameters."""
        return dataclasses.replace(self, df=None, lam=tuple(lams))

    def check_predictors(self, points: Points) -> None:
        """Refuse a numeric variable that is missing throughout, or too large."""
        for encoder in self.encoders:
            if isinstance(encoder, Identity):
                low, high = points.extremes(encoder.variable)
                if np.isnan(low):
                    raise ValueError(f"{encoder.variable.name!r} is missing in every row.")
                check_magnitude(repr(encoder.variable.name), max(high, -low))


class SizedBasis(NamedTuple):
    """A term with its blocks, ready to be fitted."""

    basis: TermBasis
    blocks: tuple[PenalizedBlock, ...]

    def columns(self, points: Points) -> Block:
        return self.basis.columns(self.blocks, points)


def given_lams(spec: Term) -> tuple[float, ...] | None:
    """The smoothing parameters that a term was written with."""
    lam = spec.settings.get("lam")
    return None if lam is None else tuple(np.atleast_1d(lam).tolist())


def wants_shrinkage(spec: Term, shrink: bool) -> bool:
    """Whether a term may vanish, by its own setting or by the model's `shrink`."""
    settings = spec.settings
    return "df" not in settings and "lam" not in settings and (shrink or "shrink" in settings)
