"""The term `re`: an effect for each level of a factor, drawn from one normal distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from backfit._additive.terms.basis import PenalizedBlock, TermBasis, given_lams
from backfit._data.encoders import Levels
from backfit._data.histogram import Histogram
from backfit._data.matrix import Block
from backfit._data.terms import Term
from backfit._data.variables import Points, Variable

MOST_RANDOM_LEVELS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class RandomEffectBasis(TermBasis):
    """Indicators with a ridge penalty."""

    groups: Levels
    is_random: ClassVar[bool] = True

    @classmethod
    def learn(cls, spec: Term, points: Points, shrink: bool) -> Self:
        groups = Levels.learn(spec.variables[0], points, most=MOST_RANDOM_LEVELS)
        return cls(label=spec.label, groups=groups, lam=given_lams(spec))

    @classmethod
    def factors(cls, spec: Term) -> tuple[Variable, ...]:
        return spec.variables

    def blocks(
        self, bins: Sequence[Histogram], counts: Sequence[int], threads: int
    ) -> tuple[PenalizedBlock, ...]:
        return (PenalizedBlock((), None, np.ones((1, len(self.groups.levels))), np.ones(1)),)

    def columns(self, blocks: Sequence[PenalizedBlock], points: Points) -> Block:
        return Block(level=self.groups.codes(points), levels=len(self.groups.levels))
