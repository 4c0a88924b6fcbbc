"""The forward search for hinges, and their backward deletion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._adaptive.mars.basis import Hinge, Predictor, Product, hinge_name
from backfit._data.settings import thread_count
from backfit._data.types import Floats, Ints, inner, weighted_mean
from backfit._data.variables import Points

MOST_TERMS = 401
_MOST_KNOTS = 500  # for each predictor, by default
_TIE = 1e-8


class Settings(NamedTuple):
    """Checked settings of the search; None stands for the default."""

    pairs: bool
    degree: int
    max_terms: int | None
    max_steps: int | None
    min_gain: float
    cost: float
    spacing: int | None
    end_span: int | None
    prune: bool
    cubic: bool
    threads: int | None


class Path(NamedTuple):
    """All that the search met. Term 0 is the constant."""

    terms: tuple[Product, ...]
    steps: tuple[int, ...]  # at which each term came
    forward_rss: Floats  # after each term
    removed: tuple[int, ...]
    backward_rss: Floats  # before any removal, and after each
    kept: tuple[int, ...]  # without the constant
    is_capped: bool  # whether the cap on terms ended the search


def charged_gcv(
    rss: Floats | float, sizes: Ints | int, n: int, total: float, cost: float
) -> Floats:
    """GCV for so many non-constant functions; infinite once the charge uses up the rows."""
    slack = 1 - (1 + cost * np.asarray(sizes)) / n
    return np.where(slack > 0, rss / total / np.where(slack > 0, slack, 1) ** 2, np.inf)


def _unit(size: float) -> float:
    """A power of two near `size`, by which division is exact."""
    return math.ldexp(0.5, math.frexp(size)[1])


def _knots(x: Floats, spacing: int) -> Floats:
    """Every so many of the sorted values, and the value before each longer run of ties."""
    ordered = np.sort(x)
    is_long = ordered[:-spacing] == ordered[spacing:]
    is_before = is_long[1:] & ~is_long[:-1]
    chosen = np.sort(np.append(ordered[::spacing], ordered[: len(is_before)][is_before]))
    return np.asarray(chosen[np.append(True, chosen[1:] > chosen[:-1])])


def search(
    predictors: Sequence[Predictor], points: Points, y: Floats, w: Floats | None, settings: Settings
) -> Path:
    """Grow the model by least squares, and prune it."""
    n, p = len(y), max(len(predictors), 1)
    spacing = settings.spacing or max(
        min(int(math.log2(20 * p * n) / 2.5), n // 20), math.ceil(n / _MOST_KNOTS)
    )
    end_span = settings.end_span
    if end_span is None:
        end_span = min(int(3 + math.log2(20 * p)), n // 8)
    usual = min(max(31, 2 * p + 1), 201) if settings.max_steps is None else MOST_TERMS
    max_terms = settings.max_terms or usual

    columns, knots, origins = [], [], list[tuple[int, float]]()  # with the unit, or the level
    for j, predictor in enumerate(predictors):
        x = predictor.values(points)
        if predictor.levels is None:
            unit = _unit(float(np.ptp(x)))
            columns.append(x / unit)
            knots.append(_knots(columns[-1], spacing))
            origins.append((j, unit))
            continue
        count = len(predictor.levels)
        for level in [*range(1, count), *[0] * (count > 2)]:
            columns.append((x == level).astype(float))
            knots.append(np.zeros(1))
            origins.append((j, level))

    centred = y - y[0]
    centred -= weighted_mean(centred, w)
    y_unit, w_unit = _unit(np.abs(centred).max()), 1.0 if w is None else _unit(w.max())
    centred /= y_unit
    weights = np.ones(n) if w is None else w / w_unit
    null = inner(weights * centred, centred)
    # What the rounding of y and of the arithmetic leaves of an exact fit.
    noise = 1e-22 * null + inner(weights, (2e-16 * y / y_unit) ** 2) * bool(null)
    found, triangle, effects, rss = _core.hinge_search(
        columns,
        knots,
        [j for j, _ in origins],
        centred,
        weights,
        settings.degree,
        max_terms,
        settings.max_steps or MOST_TERMS,
        min(end_span, n),
        max(noise, settings.min_gain * null),
        settings.pairs,
        thread_count(settings.threads),
    )

    terms: list[Product] = [()]
    for parent, column, k, sign, _ in found[1:]:
        j, unit = origins[column]
        variable, levels = predictors[j]
        if levels is not None:
            hinge = Hinge(j, "level", unit, f"{variable.name}[{levels[int(unit)]}]")
        else:
            t = knots[column] * unit
            kind = "line" if k == 0 else "upper" if sign > 0 else "lower"
            gap = float(np.diff(t[max(k - 1, 0) : k + 2]).min(initial=unit))
            is_date = getattr(points.columns[variable], "kind", "") == "date"
            name = hinge_name(variable.name, kind, float(t[k]), gap, is_date)
            hinge = Hinge(j, kind, float(t[k]), name)
        terms.append((*terms[parent], hinge))

    removed, pruned = _delete(triangle, effects, rss[-1], noise)
    scores = charged_gcv(
        np.maximum(pruned, noise), np.arange(len(terms))[::-1], n, 1, settings.cost
    )
    count = np.flatnonzero(scores <= scores.min() * (1 + _TIE))[-1] if settings.prune else 0
    scale = y_unit * y_unit * w_unit
    return Path(
        tuple(terms),
        tuple(term[4] for term in found),
        scale * np.array(rss),
        removed,
        scale * pruned,
        tuple(sorted(removed[count:])),
        len(terms) == max_terms,
    )


def _delete(
    triangle: list[list[float]], effects: list[float], rss: float, noise: float
) -> tuple[tuple[int, ...], Floats]:
    """Remove the cheapest term, again and again. Of equally cheap ones the latest goes."""
    size = len(effects)
    r = np.zeros((size, size + 1))
    for k, column in enumerate(triangle):
        r[: k + 1, k] = np.array(column) / math.hypot(*column)
    r[:, -1] = effects
    r, left, removed, path = r[1:, 1:], list(range(1, size)), [], [rss]
    while left:
        inverse = np.linalg.inv(r[:, :-1])
        rises = (inverse @ r[:, -1]) ** 2 / (inverse**2).sum(axis=1)
        k = int(np.flatnonzero(rises <= rises.min() * (1 + _TIE) + noise)[-1])
        removed.append(left.pop(k))
        path.append(path[-1] + rises[k])
        r = np.asarray(np.linalg.qr(np.delete(r, k, axis=1), mode="r"))[:-1]
    return tuple(removed), np.array(path)
