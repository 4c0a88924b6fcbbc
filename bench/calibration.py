"""Simulate the coverage of 95% intervals and the level of the tests: python bench/calibration.py.

The model has the first three curves of the additive workload and a fourth term with no effect.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The runs are spread over processes instead.

import numpy as np

import backfit as bf
from workloads import CURVES, predictors

FAMILIES = ("gaussian", "binomial", "poisson")


def run(family: str, n: int, seed: int) -> list[float]:
    rng = np.random.default_rng([FAMILIES.index(family), n, seed])
    xs = predictors(rng, n, 4)
    curves = [curve(x) for curve, x in zip((*CURVES[:3], CURVES[-1]), xs, strict=True)]
    eta = sum(curves) - sum(curves).mean()
    y = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: rng.logistic(size=n) < eta,
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }[family]()
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        fit = bf.gam([bf.s(j) for j in range(4)], np.column_stack(xs), y, family=family, threads=1)

    def covered(limits: tuple, truth: np.ndarray) -> float:
        return np.mean((limits[0] <= truth) & (truth <= limits[1]))

    mean = fit.fitted
    w = {"gaussian": None, "binomial": mean * (1 - mean), "poisson": mean}[family]
    terms = [
        covered(t.interval(), f - np.average(f, weights=w))
        for t, f in zip(fit.terms, curves, strict=True)
    ]
    null = fit.terms[3]
    return [
        covered(fit.interval(scale="link"), eta),
        *terms,
        null.p_effect < 0.05,
        null.p_nonlinear < 0.05,
        bool(doubts),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    print("| Family | Rows | Whole fit | Sine | Exponential | Parabola | Null term ", end="")
    print("| `p_effect` < 0.05 | `p_nonlinear` < 0.05 | Warned |\n|" + "---|" * 10)
    with multiprocessing.Pool() as pool:
        for family in FAMILIES:
            for n in (200, 2000):
                results = pool.starmap(run, [(family, n, seed) for seed in range(runs)], 10)
                shares = " | ".join(f"{share:.1%}" for share in np.mean(results, axis=0))
                print(f"| {family} | {n:,} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
