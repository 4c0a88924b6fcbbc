"""How time and memory grow with ten times the rows: python bench/growth.py [words].

Times are the CPU time of one thread. Each job starts from its own size, or at most 100,000 rows.
"""

from __future__ import annotations

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

from measuring import duration, peak_bytes
from run import JOBS

# Quadratic or cubic by nature, or on data of a fixed size.
EXEMPT = ("Kernel by CV, exact", "Thin plate", "Ozone", "Stepwise, ozone")


def measure(index: int, rows: int) -> tuple[float, float]:
    job = JOBS[index]
    data = pd.DataFrame(job.workload(rows)[0])
    job.ours(data[:1000], 1)
    times: list[float] = []
    memory = 0.0
    while not times or (sum(times) < 1 and len(times) < 5):
        start = time.process_time()
        memory = max(memory, peak_bytes(lambda: job.ours(data, 1)))
        times.append(time.process_time() - start)
    return min(times), memory


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the children; its idle threads use CPU time
    print(
        "| Job | Rows | Time | Ten times the rows | Time grows | Memory grows |\n"
        + "|---" * 6
        + "|"
    )
    last = {job.name: index for index, job in enumerate(JOBS)}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, index in last.items():
            if name.startswith(EXEMPT) or not all(w.lower() in name.lower() for w in sys.argv[1:]):
                continue
            rows = min(JOBS[index].n, 10**5)
            (t, m), (later, more) = (
                pool.submit(measure, index, n).result() for n in (rows, 10 * rows)
            )
            cells = duration(t), duration(later), f"{later / t:.1f}x", f"{more / max(m, 1e6):.1f}x"
            print(f"| {name} | {rows:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
