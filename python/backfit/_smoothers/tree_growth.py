"""Growing a tree and choosing its size (Breiman, Friedman, Olshen and Stone 1984)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice, check_count, check_flag, check_number
from backfit._data.types import Floats, Ints
from backfit._data.warnings import BoundaryWarning, FitWarning
from backfit._smoothers.tree_nodes import Nodes

_MOST_FOLDS = 10_000
_NO_LIMIT = 2**31 - 1
_TIE = 1e-10

GROWTH_DOC = """leaves : int, optional
        Grow to this many leaves, each time by the split that lowers the deviance most.
    cost : float, optional
        In place of `leaves`: grow in full, and prune to the smallest subtree that minimizes
        ``deviance + cost * leaves``.
    min_leaf : int, default 5
        The least number of rows in a leaf.
    min_split : int, optional
        The least number of rows in a node that is split. By default twice `min_leaf`.
    max_depth : int, optional
        The most splits between the root and a leaf.
    cut : {"midpoint", "value"}, default "midpoint"
        Cut midway between two values, or at the upper one. A point on a cut goes right.
    folds : int, default 10
        For cross-validation, which chooses the cost if nothing else fixes the size.
    one_se : bool, default False
        Choose the smallest tree whose error is within one standard error of the least.
    seed : int or None, default 0
        For the folds."""


class Growth(NamedTuple):
    """The settings of a tree."""

    leaves: int | None
    cost: float | None
    min_leaf: int
    min_split: int | None
    max_depth: int | None
    cut: str
    folds: int
    one_se: bool
    seed: int | None
    is_binomial: bool = False
    surrogates: int = 0

    def checked(self) -> Growth:
        if self.leaves is not None and self.cost is not None:
            raise ValueError("A tree takes only one of leaves and cost.")
        if check_flag("one_se", self.one_se) and not self.is_chosen:
            raise ValueError("one_se is for a tree that chooses its own size; drop leaves or cost.")
        check_choice("cut", self.cut, ("midpoint", "value"))
        counts: dict[str, Any] = {
            name: check_count(name, value, least, None if name == "seed" else _NO_LIMIT)
            for name, least in (("leaves", 1), ("min_split", 2), ("max_depth", 0), ("seed", 0))
            if (value := getattr(self, name)) is not None
        }
        return self._replace(
            cost=None if self.cost is None else check_number("cost", self.cost, 0, bounds="[]"),
            min_leaf=check_count("min_leaf", self.min_leaf, 1, _NO_LIMIT),
            folds=check_count("folds", self.folds, 2, _MOST_FOLDS),
            **counts,
        )

    @property
    def is_chosen(self) -> bool:
        return self.leaves is None and self.cost is None


class Rows(NamedTuple):
    """Data for a tree. `x` has one predictor in each row."""

    x: Floats
    y: Floats
    w: Floats | None

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.y)) if self.w is None else self.w

    def take(self, rows: Ints) -> Rows:
        return Rows(self.x.take(rows, 1), self.y[rows], None if self.w is None else self.w[rows])


class Errors(NamedTuple):
    """The mean squared error on held-out rows of each tree in a sequence, from the root up."""

    mean: Floats
    se: Floats

    @classmethod
    def of(cls, loss: Floats, square_loss: Floats, w: Floats) -> Errors:
        mean, size = loss.clip(0) / w.sum(), w.sum() ** 2 / np.sum(w * w)
        return cls(mean, np.sqrt((square_loss / w.sum() - mean**2).clip(0) / size))

    def best(self, one_se: bool) -> int:
        """The smallest tree of those that tie."""
        bar = self.mean.min() + _TIE * self.mean[0]
        least = int(np.argmax(self.mean <= bar))
        return int(np.argmax(self.mean <= bar + one_se * self.se[least]))


class Sized(NamedTuple):
    """A tree as grown, and as cut back."""

    grown: Nodes
    nodes: Nodes
    cost: float | None = None
    errors: Errors | None = None  # along the pruning, or for a validation set along the growth
    choice: int = 0  # the place of `nodes` in that sequence

    def doubts(self, growth: Growth) -> list[FitWarning]:
        if growth.leaves is None:
            return []
        leaves = self.nodes.leaves()
        if len(leaves) == growth.leaves or not self.nodes.deviance[leaves].any():
            return []
        text = (
            f"Only {len(leaves)} of the {growth.leaves} leaves could be grown: no other split "
            "lowers the deviance within the limits of min_leaf, min_split and max_depth."
        )
        return [BoundaryWarning(text)]


def size_tree(
    data: Rows,
    is_factor: Ints,
    growth: Growth,
    threads: int,
    validation: Rows | None = None,
    origin: Ints | None = None,
) -> Sized:
    """Rows with the same `origin` are copies of one another, and share a fold."""
    if validation is not None:
        return _validated(data, validation, is_factor, growth, threads)
    fold = _folds(data, growth, origin) if growth.is_chosen else None
    if fold is not None and fold.any():
        return _cross_validated(data, fold, is_factor, growth, threads)
    grown = _grow(data, is_factor, growth, None, [-1], threads)[0]
    if growth.cost is None:
        return Sized(grown, grown)
    return Sized(grown, grown.keeping(grown.cost > growth.cost * (1 + _TIE)), growth.cost)


def pruning_costs(grown: Nodes) -> Floats:
    """The least cost at which each subtree is the best, from the root alone to the largest."""
    return np.unique(np.append(grown.cost, 0.0))[::-1]


def sums_above(keys: Floats, values: Floats, bars: Floats) -> Floats:
    """For each bar, the sum of the values whose key exceeds it."""
    order = np.argsort(-keys, kind="stable")
    return np.append(0, np.cumsum(values[order]))[np.searchsorted(-keys[order], -bars)]


def _grow(
    data: Rows, is_factor: Ints, growth: Growth, fold: Ints | None, held: Any, threads: int
) -> list[Nodes]:
    depth = _NO_LIMIT if growth.max_depth is None else growth.max_depth
    limits = growth.leaves or _NO_LIMIT, growth.min_leaf, growth.min_split or 2, depth
    rules = growth.is_binomial, growth.cut == "midpoint", growth.surrogates
    found = _core.grow_trees(
        data.x, is_factor, data.y, data.w, fold, np.array(held), *limits, *rules, threads
    )
    return [Nodes._make([*tree[:-1], *tree[-1].T]) for tree in found]


def _folds(data: Rows, growth: Growth, origin: Ints | None) -> Ints:
    """They are dealt to the rows in sorted order, so the caller's order does not matter."""
    if origin is not None:
        _, first, inverse = np.unique(origin, return_index=True, return_inverse=True)
        return _folds(data.take(first), growth, None)[inverse]
    order = np.argsort(data.x[0])
    if not (np.diff(data.x[0, order]) > 0).all():
        order = np.lexsort((data.weights, data.y, *data.x[::-1]))
    size, fold = len(order), np.empty(len(order), np.int32)
    fold[order] = np.random.default_rng(growth.seed).permutation(size) % min(growth.folds, size)
    return fold


