"""The rows of the benchmark for the choice of terms."""

from __future__ import annotations

import warnings
from typing import Any

import backfit as bf
import workloads
from jobs import OZONE_NAMES, Job, formula

LINEAR = formula("{}", OZONE_NAMES, "log(ozone)")
SCOPE = ", ".join(f"~ 1 + {name} + s({name}, 4)" for name in OZONE_NAMES)
STEP = f"step.Gam(gam({LINEAR}, data=d), list({SCOPE}), trace=FALSE)"


def bruto(data: Any, threads: int) -> Any:
    with warnings.catch_warnings(action="ignore", category=bf.BoundaryWarning):
        return bf.bruto(formula("{}"), data, max_df=20, threads=threads).fitted


JOBS = [
    Job(
        "Stepwise, ozone, nine terms",
        330,
        workloads.ozone,
        lambda d, threads: bf.stepwise(LINEAR, d, threads=threads).fitted,
        {"R step.Gam": f"library(gam); {STEP}$fitted.values"},
        20,
    ),
    Job(
        "BRUTO, ten terms",
        10**5,
        workloads.additive,
        bruto,
        {"R mda": "library(mda); c(bruto(as.matrix(d[names(d) != 'y']), d$y)$fitted.values)"},
        1,
    ),
]
