"""The influence plot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from backfit._data.settings import check_count
from backfit._data.types import Floats
from backfit._report.plots import COLOURS, GREY, MOST_POINTS, new_axes, thinned


def draw_influence(
    leverage: Floats,
    studentized: Floats,
    cooks: Floats,
    is_flagged: Any,
    *,
    cutoffs: Mapping[str, float],
    labels: int,
    ax: Any,
) -> Any:
    """Among many rows, the most influential are always drawn."""
    ax = new_axes(1)[0] if ax is None else ax
    rows = np.flatnonzero(np.isfinite(leverage + studentized + cooks))
    weight = np.abs(studentized) if "studentized" in cutoffs else cooks
    rows = rows[np.argsort(-weight[rows], kind="stable")]
    rows = np.concatenate([rows[:500], rows[500:][thinned(max(len(rows) - 500, 0), MOST_POINTS)]])
    sizes = 8 + 200 * cooks[rows] / (cooks[rows].max(initial=0) or 1)
    colours = np.where(is_flagged[rows], COLOURS[1], GREY)
    ax.scatter(leverage[rows], studentized[rows], sizes, list(colours), alpha=0.55, linewidths=0)
    for row in rows[is_flagged[rows]][: check_count("labels", labels, 0)]:
        ax.annotate(str(row), (leverage[row], studentized[row]), (7, 4), textcoords="offset points")
    style = {"color": GREY, "linewidth": 0.7, "linestyle": "--"}
    ax.axvline(min(cutoffs["leverage"], 1), **style)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim(), xlabel="leverage", ylabel="studentized residual")
    grid = np.linspace(1e-3, 1, 400) * min(ax.get_xlim()[1], 1)
    for sign in (-1, 1):
        ax.plot(grid, sign * cutoffs["dffits"] * np.sqrt((1 - grid) / grid), **style)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
