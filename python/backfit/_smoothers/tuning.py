"""The search for a smoother's parameter, along notches that run from smooth to rough."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from backfit._inference.criteria import Criterion, Scores, most_df

Scorer = Callable[[Any], Scores]  # of the fit with a given parameter

_PER_UNIT = 1024  # notches to a factor of e in a continuous parameter
_TIE = 1e-11  # Criteria this close are equal, and the smoother fit wins.


class Dial(NamedTuple):
    """The values of a parameter. They do not depend on the units of the data."""

    value: Callable[[Any], Any]  # at a notch
    scan: list[int]  # the notches to try first, ascending
    is_continuous: bool = False  # whether the df varies smoothly between the notches
    far_df: float = 1000  # A scan goes at least this far, and to three times the best df.


def log_dial(top: float, bottom: float, step: float, is_continuous: bool = True) -> Dial:
    """From `top` down to `bottom`, in factors of exp(step), after one far smoother value."""
    lead, stride = 14 * _PER_UNIT, round(step * _PER_UNIT)
    last = lead + math.ceil(math.log(top / bottom) * _PER_UNIT / stride + 0.382) * stride
    return Dial(
        lambda k: top * math.exp((lead - 0.5 - k) / _PER_UNIT),
        [0, *range(lead, max(last, lead) + 1, stride)],
        is_continuous,
    )


def whole_steps(low: int, high: int, dense: int) -> list[int]:
    """Whole numbers from `low` to `high`: all if there are at most `dense`, else 20% apart."""
    if high - low < dense:
        return list(range(low, high + 1))
    steps = np.geomspace(1, high - low + 1, math.ceil(math.log(high - low + 1, 1.2)) + 1)
    return sorted({low - 1 + round(step) for step in steps.tolist()})


class Choice(NamedTuple):
    """The result of a search."""

    value: Any
    df: float
    is_at_bound: bool = False


class Search:
    """A scan of the dial until the df reaches `full_df`, which can then close in on its dips."""

    def __init__(self, dial: Dial, score: Scorer, criterion: Criterion, full_df: float) -> None:
        self._dial, self._score, self._criterion = dial, score, criterion
        self._cap, self._known = most_df(criterion.size) + 1e-9, dict[int, tuple[float, float]]()
        for notch in dial.scan:
            df = self._at(notch)[1]
            if df > min(
                self._cap, full_df - 1e-6, max(dial.far_df, 3 * min(self._known.values())[1])
            ):
                break
        self._values = np.array([value for value, _ in self._known.values()])
        self.place = int(np.argmax(self._values <= self._values.min() + _TIE))  # of the best
        self.df = self._at(dial.scan[self.place])[1]

    def _at(self, notch: int) -> tuple[float, float]:
        """The criterion and the df."""
        if notch not in self._known:
            scores = self._score(self._dial.value(notch))
            df = float(scores.df[0])
            self._known[notch] = (
                float(self._criterion(scores)[0]) if df <= self._cap else math.inf,
                df,
            )
        return self._known[notch]

    def place_before(self, df: float) -> int:
        """The last place in the scan, short of the best, whose df is below this."""
        scanned = self._dial.scan[: self.place]
        return max((k for k, notch in enumerate(scanned) if self._at(notch)[1] < df), default=0)

    def choice(self) -> Choice:
        """The lowest minimum."""
        scan, values, best = self._dial.scan, self._values, self._dial.scan[self.place]
        padded = np.concatenate([values[:1], values, values[-1:]])
        is_dip = (values < padded[:-2] - _TIE) | (np.arange(len(values)) == 0)
        dips = np.flatnonzero(is_dip & (values <= padded[2:] + _TIE) & np.isfinite(values))
        for k in dips[np.argsort(values[dips], kind="stable")][:3].tolist():
            # Between the notches a parabola falls by at most an eighth of the larger rise.
            if values[k] - (max(padded[k], padded[k + 2]) - values[k]) / 4 > values.min():
                continue
            notch = self._close_in(
                *(scan[j] for j in (max(k - 1, 0), k, min(k + 1, len(values) - 1)))
            )
            if self._at(notch)[0] < self._at(best)[0] - _TIE:
                best = notch
        # The criterion may still be falling where the fit becomes too rough to judge.
        df = self._at(best)[1]
        is_at_bound = scan[0] < best < scan[-1] and df > 3 and self._at(best + 1)[1] > self._cap
        return Choice(self._dial.value(best), df, is_at_bound)

    def _close_in(self, low: int, best: int, high: int) -> int:
        """Among whole numbers, by golden sections, and by parabolas where the dial is smooth."""
        for step in itertools.count():
            below, above = best - low, high - best
            if max(below, above) <= 1:
                break
            move = -max(round(0.382 * below), 1) if below >= above else max(round(0.382 * above), 1)
            if self._dial.is_continuous and step < 8:
                left, right = (self._at(end)[0] - self._at(best)[0] for end in (low, high))
                if 0 < (bend := left * above + right * below) < math.inf:
                    vertex = round((left * above**2 - right * below**2) / (2 * bend))
                    move = vertex if vertex and -below < vertex < above else move // abs(move)
            gain = self._at(best)[0] - self._at(best + move)[0]
            if move < 0:
                is_better = gain >= -_TIE / 100
                low, best, high = (
                    (low, best + move, best) if is_better else (best + move, best, high)
                )
            else:
                is_better = gain > _TIE / 100
                low, best, high = (
                    (best, best + move, high) if is_better else (low, best, best + move)
                )
        return best


def match_df(dial: Dial, trace: Callable[[Any], float], df: float) -> Choice:
    """The value whose trace is nearest to `df`. It is at the bound if that is out of reach."""
    excess = cache(lambda notch: trace(dial.value(notch)) - df)
    scan, first, last = dial.scan, 0, 1
    while last < len(scan) - 1 and excess(scan[last]) < 0:  # Rough fits may be costly to try.
        first, last = last, last + 1 + last // 2
    last = min(last, len(scan) - 1)
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if excess(scan[middle]) < 0 else (first, middle)
    low: float = scan[first]
    high: float = scan[last]
    while high - low > 1 and excess(low) < 0 <= excess(high):
        notch = (low + high) // 2
        low, high = (notch, high) if excess(notch) < 0 else (low, notch)
    is_between = excess(low) < 0 <= excess(high)
    best = low if abs(excess(low)) <= abs(excess(high)) + 1e-9 else high
    for step in range(30 if dial.is_continuous and is_between else 0):
        if abs(excess(best)) < 1e-11 * df or high - low < 1e-7:
            break
        share = excess(low) / (excess(low) - excess(high))
        best = low + (high - low) * (share if step % 3 < 2 else 0.5)  # Halving gets past a kink.
        low, high = (best, high) if excess(best) < 0 else (low, best)
    is_missed = not is_between and abs(excess(best)) > (0.01 if dial.is_continuous else 0.5)
    return Choice(dial.value(best), excess(best) + df, is_missed)
