"""The data of each benchmark. Each function returns its columns and the true curve, if known."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

Data = tuple[dict[str, Any], Any]

CURVES = (
    lambda x: np.sin(2 * np.pi * x),
    lambda x: np.exp(2 * x) / 3,
    lambda x: 4 * (x - 0.5) ** 2,
    lambda x: np.exp(-100 * (x - 0.4) ** 2),
    lambda x: x,
    lambda x: np.cos(5 * np.pi * x) / 2,
    lambda x: np.tanh(10 * (x - 0.6)) / 2,
    lambda x: np.sqrt(x + 0.05),
    lambda x: 0 * x,
    lambda x: 0 * x,
)


def scatter(n: int) -> Data:
    rng = np.random.default_rng(1)
    x = rng.uniform(size=n)
    truth = np.sin(8 * x)
    return {"x": x, "y": truth + rng.normal(0, 0.3, n)}, truth


def predictors(rng: np.random.Generator, n: int, count: int) -> list[Any]:
    """Uniform and correlated."""
    from scipy.special import ndtr

    shared = rng.normal(size=n)
    return [ndtr((rng.normal(size=n) + shared) / np.sqrt(2)) for _ in range(count)]


def additive(n: int, logistic: bool = False, terms: int = 10) -> Data:
    rng = np.random.default_rng(1)
    xs = predictors(rng, n, terms)
    eta = sum(CURVES[j % len(CURVES)](x) for j, x in enumerate(xs))
    eta -= eta.mean()
    y = 1.0 * (rng.logistic(size=n) < eta) if logistic else eta + rng.normal(size=n)
    return {**{f"x{j}": x for j, x in enumerate(xs)}, "y": y}, eta


def grouped(n: int) -> Data:
    rng = np.random.default_rng(1)
    x, g = rng.uniform(size=n), rng.integers(0, 1000, n)
    eta = CURVES[0](x) + rng.normal(0, 0.5, 1000)[g]
    return {"x": x, "g": 1.0 * g, "y": eta + rng.normal(size=n)}, eta


def ozone(n: int) -> Data:
    """Los Angeles ozone (Breiman and Friedman 1985), which the project may not distribute."""
    path = Path(os.environ.get("BACKFIT_CASES", "BACKFIT_CASES")) / "additive" / "ozone.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name][:n].copy() for name in table.dtype.names}, None


def linear(n: int, count: int = 20, active: int = 20) -> Data:
    """Correlated predictors, of which the first few have an effect, and errors with long tails."""
    rng = np.random.default_rng(1)
    xs = predictors(rng, n, count)
    truth = sum(x / (1 + j % 5) for j, x in enumerate(xs[:active]))
    return {**{f"x{j}": x for j, x in enumerate(xs)}, "y": truth + rng.standard_t(3, n)}, truth


def surface(n: int) -> Data:
    rng = np.random.default_rng(0)
    a, b = rng.uniform(size=(2, n))
    truth = np.sin(4 * a) * np.cos(3 * b)
    return {"a": a, "b": b, "y": truth + rng.normal(0, 0.3, n)}, truth


def binary(n: int) -> Data:
    rng = np.random.default_rng(0)
    x = rng.uniform(size=n)
    truth = np.sin(8 * x)
    return {"x": x, "y": (rng.logistic(size=n) < truth).astype(float)}, truth


def friedman(n: int) -> Data:
    rng = np.random.default_rng(1)
    x = rng.uniform(size=(10, n))
    truth = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return {f"x{j}": x[j] for j in range(10)} | {"y": truth + rng.normal(size=n)}, truth
