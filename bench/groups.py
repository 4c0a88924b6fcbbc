"""Time random effects of many levels and print the table: python bench/groups.py [words].

Each model has one curve and a million simulated rows, whose levels are whole numbers. The time is
that of the fit and its printed summary, with two threads. The memory is the peak beyond the input.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import backfit as bf
from measuring import (
    Wait,
    duration,
    output,
    peak_bytes,
    print_header,
    print_row,
    timed_with_summary,
)

ROWS = 10**6


class Job(NamedTuple):
    """A model with the grouping `g`, and perhaps a second one, `h`."""

    family: str
    levels: int
    second_levels: int = 0
    is_nested: bool = False  # whether each level of g lies within one level of h

    @property
    def name(self) -> str:
        if not self.second_levels:
            return f"{self.family}, {self.levels:,} levels"
        design, joint = ("nested", "in") if self.is_nested else ("crossed", "x")
        return f"{self.family}, {design}, {self.levels:,} {joint} {self.second_levels:,}"

    def simulate(self, rows: int = ROWS) -> pd.DataFrame:
        """A sine curve, plus normal effects with a standard deviation of 0.5 for each grouping."""
        rng = np.random.default_rng(0)
        x, g = rng.uniform(size=rows), rng.integers(self.levels, size=rows)
        frame = pd.DataFrame({"x": x, "g": g})
        eta = np.sin(2 * np.pi * x) + rng.normal(0, 0.5, self.levels)[g]
        if count := self.second_levels:
            frame["h"] = h = g % count if self.is_nested else rng.integers(count, size=rows)
            eta += rng.normal(0, 0.5, count)[h]
        if self.family == "binomial":
            return frame.assign(y=(eta + rng.logistic(size=rows) > 0).astype(float))
        return frame.assign(y=eta + rng.normal(size=rows))

    def fit(self, data: pd.DataFrame) -> Any:
        formula = "y ~ s(x) + re(g)" + (" + re(h)" if self.second_levels else "")
        return bf.gam(formula, data, family=self.family, threads=2)


FEW_LEVELS = 1000
JOBS = [
    Job("gaussian", FEW_LEVELS),
    Job("gaussian", 100_000),
    Job("binomial", FEW_LEVELS),
    Job("binomial", 100_000),
    Job("gaussian", 100_000, 500),
    Job("gaussian", 100_000, 1000, is_nested=True),
]


def measure(job: Job) -> dict[str, Any]:
    """The times, df and peak memory, or the reason why the fit was refused."""
    small, data = Job(job.family, 100), job.simulate()
    str(small.fit(small.simulate(5000)).summary())  # Loads whatever the calls import.
    try:
        memory = peak_bytes(lambda: str(job.fit(data).summary()))  # Also the warm-up.
    except ValueError as error:
        return {"refused": str(error)}
    wait, fit = timed_with_summary(lambda: job.fit(data))
    return {"wait": wait, "df": fit.df, "memory": memory}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs whose name holds all of these")
    parser.add_argument("--job", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job is not None:
        print(json.dumps(measure(JOBS[options.job])))
        return
    print_header(["Job", "Fit", "Summary", "Both", f"Over {FEW_LEVELS:,} levels", "df", "Memory"])
    seconds: dict[Job, float] = {}
    for index, job in enumerate(JOBS):
        if not all(word.lower() in job.name for word in options.words):
            continue
        # A process of its own gives each job a clean heap to measure.
        found = json.loads(output([sys.executable, __file__, "--job", str(index)]))
        if "refused" in found:
            print(f"{job.name}: {found['refused']}", file=sys.stderr)
            print_row([job.name, "refused", *[""] * 5])
            continue
        wait = Wait(*found["wait"])
        baseline, seconds[job] = seconds.get(Job(job.family, FEW_LEVELS)), wait.total
        print_row(
            [
                job.name,
                *map(duration, (*wait, wait.total)),
                f"{wait.total / baseline:.2f}x" if baseline else "",
                f"{found['df']:,.0f}",
                "" if math.isnan(found["memory"]) else f"{found['memory'] / 1e6:.0f} MB",
            ]
        )


if __name__ == "__main__":
    main()
