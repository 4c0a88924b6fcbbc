"""Measures of spread that outliers do not rule."""

from __future__ import annotations

import numpy as np

from backfit._data.types import Flags, Floats


def counted_rows(w: Floats, mean: float | None = None) -> Flags:
    """The rows that weigh enough for their residuals to tell the scale."""
    return np.asarray(w > 1e-9 * (mean or w.mean()))


def shares_of(w: Floats, prior: Floats | None) -> Floats:
    """The robust factors in `w`. The core floors them just below 1e-29, which stands for 0."""
    shares = w if prior is None else w / prior
    return np.where(shares < 1e-29, 0, shares)


def psi_parts(squares: Floats, is_huber: bool) -> tuple[Floats, Floats]:
    """For residuals u whose squares over that of the cut are given: psi(u) / u, and psi'(u)."""
    if is_huber:
        return 1 / np.sqrt(squares.clip(1)), (squares <= 1) * 1.0
    rest = (1 - squares).clip(0)
    return rest**2, rest * (1 - 5 * squares)


def deletion_gain(shares: Floats, is_huber: bool | None) -> float:
    """The mean of psi(u) / u, given as `shares`, over that of psi'(u). None stands for a median."""
    if is_huber is None:
        raise ValueError("The jackknife does not give the error of a median. Use bootstrap.")
    slopes = shares > 1 - 1e-12 if is_huber else 5 * shares - 4 * np.sqrt(shares)
    return float(shares.mean() / max(slopes.mean(), 0.1))


def bulk_of(y: Floats) -> tuple[float, float]:
    """The median of some rows, and the typical distance from it of those that differ, or 0."""
    some = np.sort(y[:: len(y) // 200 + 1])
    middle = float(some[len(some) // 2])
    gaps = np.sort(np.abs(some[some != middle] - middle))
    return middle, float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else 0.0


def drawn_in(y: Floats) -> Floats:
    """With values beyond 1e5 times that distance held there; or if there are none, `y` itself."""
    middle, spread = bulk_of(y)
    is_far = max(y.max() - middle, middle - y.min()) > 1e5 * spread > 0
    return y.clip(middle - 1e5 * spread, middle + 1e5 * spread) if is_far else y


def median_variance(errors: Floats) -> float:
    """1 / (2 f(0))^2 for the errors' density f, from two quantiles (Hall and Sheather 1988)."""
    sizes = np.abs(errors)
    # Some rows are their own fit, but for rounding. Outliers must not set the scale of that.
    errors = errors[sizes > 1e-10 * (np.quantile(sizes, 0.9) or 1e-3 * sizes.max())]
    if len(errors) == 0:
        return 0.0
    reach = min(len(errors) ** (-1 / 3), 0.25)
    low, high = np.quantile(errors, [0.5 - reach, 0.5 + reach])
    return float((high - low) / (4 * reach)) ** 2
