"""The whole procedure: the search, the rounding, and the final fit on the chosen basis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfit._adaptive.given import fit_given
from backfit._adaptive.mars.basis import Predictor, Product, name_of, rounded, value_of
from backfit._adaptive.mars.search import Path, Settings, search
from backfit._data.sample import Reader
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._families.distribution import Distribution
from backfit._gam.additive_fit import GamState
from backfit._inference.resampling import Observed


class Task(NamedTuple):
    """What is to be fitted."""

    observed: Observed
    points: Points
    idle: Points | None
    predictors: tuple[Predictor, ...]
    reader: Reader
    response: str
    family: Distribution
    settings: Settings


class MarsState(NamedTuple):
    """All that a fit holds. The final fit knows only the fitted rows."""

    task: Task
    path: Path
    basis: tuple[Product, ...]
    final: GamState


def basis_columns(
    basis: Sequence[Product], predictors: Sequence[Predictor], points: Points, strict: bool = True
) -> dict[str, Floats]:
    """The data of the final fit: a constant, and then each function under a name of its own."""
    used = sorted({hinge.predictor for product in basis for hinge in product})
    x = {j: predictors[j].values(points, strict) for j in used}
    columns: dict[str, Floats] = {"Intercept": np.ones(points.size)}
    for product in basis:
        name = name_of(product)
        while name in columns:
            name += "'"
        columns[name] = value_of(product, x)
    return columns


def solve_task(task: Task, searched: Ints | None = None) -> MarsState:
    """Run the procedure, silently. The search sees only the rows `searched`, if they are given."""
    seen, settings = task.observed.resampled(searched, None), task.settings
    path = search(task.predictors, task.points.take(searched), seen.y, seen.weights, settings)
    basis = tuple(path.terms[k] for k in path.kept)
    if settings.cubic:
        basis = rounded(basis, [predictor.values(task.points) for predictor in task.predictors])
    columns = basis_columns(basis, task.predictors, task.points)
    final = fit_given(
        list(columns)[1:], columns, task.observed, task.family, task.response, settings.threads
    )
    doubts = task.observed.doubts + final.observed.doubts
    task = task._replace(observed=task.observed._replace(doubts=doubts))
    return MarsState(task, path, basis, final)
