"""The rows of the benchmark for adaptive regression splines."""

from __future__ import annotations

import numpy as np

import backfit as bf
from jobs import Job
from workloads import Data


def friedman(n: int) -> Data:
    rng = np.random.default_rng(1)
    x = rng.uniform(size=(10, n))
    truth = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return {**{f"x{j}": x[j] for j in range(10)}, "y": truth + rng.normal(size=n)}, truth


JOBS = [
    Job(
        "MARS, degree 2, 21 terms, ten predictors",
        10**5,
        friedman,
        lambda d, threads: bf.mars("y ~ .", d, degree=2, max_terms=21, threads=threads).fitted,
        {"R earth": "library(earth); earth(y ~ ., data=d, degree=2, nk=21)$fitted.values[, 1]"},
        5,
    )
]
