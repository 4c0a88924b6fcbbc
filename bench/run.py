"""Run the benchmarks beside their peers and print the table: python bench/run.py [words].

Each time is a median, from unsorted data in memory to fitted values, with two threads allowed.
"""

from __future__ import annotations

import argparse
import json
import math
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jobs
import likelihood_jobs
import linear_jobs
import mars_jobs
import pairs_jobs
import stepwise_jobs
import stl_jobs
import transform_jobs
import tree_jobs
from jobs import Job
from measuring import duration, output, peak_bytes, print_header, print_row, timed

HERE = Path(__file__).parent
MODULES = (
    jobs,
    linear_jobs,
    likelihood_jobs,
    mars_jobs,
    pairs_jobs,
    stepwise_jobs,
    stl_jobs,
    transform_jobs,
    tree_jobs,
)
JOBS = [job for module in MODULES for job in module.JOBS]

AIMS = {
    ("Spline by GCV", 10**4): 20,
    ("Spline by GCV", 10**6): 50,
    ("Running line, span 0.1", 10**6): 12,
    ("Loess, span 0.1, 3 robust refits", 10**6): 8,
    ("Gaussian kernel, bandwidth 0.02", 10**6): 8,
    ("Kernel by CV, exact", 2000): 200,
    ("Additive, 8 df, exact", 10**5): 40,
    ("Logistic, 8 df, exact", 10**5): 25,
    ("Ozone, nine terms of 4 df", 330): 20,
    ("Additive, REML", 10**4): 10,
    ("Additive, REML", 10**5): 20,
    ("Additive, REML", 10**6): 80,
    ("Logistic, REML", 10**6): 80,
    ("STL, period 24, seasonal window 11", 10**6): 10,
}


def error(fit: Any, truth: Any) -> float:
    return math.nan if truth is None else float(np.sqrt(np.mean((fit - truth) ** 2)))


def measure_ours(job: Job) -> list[float]:
    columns, truth = job.workload(job.n)
    data = pd.DataFrame(columns)
    job.ours(data[:5000], 2)  # Loads whatever the call imports.
    memory = peak_bytes(lambda: job.ours(data, 2))
    seconds, fit = timed(lambda: job.ours(data, 2))
    return [seconds, timed(lambda: job.ours(data, 1))[0], error(fit, truth), memory]


def measure_peer(peer: Any, columns: dict[str, Any], truth: Any) -> tuple[float, float] | None:
    if callable(peer):
        try:
            seconds, fit = timed(peer(columns))
        except ImportError:
            return None
        return seconds, error(fit, truth)
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (columns | ({} if truth is None else {"truth": truth})).items():
            values.tofile(Path(folder, name))
        size = len(next(iter(columns.values())))
        command = ["Rscript", str(HERE / "peer.R"), folder, str(size), peer, *columns]
        words = output(command, OPENBLAS_NUM_THREADS="1").split()
    return None if words == ["skipped"] else (float(words[0]), float(words[1]))


def row(index: int, with_peers: bool) -> list[str]:
    job = JOBS[index]
    try:
        columns, truth = job.workload(job.n)
    except FileNotFoundError:
        return [job.name, f"{job.n:,}", "skipped: set BACKFIT_CASES"]
    # A process of its own gives each job a clean heap to measure.
    two, one, ours, memory = json.loads(output([sys.executable, __file__, "--job", str(index)]))
    peers = {name: measure_peer(p, columns, truth) for name, p in job.peers.items() if with_peers}
    shown = [
        f"{name} {duration(found[0]) if found else 'skipped'}" for name, found in peers.items()
    ]
    fastest = min(filter(None, peers.values()), default=None)
    errors = [f"{e:.3g}" for e in (ours, *(p[1] for p in peers.values() if p)) if not math.isnan(e)]
    return [
        job.name,
        f"{job.n:,}",
        duration(two),
        duration(one),
        "; ".join(shown),
        f"**{fastest[0] / two:.{1 if fastest[0] > two else 3 - (fastest[0] > two / 5)}f}x**"
        if fastest
        else "",
        f"{job.must}x" if job.must else "",
        f"{aim}x" if (aim := AIMS.get((job.name, job.n))) else "",
        " / ".join(errors),
        "" if math.isnan(memory) else f"{memory / 1e6:.0f} MB",
    ]


def import_seconds() -> tuple[float, ...]:
    """The time to import numpy, then backfit, then to load all its names."""
    code = (
        "from time import perf_counter as t; a = t(); import numpy; b = t()\n"
        "import backfit; c = t(); from backfit import *; print(b - a, c - b, t() - c)"
    )
    with tempfile.TemporaryDirectory() as folder:  # With bytecode, as in an installed package.
        cache = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [output([sys.executable, "-c", code], **cache).split() for _ in range(16)][1:]
    return tuple(np.median(np.array(runs, dtype=float), axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs whose name holds all of these")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--aims", action="store_true", help="run only the jobs that have an aim")
    parser.add_argument("--job", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job is not None:
        print(json.dumps(measure_ours(JOBS[options.job])))
        return
    header = [
        "Job",
        "Rows",
        "backfit",
        "One thread",
        "Peers",
        "Ratio",
        "Target",
        "Aim",
        "Error (ours / peers)",
        "Memory",
    ]
    print_header(header)
    for index, job in enumerate(JOBS):
        if options.aims and (job.name, job.n) not in AIMS:
            continue
        if all(word.lower() in f"{job.name} {job.n}".lower() for word in options.words):
            print_row(row(index, not options.no_peers))
    if not options.words:
        numpy, ours, names = map(duration, import_seconds())
        print(f"\n`import backfit` takes {ours} after numpy's {numpy}. Modules load on first use,")
        print(f"which for all of them takes {names}.")


if __name__ == "__main__":
    main()
