"""The search for the predictor with the least estimated mean square error (Narula 1971).

A candidate's prediction is ``mean + lam * g``. With f the full model's, its error is estimated as

    base + lam^2 b + (f - lam g)^2 + (1 - lam)^2 c,

where b is the variance of g, and c is zero unless the predictors are random.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfit._data.types import Flags, Floats, Ints
from backfit._inference.criteria import ratio

_BATCH_VALUES = 300_000
_TIE = 1e-10


class Moments(NamedTuple):
    """Of columns that are centred and of unit length, under weights whose mean is 1."""

    r: Floats  # the triangular root of their correlations
    z: Floats  # r times the full model's slopes
    lengths: Floats
    rss: float
    n: int


class Rules(NamedTuple):
    """What is searched."""

    sizes: tuple[int, ...]
    ridges: tuple[float, ...]
    shrinks: bool
    is_random: bool
    is_raw: bool


class Chosen(NamedTuple):
    """One entry for each target."""

    members: Flags
    ridge: Floats
    shrinkage: Floats
    slopes: Floats  # of the unit-length columns, shrinkage included
    pmse: Floats


def moments_of(r: Floats, z: Floats, rss: float, n: int) -> tuple[Moments, Floats]:
    """And the columns' means, from the triangle of the design and the coordinates of y."""
    unit = abs(r[0, 0]) / math.sqrt(n)  # the root of the mean weight
    lengths = np.linalg.norm(r[1:, 1:], axis=0)
    moments = Moments(r[1:, 1:] / lengths, z[1:] / unit, lengths / unit, rss / unit**2, n)
    return moments, r[0, 1:] / r[0, 0]


def average_point(moments: Moments, rules: Rules) -> Floats:
    """The target that stands for the average over the predictors."""
    if rules.is_random:
        return np.empty((1, 0, len(moments.z)))
    return moments.r[None] / math.sqrt(moments.n)


def _subsets(count: int, sizes: tuple[int, ...], cost: int) -> Iterator[Ints]:
    for size in sizes:
        every = itertools.combinations(range(count), size)
        while batch := list(itertools.islice(every, max(_BATCH_VALUES // (cost * size), 1))):
            yield np.array(batch)


def _candidates(moments: Moments, rules: Rules, subsets: Ints) -> tuple[Floats, Floats, Floats]:
    """Slopes and roots of their covariance, by subset and ridge; explained squares, by subset."""
    left, values, right = np.linalg.svd(
        moments.r.T[subsets].transpose(0, 2, 1), full_matrices=False
    )
    own = np.einsum("sij,i->sj", left, moments.z)
    ridges = np.array(rules.ridges)[:, None]
    kept = values[:, None] ** 2 / (values[:, None] ** 2 + ridges)
    root = np.einsum("sji,shj->shij", right, kept / values[:, None])
    if rules.is_raw:  # The ridge's matrix is applied to slopes in the data's units.
        lengths = moments.lengths[subsets]
        matrix = np.einsum("sji,shj,sjk->shik", right, kept, right)
        matrix *= lengths[:, None, :, None] / lengths[:, None, None, :]
        root = matrix @ (right.transpose(0, 2, 1) / values[:, None])[:, None]
    return np.einsum("shij,sj->shi", root, own), root, np.sum(own**2, axis=1)


def choose(moments: Moments, rules: Rules, targets: Floats, count: float) -> Chosen:
    """Each target is a matrix of points, whose squares and products are those of `count` new rows.

    A target with no points stands for the average over random predictors.
    """
    (size, depth, k), n = targets.shape, moments.n
    full = np.einsum("tdk,k->td", targets, np.linalg.solve(moments.r, moments.z))
    total = moments.rss + float(moments.z @ moments.z)
    best = Chosen(
        np.zeros((size, k), bool),
        np.zeros(size),
        np.ones(size),
        np.zeros((size, k)),
        np.full(size, np.inf),
    )
    for subsets in _subsets(k, rules.sizes, len(rules.ridges) * max(size * depth, k)):
        p, points = subsets.shape[1], targets[:, :, subsets]
        slopes, root, explained = _candidates(moments, rules, subsets)
        g = np.einsum("tdsi,shi->tshd", points, slopes)
        spread = np.einsum("tdsi,shij->tshdj", points, root)
        b = np.einsum("tshdj,tshdj->tsh", spread, spread)
        if rules.is_random:
            own = np.maximum(total - explained, moments.rss)[:, None] / (n - 1)
            share = count / n if depth else 1 + 1 / n
            b = own * ((n - 1) * b + p * share) / (n - p - 2)
            c = share * explained[:, None] / (n - 1)
            base = share * own + (count * moments.rss / (n - 1) if depth else 0)
        else:
            sigma2 = moments.rss / (n - k - 1)
            b, c, base = sigma2 * b, np.zeros(1), np.array(count * sigma2 * (1 + 1 / n))
        f, lam = full[:, None, None], np.ones(b.shape)
        if rules.shrinks:
            scale = np.sum(g * g, axis=3) + c + b
            lam = np.where(scale > 1e-25 * total, ratio(np.sum(f * g, axis=3) + c, scale), 0)
        pmse = (
            base + lam**2 * b + np.sum((f - lam[..., None] * g) ** 2, axis=3) + (1 - lam) ** 2 * c
        )
        pmse, slack = pmse.reshape(size, -1), 1e-26 * total * count
        first = np.argmax(pmse <= pmse.min(axis=1, keepdims=True) * (1 + _TIE) + slack, axis=1)
        won = np.flatnonzero(pmse[np.arange(size), first] * (1 + _TIE) + slack < best.pmse)
        s, h = np.divmod(first[won], len(rules.ridges))
        best.members[won], best.slopes[won] = False, 0
        best.members[won[:, None], subsets[s]] = True
        best.slopes[won[:, None], subsets[s]] = lam[won, s, h, None] * slopes[s, h]
        best.ridge[won], best.shrinkage[won] = np.array(rules.ridges)[h], lam[won, s, h]
        best.pmse[won] = pmse[won, first[won]]
    return best


def random_shrinkage_cdf(x: Floats, k: int, n: int, rho2: float) -> Floats:
    """Of the average's factor, for k random predictors whose true R-squared is `rho2`."""
    from scipy import special, stats

    mixing = stats.nbinom((n - 1) / 2, 1 - rho2)
    ends = mixing.ppf([1e-13, 1 - 1e-13])
    edges = np.unique(
        np.linspace(ends[0], ends[1] + 1, 20_001).round()
    )  # Far out, terms are pooled.
    u = k * x / (k * x + (n - k - 2) * (1 - x))
    parts = special.betainc(k / 2 + (edges[:-1] + edges[1:] - 1) / 2, (n - k - 1) / 2, u[:, None])
    return np.asarray(parts @ np.diff(mixing.cdf(edges - 1)))
