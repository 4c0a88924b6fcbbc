"""The row of the benchmark for screening pairs of predictors."""

from __future__ import annotations

from typing import Any

import backfit as bf
import workloads
from jobs import AUTOMATIC, Job


def screen(data: Any, threads: int) -> Any:
    fit = bf.gam(AUTOMATIC, data, threads=threads)
    table = bf.screen_pairs(fit)
    assert (table["first"][0], table["second"][0]) == ("x0", "x1")
    return fit.fitted


JOBS = [Job("Fit, then screen 45 pairs", 10**5, workloads.friedman, screen, {}, None)]
