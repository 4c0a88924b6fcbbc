"""Penalized least squares for all values of lam from one decomposition."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.conditioning import orthogonalize
from backfit._data.types import Floats, inner
from backfit._inference.criteria import Criterion, Scores, effective_size
from backfit._inference.operator import LEAST_SLACK
from backfit._linear.factors import Basis, Projector, batches
from backfit._smoothers.tuning import Dial, Search, log_dial


class Gains(NamedTuple):
    """For each direction: its posterior variance, and the share of it that is kept."""

    variance: Floats
    shrinkage: Floats


class Shrinkage:
    """The generalized singular value decomposition of the design and the root of the penalty.

    With R stacked over that root and factored as QT, the two parts of Q share their right singular
    vectors, and have singular values s and c with s^2 + c^2 = 1. It is most accurate near `lam`.
    """

    def __init__(self, basis: Basis, y: Floats, root: Floats, lam: float | None = None) -> None:
        self._basis, self._y, r = basis, y, basis.r
        if lam is None or not 0 < lam < math.inf:
            sizes, weights = np.sum(r**2, axis=0), np.sum(root**2, axis=0)
            has_both = (sizes > 0) & (weights > 0)
            lam = (
                float(np.exp(np.log(sizes[has_both] / weights[has_both]).mean()))
                if has_both.any()
                else 1.0
            )
        self._unit = lam
        stacked = np.vstack([r, math.sqrt(lam) * root])
        triangle, is_kept = orthogonalize(
            np.asarray(np.linalg.qr(stacked, mode="r")), 1e-11 * np.linalg.norm(stacked, axis=0)
        )
        self._is_aliased, inverse = ~is_kept, np.zeros((len(is_kept), len(triangle)))
        inverse[is_kept] = np.linalg.inv(triangle)
        self._rotation, values, right = np.linalg.svd(r @ inverse)
        self._directions = inverse @ right.T
        self._s = np.pad(values * (values > 1e-14), (0, len(triangle) - len(values)))
        costs = lam * np.sum((root @ self._directions) ** 2, axis=0)
        self._c2 = costs * (costs > 1e-24)
        self._rotation = self._rotation[:, : len(values)]
        self._z = (basis.q @ (y if basis.w is None else basis.w * y)) @ self._rotation

    @cached_property
    def _q(self) -> Floats:
        return np.asarray(self._rotation.T @ self._basis.q)

    @property
    def free(self) -> int:
        """The number of directions with no penalty."""
        return int(np.sum(self._c2 == 0))

    @property
    def rank(self) -> int:
        """The number of directions that the data see."""
        return int(np.sum(self._s > 0))

    def gains(self, lam: float) -> Gains:
        costs = np.multiply(
            lam / self._unit, self._c2, out=np.zeros_like(self._c2), where=self._c2 > 0
        )
        total = self._s**2 + costs
        variance = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        return Gains(variance, (self._s**2 * variance)[: len(self._z)])

    def truncation(self, count: int) -> Gains:
        """Keep the `count` directions that are penalized least, and drop the others."""
        order = np.argsort(self._c2 / self._s.clip(1e-100) ** 2, kind="stable")
        is_kept = np.isin(np.arange(len(order)), order[:count])
        return Gains(is_kept / self._s.clip(1e-100) ** 2, is_kept[: len(self._z)] * 1.0)

    def to_coef(self, gains: Gains) -> Floats:
        return np.asarray((self._directions * (gains.variance * self._s))[:, : len(self._z)])

    def coef(self, gains: Gains) -> Floats:
        return np.asarray(self.to_coef(gains) @ self._z)

    def projector(self, gains: Gains) -> Projector:
        posterior = self._directions * np.sqrt(gains.variance)
        return Projector(
            self._q,
            self._basis.w,
            gains.shrinkage,
            self.to_coef(gains),
            posterior,
            self._is_aliased,
        )

    @cached_property
    def _outside(self) -> Floats:
        """The residuals of least squares."""
        return np.asarray(self._y - (self._rotation @ self._z) @ self._basis.q)

    @cached_property
    def _least_rss(self) -> float:
        w = self._basis.w
        return inner(self._outside if w is None else w * self._outside, self._outside)

    def scores(self, gains: Gains, with_press: bool) -> Scores:
        lost, press = (1 - gains.shrinkage) * self._z, 0.0 if with_press else math.nan
        for part in batches(self._q) if with_press else ():
            q, w = self._q[:, part], 1.0 if self._basis.w is None else self._basis.w[part]
            slack = 1 - w * (gains.shrinkage @ (q * q))
            deleted = (self._outside[part] + lost @ q) / np.where(
                slack > LEAST_SLACK, slack, np.nan
            )
            press += inner(w * deleted, deleted)
        return Scores.of(float(gains.shrinkage.sum()), self._least_rss + float(lost @ lost), press)

    def criterion(self, name: str) -> Criterion:
        total = self._least_rss + float(self._z @ self._z)
        return Criterion(name, effective_size(len(self._y), self._basis.w), 1e-26 * total + 1e-300)

    def halves(self) -> Floats:
        """For each direction that can shrink, the lam that halves it."""
        is_shrunk = (self._s > 0) & (self._c2 > 0)
        return np.asarray(self._unit * self._s[is_shrunk] ** 2 / self._c2[is_shrunk])

    def dial(self) -> Dial:
        """From a lam that leaves only the free directions to one that hardly shrinks."""
        if len(halves := self.halves()) == 0:
            return Dial(lambda _: 0.0, [0], True)
        dial = log_dial(1e3 * halves.max(), 1e-12 * halves.min(), 0.7)
        return dial._replace(
            value=lambda notch: dial.value(notch) if notch else math.inf, far_df=math.inf
        )

    def best_lam(self, name: str) -> tuple[float, bool]:
        """By GCV or CV, and whether the search ended at its bound."""

        def score(lam: float) -> Scores:
            return self.scores(self.gains(lam), name == "cv")

        choice = Search(self.dial(), score, self.criterion(name), self.rank + 1e-6 - 1e-11).choice()
        return choice.value, choice.is_at_bound
