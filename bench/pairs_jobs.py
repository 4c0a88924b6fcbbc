"""The row of the benchmark for screening pairs of predictors."""

from __future__ import annotations

from typing import Any

import numpy as np

import backfit as bf
import workloads
from jobs import AUTOMATIC, Job


def friedman(n: int) -> workloads.Data:
    rng = np.random.default_rng(1)
    x = rng.uniform(size=(10, n))
    mean = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return {**{f"x{j}": column for j, column in enumerate(x)}, "y": mean + rng.normal(size=n)}, None


def screen(data: Any, threads: int) -> Any:
    table = bf.screen_pairs(bf.gam(AUTOMATIC, data, threads=threads))
    assert (table["first"][0], table["second"][0]) == ("x0", "x1")
    return table["statistic"]


JOBS = [Job("Fit, then screen 45 pairs", 10**5, friedman, screen, {}, None)]
