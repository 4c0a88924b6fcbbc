"""What a fit hands over to be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from backfit._data.types import Flags, Floats, Ints


class Band(NamedTuple):
    """Estimates, with limits if there are any."""

    x: Floats
    centre: Floats
    limits: tuple[Floats, Floats] | None
    label: str = ""


class Cloud(NamedTuple):
    """Observations; with several bands, `group` tells which each belongs to."""

    x: Floats
    y: Floats
    group: Ints | None = None


class CurvePanel(NamedTuple):
    """Curves against a numeric variable."""

    x_label: str
    y_label: str
    bands: Sequence[Band]
    cloud: Cloud | None
    rug: Floats | None
    is_date: bool = False


class LevelPanel(NamedTuple):
    """One estimate for each level; x holds positions among the levels."""

    x_label: str
    y_label: str
    levels: Sequence[str]
    band: Band
    cloud: Cloud | None


class SurfacePanel(NamedTuple):
    """A function of two variables on a grid; z has one row for each y."""

    x_label: str
    y_label: str
    z_label: str
    x: Floats
    y: Floats
    z: Floats
    cloud: Cloud | None
    is_date: tuple[bool, bool] = (False, False)
    is_centred: bool = True  # whether zero is the neutral value


Panel: TypeAlias = CurvePanel | LevelPanel | SurfacePanel


def grid_over(x: Floats, df: float) -> Floats:
    """Points to draw a curve at: evenly spaced, and also dense where the data are."""
    count = int(min(max(100, 6 * df), 5000))
    levels = np.linspace(0, 1, count)
    return np.unique(np.append(x.min() + np.ptp(x) * levels[:-1], np.quantile(x, levels)))


def is_near(across: Floats, up: Floats, x: Floats, y: Floats) -> Flags:
    """The grid points within a tenth of the range of some row, or more if rows are few."""
    from scipy.ndimage import distance_transform_edt

    is_empty = np.ones((len(up), len(across)), bool)
    is_empty[np.searchsorted(up, y), np.searchsorted(across, x)] = False
    return np.asarray(distance_transform_edt(is_empty) <= max(0.1, 1.5 / len(x) ** 0.5) * len(up))
