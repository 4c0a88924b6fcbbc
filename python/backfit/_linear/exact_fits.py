"""Least absolute residuals and least median of squares, whose fits pass through some rows."""

from __future__ import annotations

import itertools
import math

import numpy as np

from backfit import _core
from backfit._data.types import Floats
from backfit._linear.reweighting import Whitened

_EXACT_LINE_ROWS = 500


def least_absolute(data: Whitened, threads: int) -> Floats:
    """By the dual linear program: maximize y'd over |d| <= 1 with X'd = 0.

    Rows that a first fit leaves far to one side have their d fixed, and are released if the
    solution proves that wrong (Portnoy and Koenker 1997).
    """
    from scipy.optimize import linprog

    q, y = data.q, data.y
    p, n = q.shape
    stages = [(True, 0.1, 30, 1e-3), (True, 0.01, 30 * (n > 20_000), 1e-4)]
    start, _, scale, *_ = _core.fit_robust(
        q, y, data.counted, None, None, None, stages, data.rounding, threads
    )
    errors = y - start @ q
    if np.abs(errors).max() <= 10 * data.rounding:
        return start
    scale = max(scale, 1e-6 * float(np.abs(errors).mean()))
    distance = np.abs(errors) / np.sqrt(np.einsum("ij,ij->j", q, q)).clip(1e-300)
    size, is_free = int(200 + 2 * p * math.sqrt(n) ** 0.8), np.zeros(n, bool)
    while True:
        is_free[np.argpartition(distance, min(size, n - 1))[:size]] = True
        signs = np.where(is_free, 0, np.where(errors < 0, -1.0, 1.0))
        rows = q[:, is_free] * math.sqrt(n)
        found = linprog(
            -errors[is_free] / scale,
            A_eq=rows,
            b_eq=-math.sqrt(n) * (q @ signs),
            bounds=(-1, 1),
            method="highs-ds",
            options={"presolve": False, "dual_feasibility_tolerance": 1e-9},
        )
        if found.status != 0:
            if is_free.all():
                raise ValueError(f"The linear program of the LAR fit failed: {found.message}")
            size *= 2
            continue
        step = -found.eqlin.marginals * scale * math.sqrt(n)
        is_wrong = signs * (errors - step @ q) < -1e-9 * scale
        if not is_wrong.any():
            return np.asarray(start + step)
        is_free |= is_wrong if is_wrong.sum() < size else False
        size *= 1 if is_wrong.sum() < size else 2


def least_median(
    data: Whitened, rank: int, has_constant: bool, subsets: int, seed: int, threads: int
) -> tuple[Floats, float, str | None]:
    """The coefficients, the criterion, and how the search fell short of exact."""
    is_used = slice(None) if data.counted is None else data.counted > 0
    q, y = data.q[:, is_used], data.y[is_used]
    p, n = q.shape
    # Sorted on values that rounding hardly moves, the draws do not depend on the order of the rows.
    keys = [np.round(v / (np.abs(v).max() or 1) + 0.123456789, 7) for v in q[: min(p, 4)]]
    order = np.lexsort([y, *keys])
    is_line = has_constant and p <= 2
    is_all = math.comb(n, p) <= subsets or (is_line and n <= _EXACT_LINE_ROWS and subsets >= 1000)
    sets = np.fromiter(
        itertools.chain.from_iterable(itertools.combinations(range(n), p) if is_all else ()),
        np.int32,
    )
    coef, criterion = _core.least_median(
        q[:, order],
        y[order],
        min(rank, n),
        has_constant,
        sets,
        0 if is_all else subsets,
        seed,
        threads,
    )
    if len(coef) == 0:
        raise ValueError("No set of rows that was tried determines a fit. Raise subsets.")
    tried = f"{'all' if is_all else subsets} fits through {p} rows"
    is_exact = is_line and (is_all or p == 1)
    return coef, criterion**2, None if is_exact else f"the criterion is the least among {tried}"