def _cross_validated(
    data: Rows, fold: Ints, is_factor: Ints, growth: Growth, threads: int
) -> Sized:
    grown, *others = _grow(data, is_factor, growth, fold, range(-1, fold.max() + 1), threads)
    costs = pruning_costs(grown)
    # Each subtree stands for the geometric middle of its range of costs.
    middles = np.append(np.inf, np.sqrt(costs[1:]) * np.sqrt(costs[:-1]))
    loss, square_loss = np.zeros((2, len(costs)))
    for tree in others:
        splits, bars = tree.splits(), middles * (tree.weight[0] / grown.weight[0] * (1 + _TIE))
        for total, own in ((loss, tree.loss), (square_loss, tree.square_loss)):
            total += own[0] + sums_above(tree.cost[splits], tree.changes(own, splits), bars)
    errors = Errors.of(loss, square_loss, data.weights)
    k = errors.best(growth.one_se)
    return Sized(grown, grown.keeping(grown.cost > costs[k]), float(costs[k]), errors, k)


def _validated(data: Rows, other: Rows, is_factor: Ints, growth: Growth, threads: int) -> Sized:
    w = None if data.w is None and other.w is None else np.append(data.weights, other.weights)
    both = Rows(np.hstack([data.x, other.x]), np.append(data.y, other.y), w)
    fold = np.repeat([0, 1], [len(data.y), len(other.y)])
    grown = _grow(both, is_factor, growth, fold, [1], threads)[0]
    loss, square_loss = (
        np.cumsum(np.append(own[0], grown.changes(own, grown.splits())))
        for own in (grown.loss, grown.square_loss)
    )
    errors = Errors.of(loss, square_loss, other.weights)
    k = errors.best(growth.one_se)
    return Sized(grown, grown.keeping(grown.left < 2 * k), None, errors, k)
