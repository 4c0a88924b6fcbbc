"""All that a fitted tree consists of, and the procedure that makes it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfit._adaptive.tree.data import Predictor
from backfit._data.sample import Reader
from backfit._data.settings import thread_count
from backfit._data.types import Floats, Ints
from backfit._data.warnings import SeparationWarning
from backfit._inference.resampling import Observed
from backfit._smoothers.tree_growth import Growth, Rows, Sized, size_tree


class TreeModel(NamedTuple):
    """What a refit keeps."""

    response: str
    predictors: tuple[Predictor, ...]
    reader: Reader
    growth: Growth
    validation: Rows | None
    thread_setting: int | None


class TreeState(NamedTuple):
    """`x` has one predictor in each row."""

    model: TreeModel
    x: Floats
    idle_x: Floats | None
    observed: Observed
    sized: Sized


def fit_tree(
    model: TreeModel,
    x: Floats,
    idle_x: Floats | None,
    observed: Observed,
    origin: Ints | None = None,
) -> TreeState:
    """Grow the tree, choose its size, and note any doubts."""
    is_factor = np.array([p.kind == "factor" for p in model.predictors], np.int32)
    data, threads = Rows(x, observed.y, observed.weights), thread_count(model.thread_setting)
    sized = size_tree(data, is_factor, model.growth, threads, model.validation, origin)
    doubts = sized.doubts(model.growth)
    if model.growth.is_binomial:
        means = sized.nodes.mean[sized.nodes.leaves()]
        if pure := int(np.sum((means == 0) | (means == 1))):
            text = (
                f"There is separation in {pure} of the {len(means)} leaves: they hold one outcome "
                "only, so their probability is 0 or 1, with a standard error of 0. Use interval(), "
                "or raise min_leaf."
            )
            doubts.append(SeparationWarning(text))
    return TreeState(model, x, idle_x, observed._replace(doubts=(*observed.doubts, *doubts)), sized)
