"""Chunks, Dask workers and prediction: python bench/scale.py [chunks] [dask] [predict]."""

from __future__ import annotations

import argparse
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

import backfit as bf
import workloads
from measuring import duration, timed
from run import error

CHUNK = 250_000
TERMS = [bf.s(j) for j in range(10)]
_CELLS = 2**16
_TABLES = [curve((np.arange(_CELLS) + 0.5) / _CELLS) for curve in workloads.CURVES[:8]]


def chunk(number: int) -> tuple[Any, Any, Any]:
    """Independent predictors and tabulated curves, so that making rows costs less than fitting."""
    rng = np.random.Generator(np.random.SFC64(number))
    x = rng.random((10, CHUNK))
    eta = sum(table[(own * _CELLS).astype(np.intp)] for table, own in zip(_TABLES, x, strict=False))
    return x.T, eta + rng.standard_normal(CHUNK), eta


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def fit_chunks(rows: int) -> str:
    making, count = 0.0, 0

    def chunks() -> Iterator[tuple[Any, Any]]:
        nonlocal making, count
        for number in range(rows // CHUNK):
            start = time.perf_counter()
            pair = chunk(number)[:2]
            making, count = making + time.perf_counter() - start, count + 1
            yield pair

    start = time.perf_counter()
    fit = bf.gam(TERMS, chunks)
    seconds, (x, _, eta) = time.perf_counter() - start, chunk(0)
    cells = duration(seconds), duration(making), count * CHUNK // rows, f"{peak_megabytes():.0f} MB"
    return f"| {rows:,} | {' | '.join(map(str, cells))} | {error(fit.predict(x), eta):.2g} |"


def chunks(sizes: list[int]) -> None:
    print(
        "| Rows | Time | Of that, making rows | Passes | Peak memory | Error |\n" + "|---" * 6 + "|"
    )
    for rows in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(fit_chunks, rows).result(), flush=True)


def partition(number: int) -> Any:
    x, y, _ = chunk(number)
    return pd.DataFrame({f"x{j}": own for j, own in enumerate(x.T)} | {"y": y}, copy=False)


def dask(rows: int = 10**7) -> None:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    frame = dd.from_map(partition, range(rows // CHUNK), meta=partition(0)[:0])
    print("| Workers | Time | Ratio | Peak memory of a worker |\n" + "|---" * 4 + "|")
    times = []
    for workers in 1, 2:
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its HTTP server
        with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
            bf.gam([0], frame.partitions[:4], "y")  # The workers import what they need.
            times.append(timed(partial(bf.gam, TERMS, frame, "y"))[0])
            memory = max(client.run(peak_megabytes).values())
        print(
            f"| {workers} | {duration(times[-1])} | {times[0] / times[-1]:.2f}x | {memory:.0f} MB |"
        )


def predict() -> None:
    from pygam import LinearGAM

    columns = workloads.additive(200_000)[0]
    y = columns.pop("y")
    x = np.column_stack(list(columns.values()))
    fits = bf.gam(TERMS, x[:20_000], y[:20_000]), LinearGAM().fit(x[:20_000], y[:20_000])
    print("| Rows | backfit | pyGAM | Ratio |\n" + "|---" * 4 + "|")
    for rows in 200_000, 1:
        ours, theirs = (timed(partial(fit.predict, x[:rows]))[0] for fit in fits)
        print(f"| {rows:,} | {duration(ours)} | {duration(theirs)} | **{theirs / ours:.0f}x** |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["chunks", "dask", "predict"])
    parser.add_argument("--rows", type=float, nargs="+", default=[1e6, 1e7, 1e8])
    options = parser.parse_args()
    parts = {
        "chunks": partial(chunks, [int(n) for n in options.rows]),
        "dask": dask,
        "predict": predict,
    }
    for name in options.parts:
        parts[name]()
        print()
