"""Components drawn one above another."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfit._data.types import Flags, Floats, Ints
from backfit._report.extras import import_extra
from backfit._report.plots import COLOURS, GREY, MOST_POINTS, format_dates, thinned
from backfit._seasonal.dates import Dates


def draw_components(
    panels: list[tuple[str, Floats]], dates: Dates | None, is_left_out: Flags, ax: Any
) -> Any:
    """The first two panels are the series and its trend, and the last is the remainder."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        figure = pyplot.figure(figsize=(8.0, 0.5 + 1.5 * len(panels)), layout="constrained")
        axes = list(figure.subplots(len(panels), sharex=True))
    else:
        axes = list(np.ravel(np.array(ax, dtype=object)))[: len(panels)]
        if np.ndim(ax) and len(axes) < len(panels):
            raise ValueError(
                f"ax must hold {len(panels)} axes, one a panel, but holds {len(axes)}."
            )
    time = np.arange(len(is_left_out)) if dates is None else dates.on_axis()

    def line(one: Any, values: Floats, colour: str, width: float) -> None:
        rows = _outline(values)
        one.plot(time[rows], values[rows], color=colour, linewidth=width)

    for k, (one, (label, values)) in enumerate(zip(axes, panels, strict=False)):
        is_data = k in (0, len(panels) - 1)
        line(one, values, GREY if is_data else COLOURS[0], 1.6 if k == 1 else 0.8)
        if is_data:
            is_gap = np.pad(np.isnan(values), 1, constant_values=True)
            is_alone = is_gap[:-2] & is_gap[2:]  # A line would not show these.
            for flags, colour, size in ((is_alone, GREY, 1.5), (is_left_out, COLOURS[1], 4)):
                rows = np.flatnonzero(flags)
                rows = rows[thinned(len(rows), MOST_POINTS)]
                one.plot(time[rows], values[rows], ".", color=colour, markersize=size)
        one.set_ylabel(label, parse_math=False)
        one.spines[["top", "right"]].set_visible(False)
        if time.dtype.kind == "M":
            format_dates(one.xaxis)
    line(axes[0], panels[1][1], COLOURS[0], 1.2)
    label = "row" if dates is None else "days" if dates.kind == "timedelta" else dates.name or ""
    axes[-1].set_xlabel(label, parse_math=False)
    if ax is not None:
        return ax
    figure.align_ylabels()
    return figure


def _outline(values: Floats) -> Ints:
    """All rows, or of a long series the lowest and highest in each short stretch."""
    width = len(values) // MOST_POINTS
    if width < 4:
        return np.arange(len(values))
    blocks = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    low = np.nan_to_num(blocks, nan=np.inf).argmin(axis=1)
    high = np.nan_to_num(blocks, nan=-np.inf).argmax(axis=1)
    return np.unique(np.array([low, high]) + width * np.arange(len(blocks)))
