"""What the benchmarks share: clocks, a gauge of memory, child processes and Markdown tables."""

from __future__ import annotations

import ctypes
import math
import os
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Wait(NamedTuple):
    """The median seconds that a user waits for a fit, and then for its printed summary."""

    fit: float
    summary: float

    @property
    def total(self) -> float:
        return self.fit + self.summary


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while not times or (sum(times) < 4 and len(times) < 25):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def timed_with_summary(fit_model: Callable[[], Any]) -> tuple[Wait, Any]:
    """Time a fit and its summary. Each repeat fits anew, since a fit keeps what it computes."""
    laps: list[tuple[float, float]] = []

    def fit_and_summarize() -> Any:
        start = time.perf_counter()
        fit = fit_model()
        middle = time.perf_counter()
        str(fit.summary())
        laps.append((middle - start, time.perf_counter() - middle))
        return fit

    fit = timed(fit_and_summarize)[1]
    return Wait(*map(statistics.median, zip(*laps, strict=True))), fit


def peak_bytes(call: Callable[[], Any]) -> float:
    """The growth in resident memory during a call. Needs Linux with glibc."""

    def read(key: str) -> int:
        return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, AttributeError, TypeError):
        return math.nan
    before = read("VmRSS")
    call()
    return read("VmHWM") - before


def output(command: list[str], **environment: str) -> str:
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def print_header(names: Sequence[str]) -> None:
    print_row(names)
    print("|" + "---|" * len(names))


def print_row(cells: Sequence[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)
