"""Linear fits by the textbook formulas."""

import numpy as np


def sample(rng, n=40, p=4):
    """Correlated columns in mixed units, with tied rows, outliers and weights."""
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    x[1:4] = x[0]
    y = x @ rng.normal(size=p) + 3 + rng.normal(size=n) + 8 * (np.arange(n) % 13 == 5)
    return (x + 2) * 3.0 ** np.arange(p), y, rng.uniform(0.3, 3, n)


def design(x):
    return np.column_stack([np.ones(len(x)), x])


def coefficient_map(x, w, penalty=0):
    """From y to the coefficients."""
    return np.linalg.solve(x.T @ (w[:, None] * x) + penalty, x.T * w)


def ridge_penalty(x, w, lam):
    centred = x - np.average(x, axis=0, weights=w)
    return np.diag(np.append(0, lam * (w @ centred**2)))


def reweighted(x, y, w, method, steps, coef=None, divisor=1, multiplier=1):
    """Huber's weights or the bisquare, with the scale found anew at each step."""
    coef = coefficient_map(x, w) @ y if coef is None else coef
    for _ in range(steps):
        errors = np.sqrt(w) * (y - x @ coef)
        u = np.abs(errors) / (np.median(np.abs(errors - np.median(errors))) / 0.6745) / divisor
        shares = 1.345 / u.clip(1.345) if method == "huber" else (1 - (u / 4.685) ** 2).clip(0) ** 2
        coef = coefficient_map(x, w * shares * multiplier) @ y
    return coef
