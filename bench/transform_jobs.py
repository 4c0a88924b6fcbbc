"""The rows of the benchmark for transformations of the response."""

from __future__ import annotations

from typing import Any

import numpy as np

import backfit as bf
import workloads
from jobs import Job, formula

NAMES = [f"x{j}" for j in range(5)]
SMOOTH, LINES = formula("s({})", NAMES), formula("{}", NAMES)


def skewed(n: int) -> workloads.Data:
    """Log y is additive. The truth is the standardized transformation at each row."""
    columns, eta = workloads.additive(n, terms=5)
    z = (eta + columns["y"]) / 2
    return columns | {"y": np.exp(z / 2)}, (z - z.mean()) / z.std()


def without_truth(n: int) -> workloads.Data:
    return skewed(n)[0], None


def acepack(method: str) -> dict[str, str]:
    call = f'{method}(as.matrix(d[names(d) != "y"]), d$y)$ty'
    return {"R acepack": f"library(acepack); as.vector(scale({call}))"}


def ace(d: Any, threads: int) -> Any:
    return bf.ace(SMOOTH, d, threads=threads).transformed


def avas(d: Any, threads: int) -> Any:
    return bf.avas(SMOOTH, d, threads=threads).transformed


def boxcox(d: Any, threads: int) -> Any:
    """With a profile at 41 powers, which is all that the peer computes."""
    return bf.boxcox(LINES, d, threads=threads).profile()["log_likelihood"]


MASS = {"R MASS": f"library(MASS); boxcox({LINES}, data=d, plotit=FALSE)$y"}

JOBS = [
    Job("ACE, 5 terms", 100_000, skewed, ace, acepack("ace"), 2),
    Job("ACE, 5 terms", 1_000_000, skewed, ace, {}, None),
    Job("AVAS, 5 terms", 100_000, skewed, avas, acepack("avas"), 20),
    Job("AVAS, 5 terms", 1_000_000, skewed, avas, {}, None),
    Job("Box-Cox, 5 lines", 100_000, without_truth, boxcox, MASS, 1),
    Job("Box-Cox, 5 lines", 1_000_000, without_truth, boxcox, {}, None),
]
