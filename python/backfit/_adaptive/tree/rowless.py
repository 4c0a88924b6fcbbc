"""A tree without its training rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._adaptive.tree.fit import TreeFit
from backfit._adaptive.tree.report import Wording
from backfit._adaptive.tree.state import TreeModel
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats
from backfit._data.variables import Points
from backfit._inference.rowless import Record, Rowless, needs_rows
from backfit._smoothers.tree_nodes import Nodes


class Pruned(NamedTuple):
    """The branches that were pruned away are gone, as their leaves hold next to single rows."""

    nodes: Nodes

    grown = errors = property(needs_rows)  # type: ignore[misc]


class RowlessState(NamedTuple):
    """All that predictions and reports need."""

    record: Record
    model: TreeModel
    sized: Pruned
    shown_cuts: Floats  # of each rule
    extremes: Points

    x = idle_x = property(needs_rows)  # type: ignore[misc]


class RowlessTreeFit(Rowless, TreeFit, figures=("n", "rss", "cost", "prediction_error")):
    """A `TreeFit` that was saved with ``rows=False``."""

    @classmethod
    def _of(cls, fit: TreeFit) -> RowlessTreeFit:
        state, wording = fit._state, Wording(fit._state)
        nodes, rules = state.sized.nodes.compacted()
        shown = np.array([wording.shown_cut(rule) for rule in rules.tolist()])
        model = state.model._replace(validation=None)
        return cls(RowlessState(cls._record_of(fit), model, Pruned(nodes), shown, fit._extremes))

    @cached_property
    def _extremes(self) -> Points:
        extremes: Points = self._state.extremes
        return extremes
