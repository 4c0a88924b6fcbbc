"""Knots for a reduced spline basis."""

from __future__ import annotations

import itertools

import numpy as np

from backfit._data.types import Floats


def place_knots(x: Floats, w: Floats, count: int) -> Floats:
    """About `count` of the ascending distinct x, evenly spaced in the integral of density^(1/4).

    That is how the spline's own bandwidth varies (Silverman 1984). No gap gets more than its two
    ends, since the exact spline is a single cubic there.
    """
    if len(x) <= 2:
        return x
    gaps = np.diff(x) / (x[-1] - x[0])
    # A weight is shared between its two gaps, so a heavy tie draws knots to both sides.
    length = np.sqrt(np.sqrt(gaps**3 * (w[:-1] + w[1:]) / w.sum()))
    scale = (count - 1) / length.sum()
    for _ in range(count):
        is_full = scale * length >= 1
        rest = length[~is_full].sum()
        if rest < 1e-7 * length.max() or (count - 1 - is_full.sum()) <= 1.001 * scale * rest:
            break
        scale = (count - 1 - is_full.sum()) / rest
    position = np.concatenate([[0], np.cumsum(np.minimum(scale * length, 1))])
    ends = np.flatnonzero(scale * length >= 1)
    fixed = np.unique(np.concatenate([[0, len(x) - 1], ends, ends + 1]))
    chosen = [fixed[:1]]
    for first, last in itertools.pairwise(fixed):
        pieces = round(position[last] - position[first])
        if pieces == 0 and len(chosen) > 1 and last < len(x) - 1:
            continue  # Two knots a hair apart would only spoil the conditioning.
        targets = np.linspace(position[first], position[last], pieces + 1)[1:-1]
        chosen.append(np.append(np.round(np.interp(targets, position, np.arange(len(x)))), last))
    return np.asarray(x[np.unique(np.concatenate(chosen).astype(int))])
