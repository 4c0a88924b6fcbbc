"""A tree as arrays. Predictors come as a matrix with one of them in each row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Flags, Floats, Ints


class Nodes(NamedTuple):
    """The core's tables, which tree.hpp describes. A right child follows its left one."""

    links: Ints
    rules: Ints
    edges: Floats
    codes: Ints
    cuts: Floats
    agreements: Floats
    start: Floats
    rows: Floats
    depth: Floats
    weight: Floats
    mean: Floats
    deviance: Floats
    gain: Floats
    cost: Floats
    loss: Floats
    square_loss: Floats

    @property
    def left(self) -> Ints:
        return self.links[:, 0]

    def splits(self) -> Ints:
        """The nodes that are split, in the order of growth."""
        found = np.flatnonzero(self.left >= 0)
        return found[np.argsort(self.left[found])]

    def keeping(self, is_kept: Flags) -> Nodes:
        """The subtree with only these splits, which must include their parents."""
        links = self.links.copy()
        links[~is_kept, 0] = -1
        return self._replace(links=links)

    def compacted(self) -> tuple[Nodes, Ints]:
        """Without what was pruned away; and the former numbers of the rules that are left."""
        kept = np.sort(self.reached())
        links = self.links[kept]
        is_split = links[:, 0] >= 0
        links[~is_split] = -1, 0, 0, 0
        links[is_split, 0] = np.searchsorted(kept, links[is_split, 0])
        old, links[:, 1:3] = _gathered(links[:, 1:3])
        rules = self.rules[old]
        codes, rules[:, 2:] = _gathered(rules[:, 2:])
        by_rule = self.edges[old], self.codes[codes], self.cuts[old], self.agreements[old]
        by_node: list[Any] = [values[kept] for values in self[self._fields.index("start") :]]
        return Nodes(links, rules, *by_rule, *by_node), old

    def reached(self) -> Ints:
        """The nodes that were not pruned away: each, then its left branch, then its right."""
        left = self.left[self.left >= 0]
        found = np.concatenate([[0], left, left + 1])
        return np.asarray(found[np.lexsort((self.depth[found], self.start[found]))])

    def leaves(self) -> Ints:
        """From left to right."""
        found = self.reached()
        return found[self.left[found] < 0]

    def leaf_of(self, x: Floats, threads: int) -> Ints:
        """Each row's position among the leaves."""
        leaves, number = self.leaves(), np.zeros(len(self.links), np.int32)
        number[leaves] = np.arange(len(leaves))
        return number[_core.tree_ends(self.links, self.rules, self.edges, self.codes, x, threads)]

    def changes(self, values: Floats, splits: Ints) -> Floats:
        """What each split adds to a sum over the leaves."""
        left = self.left[splits]
        return values[left] + values[left + 1] - values[splits]


def _gathered(bounds: Ints) -> tuple[Ints, Ints]:
    """The positions in some runs, and the bounds of those runs once they are side by side."""
    sizes = bounds[:, 1] - bounds[:, 0]
    ends = np.cumsum(sizes)
    positions = np.arange(sizes.sum()) + np.repeat(bounds[:, 1] - ends, sizes)
    return positions, np.column_stack([ends - sizes, ends])
