"""Where the knots of a spline go, and how many a response calls for."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit import _core
from backfit._data.histogram import Histogram
from backfit._data.types import Floats, inner

MOST_KNOTS = 1000
_PILOT_BINS = 500  # A first guess needs no more.
_SIGNIFICANT = 5.0  # standard deviations by which binned residuals must exceed noise


def choose_knots(
    bins: Histogram,
    count: int,
    given: Any = None,
    period: tuple[float, float] | None = None,
    is_sparing: bool = False,
) -> Floats:
    """Knots less the origin of the bins: those `given` as a list, or else about `count`.

    A basis that `is_sparing` has too few knots to follow the spline's own bandwidth.
    """
    low, high = (0.0, bins.span) if period is None else np.subtract(period, bins.origin)
    if high <= low:
        return np.array([0, max(abs(bins.origin), 1.0)])
    if isinstance(given, list):
        shifted = np.subtract(given, bins.origin)
        return np.unique([low, *shifted[(shifted > low) & (shifted < high)], high])
    if period is None:
        x, w = np.concatenate([[low], bins.x[1:-1], [high]]), bins.w
    else:  # The ends of the period are one point, which the data may not reach.
        is_inside = bins.x > low
        x, edge = np.concatenate([[low], bins.x[is_inside], [high]]), bins.w[:1]
        w = np.concatenate([edge, bins.w[is_inside], edge])
    return _core.place_knots(x, w if len(w) > 1 else np.ones(2), count, is_sparing)


def fill_gaps(knots: Floats) -> Floats:
    """Add knots in wide gaps, where a monotone curve may level off soon after the data end."""
    gaps, added = np.diff(knots), []
    for k, gap in enumerate(gaps):
        for side, end, sign in ((k - 1, k, 1), (k + 1, k + 1, -1)):
            if 0 <= side < len(gaps) and gap > 7.3 * gaps[side]:
                nearest = max(gaps[side], 1e-7 * gap)
                steps = nearest * 3.0 ** np.arange(int(math.log(gap / nearest / 2.4, 3)) + 1)
                added.append(knots[end] + sign * steps)
    return np.unique(np.concatenate([knots, *added]))


def marginal_df(bins: Histogram) -> float:
    """The df that REML gives a spline of the binned response on this predictor alone."""
    starts = np.arange(0, len(bins.x), len(bins.x) // _PILOT_BINS + 1)
    if len(starts) < 12:
        return 4.0
    w, moment, score = np.add.reduceat([bins.w, bins.w * bins.x, bins.score], starts, axis=1)
    # The spread within the bins, as if the weights in each were equal.
    within = max(float(bins.squares.sum()) * bins.rows / w.sum() - inner(score, score / w), 0)
    return min(_core.pilot_df(moment / w, w, score / w, within, bins.rows, 0.0, 1), len(w) / 3)


def knots_for_residual_detail(bins: Histogram, count: int) -> int:
    """The knots that it takes to see structure left in binned residuals, or 0 if they show none.

    At each resolution, the squared sums over bins are set against what independent rows give.
    """
    best, wanted, sums = _SIGNIFICANT, 0, np.array([bins.w, bins.score, bins.squares])
    while (size := sums.shape[1]) > count:
        w, score, squares = sums
        noise = squares / w
        spread = math.sqrt(2 * inner(noise, noise))
        if spread > 0 and (excess := float(np.sum(score**2 / w - noise)) / spread) > best:
            best, wanted = excess, 2 * size
        sums = np.add.reduceat(sums, np.arange(0, size, 3), axis=1)
    return wanted
