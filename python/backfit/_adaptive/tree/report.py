"""The tables of a tree, and its rules in words."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._adaptive.tree.data import Predictor
from backfit._adaptive.tree.state import TreeState
from backfit._data.columns import to_dates
from backfit._data.types import Floats
from backfit._report.table import Table
from backfit._smoothers.tree_growth import Errors, pruning_costs, sums_above


class Condition(NamedTuple):
    """A range of a number, or a set of a factor's codes."""

    predictor: Predictor
    low: float = -math.inf
    high: float = math.inf
    codes: frozenset[int] = frozenset()

    def within(self, other: Condition) -> Condition:
        """Both, where `other` is further from the root, and so lists no other codes."""
        return other._replace(low=max(self.low, other.low), high=min(self.high, other.high))

    def __str__(self) -> str:
        name, levels = self.predictor.variable.name, self.predictor.levels
        if levels:
            codes = sorted(self.codes) or [
                k for k in range(len(levels)) if self.low <= k < self.high
            ]
            listed = ", ".join(str(levels[k]) for k in codes)
            return f"{name} = {listed}" if len(codes) == 1 else f"{name} in {{{listed}}}"
        if self.high == math.inf:
            return f"{name} >= {self._shown(self.low)}"
        start = "" if self.low == -math.inf else f"{self._shown(self.low)} <= "
        return f"{start}{name} < {self._shown(self.high)}"

    def _shown(self, cut: float) -> str:
        if self.predictor.kind == "date":
            return str(np.datetime_as_string(to_dates(np.array(cut)), "auto"))
        return f"{cut:.15g}" + " s" * (self.predictor.kind == "duration")


class Wording:
    """Cuts are shown with as few digits as still part the training rows in the same way."""

    def __init__(self, state: TreeState) -> None:
        self._state, self._sorted = state, dict[int, Floats]()

    def condition(self, rule: int, side: int) -> Condition:
        """What sends a row left (0) or right (1) under this rule."""
        nodes = self._state.sized.nodes
        column, is_flipped, begin, end = nodes.rules[rule].tolist()
        predictor = self._state.model.predictors[column]
        if begin < end:
            codes = nodes.codes[begin:end]
            return Condition(predictor, codes=frozenset((codes[codes % 2 == side] // 2).tolist()))
        cut = self.shown_cut(rule)
        if side == is_flipped:
            return Condition(predictor, high=cut)
        return Condition(predictor, low=cut)

    def shown_cut(self, rule: int) -> float:
        """A tree without its rows has kept these."""
        state, nodes = self._state, self._state.sized.nodes
        if (kept := getattr(state, "shown_cuts", None)) is not None:
            return float(kept[rule])
        column, cut = int(nodes.rules[rule, 0]), float(nodes.cuts[rule])
        if state.model.predictors[column].kind != "number":
            return cut
        if column not in self._sorted:
            self._sorted[column] = np.sort(self._state.x[column])
        x = self._sorted[column]
        place = x.searchsorted(cut)
        trials = (float(f"{cut:.{digits}g}") for digits in range(4, 18))
        return next(trial for trial in trials if x.searchsorted(trial) == place)


def rules_table(state: TreeState) -> Table:
    """The conditions on one predictor are joined into one."""
    nodes, wording = state.sized.nodes, Wording(state)
    paths: dict[int, dict[int, Condition]] = {0: {}}
    for node in nodes.splits().tolist():
        left, rule = nodes.links[node, :2].tolist()
        path, column = paths.pop(node), int(nodes.rules[rule, 0])
        for side in (0, 1):
            own = wording.condition(rule, side)
            paths[left + side] = path | {column: path.get(column, own).within(own)}
    leaves = nodes.leaves()
    columns = {
        "leaf": np.arange(len(leaves)),
        "rule": [" and ".join(map(str, paths[k].values())) or "all rows" for k in leaves.tolist()],
        "rows": nodes.rows[leaves].astype(int),
        "mean": nodes.mean[leaves],
        "deviance": nodes.deviance[leaves],
    }
    return Table(columns, "Leaves")


def splits_table(state: TreeState) -> Table:
    """In the order of growth."""
    nodes, predictors, wording = state.sized.nodes, state.model.predictors, Wording(state)
    splits = nodes.splits()
    first, last = nodes.links[splits, 1:3].T
    used = [predictors[j] for j in nodes.rules[first, 0]]
    columns = {
        "predictor": [p.variable.name for p in used],
        "cut": np.where([bool(p.levels) for p in used], np.nan, nodes.cuts[first]),
        "left": [str(wording.condition(rule, 0)) for rule in first],
        "depth": nodes.depth[splits].astype(int),
        "rows": nodes.rows[splits].astype(int),
        "gain": nodes.gain[splits],
    }
    if state.model.growth.surrogates:
        columns["surrogates"] = [
            "; ".join(f"{wording.condition(k, 0)} ({nodes.agreements[k]:.0%})" for k in range(a, b))
            for a, b in zip(first + 1, last, strict=True)
        ]
    return Table(columns, "Splits")


def importance_table(state: TreeState) -> Table:
    """Surrogates get no credit."""
    nodes, names = state.sized.nodes, [p.variable.name for p in state.model.predictors]
    splits = nodes.splits()
    used = nodes.rules[nodes.links[splits, 1], 0]
    gain = np.bincount(used, nodes.gain[splits], len(names)).astype(float)
    columns = {"predictor": names, "splits": np.bincount(used, minlength=len(names)), "gain": gain}
    return Table(columns | {"share": gain / (gain.sum() or 1)}, "Importance")


def pruning_table(state: TreeState) -> Table:
    """Deviances add up from the largest tree, which loses no digits."""
    grown = state.sized.grown
    costs, splits = pruning_costs(grown), grown.splits()
    own = grown.cost[splits]
    pruned = sums_above(-own, grown.gain[splits], -np.nextafter(costs, np.inf))
    columns = {
        "leaves": 1 + sums_above(own, np.ones(len(own)), costs).astype(int),
        "cost": costs,
        "deviance": grown.deviance[grown.left < 0].sum() + pruned,
    }
    errors = state.sized.errors if state.model.validation is None else None
    return Table(columns | _error_columns(errors), "Pruning")


def growth_table(state: TreeState) -> Table:
    """One row for each number of leaves."""
    grown = state.sized.grown
    parts = np.append(grown.gain[grown.splits()], grown.deviance[grown.left < 0].sum())
    columns = {"leaves": np.arange(len(parts)) + 1, "deviance": np.cumsum(parts[::-1])[::-1]}
    errors = None if state.model.validation is None else state.sized.errors
    return Table(columns | _error_columns(errors), "Growth")


def _error_columns(errors: Errors | None) -> dict[str, Floats]:
    return {} if errors is None else {"error": errors.mean, "error_se": errors.se}
