"""The rows of the benchmark for adaptive regression splines."""

from __future__ import annotations

import backfit as bf
import workloads
from jobs import Job

JOBS = [
    Job(
        "MARS, degree 2, 21 terms, ten predictors",
        10**5,
        workloads.friedman,
        lambda d, threads: bf.mars("y ~ .", d, degree=2, max_terms=21, threads=threads).fitted,
        {"R earth": "library(earth); earth(y ~ ., data=d, degree=2, nk=21)$fitted.values[, 1]"},
        5,
    )
]
