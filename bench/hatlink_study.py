"""Repeat Einsporn's sine-wave study, and simulate the level of the tests of `hatlink`.

Run it as: python bench/hatlink_study.py. It fails if a figure is out of its range.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The runs are spread over processes instead.

import numpy as np

import backfit as bf

X = np.repeat(np.arange(1.0, 11), 2)
INNER = slice(2, 18)
# Table IV.3.2: the amplitude, the runs, and the mean squared errors of the three fits.
PRINTED = [
    (0, 200, 19.6, 56.4, 22.9),
    (2.5, 50, 40.6, 53.4, 36.7),
    (3.5, 100, 64.2, 59.0, 50.7),
    (4, 50, 73.8, 55.8, 51.0),
    (5, 100, 109.2, 64.8, 66.5),
    (6, 50, 142.4, 62.3, 66.8),
]
AS_PRINTED = {
    "smoother": bf.Kernel(select="press"),
    "rules": bf.Rules1987(rows=np.arange(20)[INNER], df_offset=4, eight_steps=True),
}


def squared_errors(amplitude: float, seed: int) -> list[float]:
    truth = 5 * X + amplitude * np.sin(np.pi * (X - 1) / 4.5)
    y = truth + np.random.default_rng([int(10 * amplitude), seed]).normal(0, 4, 20)
    fit = bf.hatlink([0], X[:, None], y, threads=1, **AS_PRINTED)
    return [np.sum((f.fitted - truth)[INNER] ** 2) for f in (fit.parametric, fit.smooth, fit)]


def rejections(seed: int) -> np.ndarray:
    """With 19 simulations a test at 5% rejects only if the data's statistic is the largest."""
    noise = np.random.default_rng([1987, seed]).normal(0, 4, 20)
    line, constant = (bf.hatlink([0], X[:, None], y, threads=1) for y in (5 * X + noise, noise))
    lack, overall = line.lack_of_fit(runs=19, seed=seed), constant.overall_test(runs=19, seed=seed)
    columns = [np.append(lack[name][:3], overall[name]) for name in ("p_simulated", "p_value")]
    return np.array(columns) <= 0.05


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs, is_within = parser.parse_args().runs, []
    with multiprocessing.Pool() as pool:
        print("| Amplitude | Least squares | Kernel | Mixed |\n|" + "---|" * 4)
        for amplitude, count, *printed in PRINTED:
            found = np.array(
                pool.starmap(squared_errors, [(amplitude, k) for k in range(runs)], 50)
            )
            means, tolerances = found.mean(0), 3 * found.std(0) * np.sqrt(1 / count + 1 / runs)
            is_within += list(np.abs(means - printed) <= tolerances)
            cells = map("{:.1f} ({:.1f} ± {:.1f})".format, means, printed, tolerances)
            print(f"| {amplitude} | {' | '.join(cells)} |", flush=True)
        simulated, rough = np.mean(pool.map(rejections, range(runs), 10), axis=0)
    print("\n| Test | Simulated p-value | F law |\n|---|---|---|")
    for name, own, other in zip(("F*", "F**", "mix", "overall F"), simulated, rough, strict=True):
        print(f"| {name} | {own:.1%} | {'' if name == 'mix' else f'{other:.1%}'} |")
    if not (all(is_within) and np.all((simulated >= 0.03) & (simulated <= 0.07))):
        sys.exit("Some figure is out of its range.")


if __name__ == "__main__":
    main()
