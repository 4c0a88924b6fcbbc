"""Knots for a reduced spline basis."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from backfit._data.types import Floats

_HALF = 0.4987  # Evenly spaced data land on exact halves, where rounding would decide.


def place_knots(x: Floats, w: Floats, count: int, is_sparing: bool = False) -> Floats:
    """About `count` of the ascending distinct x, evenly spaced in the integral of density^(1/4).

    That is how the spline's own bandwidth varies (Silverman 1984). No gap gets more than its two
    ends, since the exact spline is a single cubic there. A basis that `is_sparing` has too few
    knots to follow the bandwidth, so half of them follow the quantiles instead.
    """
    if len(x) <= 2:
        return x
    gaps = np.diff(x) / (x[-1] - x[0])
    # A weight is shared between its two gaps, so a heavy tie draws knots to both sides.
    length = np.sqrt(np.sqrt(gaps**3 * (w[:-1] + w[1:]) / w.sum()))
    if is_sparing:
        length = length / length.sum() + (w[:-1] + w[1:]) / (2 * w.sum())
    # Two knots a hair apart would only spoil the conditioning.
    most = 1e3 / float(np.sort(length)[int(0.9 * (len(length) - 1))]) if count >= len(x) else np.inf
    scale = most if count >= len(x) else (count - 1) / length.sum()
    for _ in range(count if count < len(x) else 0):
        is_full = scale * length >= 1
        rest, left = length[~is_full].sum(), count - 1 - is_full.sum()
        if rest < 1e-9 * length.max() or left <= 1.001 * scale * rest:
            break
        scale = left / rest
    steps = np.minimum(scale * length, 1)
    position = np.concatenate([[0], np.cumsum(steps)])
    ends = np.flatnonzero(steps == 1)
    fixed = np.unique(np.concatenate([[0, len(x) - 1], ends, ends + 1])).tolist()
    chosen = [0]
    for first, last in pairwise(fixed):
        pieces = int(position[last] - position[first] + _HALF)
        if pieces > 1:
            targets = np.linspace(position[first], position[last], pieces + 1)[1:-1]
            chosen += (np.interp(targets, position, np.arange(len(x))) + _HALF).astype(int).tolist()
        if pieces == 0 and last == len(x) - 1 and len(chosen) > 1:
            chosen.pop()
        if pieces > 0 or last == len(x) - 1:
            chosen.append(last)
    return np.asarray(x[np.unique(chosen)])
