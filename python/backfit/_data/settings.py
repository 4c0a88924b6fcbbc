"""Checks of keyword settings."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable
from datetime import timedelta
from numbers import Integral, Real

import numpy as np


def nearest(word: object, options: Iterable[str]) -> str:
    """A sentence that suggests the option closest to `word`, or nothing."""
    from difflib import get_close_matches

    folded = {option.casefold(): option for option in options}
    matches = get_close_matches(str(word).casefold(), folded, n=1)
    return f" Did you mean {folded[matches[0]]!r}?" if matches else ""


def check_choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is one of the options."""
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}, not {value!r}.{nearest(value, options)}")


def _is_duration(value: object) -> bool:
    """It needs a check of its own, as numpy's passes for a whole number."""
    return isinstance(value, timedelta | np.timedelta64)


def check_number(
    name: str, value: object, low: float, high: float = math.inf, *, bounds: str = "[)"
) -> float:
    """Return `value` as a float if it is in the interval, whose brackets are `bounds`."""
    if _is_duration(value):
        raise TypeError(
            f"{name} must be a number, not the duration {value!r}. Dates count in seconds, so "
            'for a width divide it by np.timedelta64(1, "s").'
        )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large.") from None
    is_above = number >= low if bounds[0] == "[" else number > low
    is_below = number <= high if bounds[1] == "]" else number < high
    if not (is_above and is_below):
        interval = f"{bounds[0]}{low:g}, {high:g}{bounds[1]}"
        raise ValueError(f"{name} must lie in {interval}, not {number:g}.")
    return number


def check_count(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or _is_duration(value) or not is_whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    return int(check_number(name, value, low, math.inf if high is None else high, bounds="[]"))


def check_seed(seed: int | None) -> int | None:
    """Return `seed` if numpy can start a generator from it."""
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a whole number from 0 up, or None, not {seed!r}."
        ) from None
    return seed


def check_flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if type(value).__name__ != "bool":  # numpy's has the same name
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def thread_count(threads: int | None) -> int:
    """The threads to use: as asked, or the usable cores capped by OMP_NUM_THREADS."""
    if threads is not None:
        return min(check_count("threads", threads, 1), 256)
    affinity = getattr(os, "sched_getaffinity", None)
    cores: int = len(affinity(0)) if affinity else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cores, int(cap)) if cap.isdecimal() and int(cap) > 0 else cores
