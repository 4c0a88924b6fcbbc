"""The rows of the benchmark for the seasonal-trend decomposition."""

from __future__ import annotations

import numpy as np

import backfit as bf
from jobs import Job
from workloads import Data


def hourly(n: int) -> Data:
    t = np.arange(n)
    truth = np.sin(t / 500) + (1 + 0.3 * np.sin(t / 3000)) * np.sin(2 * np.pi * t / 24)
    return {"y": truth + 0.3 * np.random.default_rng(1).normal(size=n)}, truth


def job(name: str, robust: bool, must: float) -> Job:
    call = f"stl(ts(d$y, frequency=24), s.window=11, robust={str(robust).upper()})"
    return Job(
        name,
        10**6,
        hourly,
        lambda d, threads: (
            bf.stl(d["y"], 24, seasonal_window=11, robust=robust, threads=threads).fitted
        ),
        {"R stl": f"d$y - as.numeric({call}$time.series[, 3])"},
        must,
    )


JOBS = [
    job("STL, period 24, seasonal window 11", False, 3),
    job("STL, the same with 15 robust refits", True, 1),
]
