"""Which of the caller's rows take part, under the weights and the rule for missing values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from backfit._data.columns import Column, Numbers, as_quantities, first_row
from backfit._data.types import Flags, Floats, Ints
from backfit._data.warnings import FitWarning, MissingDataWarning


class NoRows(ValueError):
    """Nothing is left to fit."""

    size = dropped = 0  # the rows that were given, and those with missing values


class RowMap(NamedTuple):
    """Rows in neither `used` nor `idle` were dropped for a missing value."""

    size: int
    used: Ints | None = None  # None stands for all rows
    idle: Ints | None = None  # of weight zero: not fitted, but predicted if they can be

    @property
    def dropped(self) -> int:
        """The number of rows that were left out for missing values."""
        idle = 0 if self.idle is None else len(self.idle)
        return 0 if self.used is None else self.size - len(self.used) - idle

    def spread(self, used: Floats, idle: Floats | float | None = None) -> Floats:
        """Put values back in the caller's rows, with NaN in the dropped ones."""
        if self.used is None:
            return used
        full = np.full((self.size, *used.shape[1:]), np.nan)
        full[self.used] = used
        if self.idle is not None and idle is not None:
            full[self.idle] = idle
        return full


def complete_rows(
    columns: Mapping[str, Column], size: int, way_out: str | None, is_exempt: Flags | None = None
) -> RowMap:
    """The rows that are complete or exempt. Given a `way_out` to suggest, any other is an error."""
    incomplete: Flags | None = None
    for name, column in columns.items():
        flags = column.missing()
        if flags is not None and is_exempt is not None:
            flags = flags & ~is_exempt
        if flags is None or not flags.any():
            continue
        if way_out is not None:
            raise ValueError(f"{name} is missing in row {first_row(flags)}. {way_out}")
        incomplete = flags if incomplete is None else incomplete | flags
    return RowMap(size, None if incomplete is None else np.flatnonzero(~incomplete))


def fitting_rows(
    columns: Mapping[str, Column], weights: Column | None, size: int, missing: str
) -> tuple[RowMap, Floats | None, list[FitWarning]]:
    """The rows to fit, their weights, and a warning if any were dropped."""
    if size == 0:
        raise NoRows("There are no rows to fit.")
    is_idle, required = None, dict(columns)
    if weights is not None:
        required["weights"] = weights = as_quantities(weights, "weights")
        if (weights.values < 0).any():
            row = first_row(weights.values < 0)
            raise ValueError(
                f"weights must not be negative, but row {row} has {weights.values[row]:g}."
            )
        is_idle = weights.values == 0 if (weights.values == 0).any() else None
    way_out = 'Pass missing="drop" to leave such rows out.' if missing == "raise" else None
    rows, doubts = complete_rows(required, size, way_out, is_idle), list[FitWarning]()
    if rows.used is not None:
        names = ", ".join(name for name, c in required.items() if c.missing() is not None)
        text = f"Dropped {size - len(rows.used)} of {size} rows with missing values ({names})."
        doubts.append(MissingDataWarning(text))
    if is_idle is not None:
        kept = np.arange(size) if rows.used is None else rows.used
        rows = RowMap(size, kept[~is_idle[kept]], kept[is_idle[kept]])
    if rows.used is not None and len(rows.used) == 0:
        cause = "Every row has a missing value" if doubts else "All weights are zero"
        error = NoRows(f"{cause}, so there are no rows to fit.")
        error.size, error.dropped = size, rows.dropped
        raise error
    if not isinstance(weights, Numbers):
        return rows, None, doubts
    w = weights.values if rows.used is None else weights.values[rows.used]
    check_magnitude("weights", float(w.max()))
    # Products of smaller ratios underflow, and to double precision the fit is the same.
    return rows, np.maximum(w, 1e-50 * w.max()), doubts


def check_magnitude(name: str, size: float) -> None:
    """Refuse scales whose cubes and products leave the range of a float."""
    if size != 0 and not 1e-60 < size < 1e60:
        raise ValueError(
            f"The scale of {name} is {size:.3g}, outside the supported 1e-60 to 1e60. Rescale it."
        )


def limit_to_range(
    x: Floats, low: float, high: float, extrapolate: str, name: str, origin: Ints | None
) -> Floats:
    """Apply the `extrapolate` rule to new values of a predictor fitted on [low, high]."""
    if extrapolate == "constant":
        return np.clip(x, low, high)
    is_outside = (x < low) | (x > high)
    if extrapolate == "raise" and is_outside.any():
        raise ValueError(
            f"{name} is {x[is_outside][0]:g} in row {first_row(is_outside, origin)}, outside the "
            f'fitted range {low:g} to {high:g}. Pass extrapolate="extend" or "constant".'
        )
    return x


def rows_by_code(codes: Ints) -> list[Ints]:
    """The rows of each code that occurs, in the order of the codes."""
    order = np.argsort(codes, kind="stable")
    return list(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1))
