"""Panels drawn with matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from backfit._data.columns import to_dates
from backfit._data.types import Floats
from backfit._report.extras import import_extra
from backfit._report.panels import Band, Cloud, CurvePanel, LevelPanel, Panel, SurfacePanel

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
MOST_POINTS = 5000


def draw(panels: Sequence[Panel], ax: Any, same_scale: bool = True) -> list[Any]:
    """Draw each panel on its own axes, in a new figure unless `ax` gives them."""
    axes = new_axes(len(panels)) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < len(panels):
        raise ValueError(f"ax must hold {len(panels)} axes, one a panel, but holds {len(axes)}.")
    axes = axes[: len(panels)]
    ranges = []
    for panel, one in zip(panels, axes, strict=True):
        if isinstance(panel, SurfacePanel):
            _draw_surface(panel, one)
        else:
            if isinstance(panel, CurvePanel):
                _draw_curves(panel, one)
            else:
                _draw_levels(panel, one)
            one.spines[["top", "right"]].set_visible(False)
            ranges.append((one, _vertical_range(panel, same_scale)))
        one.set_xlabel(panel.x_label, parse_math=False)
        one.set_ylabel(panel.y_label, parse_math=False)
    for one, (low, high) in ranges:
        if same_scale:
            low, high = min(r[0] for _, r in ranges), max(r[1] for _, r in ranges)
        margin = (high - low) or max(abs(high), 1.0)
        one.set_ylim(low - 0.08 * margin, high + 0.04 * margin)
    return axes


def new_axes(count: int) -> list[Any]:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    size = (6.0, 4.0) if count == 1 else (3.5 * columns, 3.1 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    figure.get_layout_engine().set(wspace=0.05, hspace=0.05)
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _vertical_range(panel: CurvePanel | LevelPanel, is_shared: bool) -> tuple[float, float]:
    """All of the curves, and if the scale is shared, only as much else as leaves them visible."""
    bands = panel.bands if isinstance(panel, CurvePanel) else [panel.band]
    core = [band.centre for band in bands]
    rest = [limit for band in bands for limit in band.limits or ()]
    if panel.cloud is not None and len(panel.cloud.y):
        core.append(np.quantile(panel.cloud.y, [0.1, 0.9]))  # Binary residuals have long tails.
        rest.append(
            np.quantile(panel.cloud.y, [0.002, 0.998], method="nearest")
            if is_shared
            else panel.cloud.y
        )
    inner, outer = np.concatenate(core), np.concatenate(core + rest)
    slack = is_shared * np.ptp(inner) or np.inf
    outer = outer[np.isfinite(outer)]
    return max(outer.min(), inner.min() - slack), min(outer.max(), inner.max() + slack)


def thinned(size: int, most: int) -> Any:
    return slice(None) if size <= most else np.random.default_rng(0).choice(size, most, False)


def _draw_cloud(ax: Any, cloud: Cloud, is_date: bool = False) -> None:
    rows = thinned(len(cloud.x), MOST_POINTS)
    x, y = cloud.x[rows], cloud.y[rows]
    colour = GREY if cloud.group is None else np.array(COLOURS)[cloud.group[rows] % len(COLOURS)]
    crowding = min(1.0, math.sqrt(150 / max(len(x), 1)))
    ax.scatter(
        _on_axis(x, is_date),
        y,
        s=3 + 10 * crowding,
        c=colour,
        alpha=0.1 + 0.45 * crowding,
        linewidths=0,
        rasterized=len(x) > 1000,
        zorder=2,
    )


def _on_axis(x: Floats, is_date: bool) -> Any:
    return to_dates(x) if is_date else x


def format_dates(axis: Any) -> None:
    dates = import_extra("matplotlib.dates", "plot")
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _draw_curves(panel: CurvePanel, ax: Any) -> None:
    lines = []
    for k, band in enumerate(panel.bands):
        x, colour = _on_axis(band.x, panel.is_date), COLOURS[k % len(COLOURS)]
        if band.limits is not None:
            ax.fill_between(x, *band.limits, color=colour, alpha=0.18, linewidth=0, zorder=1)
        lines += ax.plot(x, band.centre, color=colour, linewidth=1.8, zorder=3)
    if panel.cloud is not None:
        _draw_cloud(ax, panel.cloud, panel.is_date)
    if panel.rug is not None:
        ticks = _on_axis(panel.rug[thinned(len(panel.rug), 1000)], panel.is_date)
        style = {"color": "black", "linewidth": 0.6, "alpha": 0.5 if len(ticks) < 400 else 0.2}
        ax.vlines(ticks, 0, 0.025, transform=ax.get_xaxis_transform(), **style)
    if 1 < len(lines) <= len(COLOURS):
        legend = ax.legend(lines, [""] * len(lines), frameon=False, fontsize="small")
        for text, band in zip(legend.get_texts(), panel.bands, strict=True):
            text.set(text=band.label, parse_math=False)
    if panel.is_date:
        format_dates(ax.xaxis)


def _draw_levels(panel: LevelPanel, ax: Any) -> None:
    band: Band = panel.band
    count = len(panel.levels)
    is_crowded = count > 200  # Marks narrower than a pixel would vanish, so they are joined.
    if panel.cloud is not None:
        jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(panel.cloud.x))
        _draw_cloud(ax, panel.cloud._replace(x=panel.cloud.x + jitter))
    if band.limits is not None:
        low, high = band.limits
        style = {"color": COLOURS[0], "alpha": 0.18, "linewidth": 0, "zorder": 1}
        if is_crowded:
            ax.fill_between(band.x, low, high, step="mid", **style)
        else:
            ax.bar(band.x, high - low, 0.6, bottom=low, **style)
    line = {"color": COLOURS[0], "linewidth": 1.8, "zorder": 3}
    if is_crowded:
        ax.step(band.x, band.centre, where="mid", **line)
    else:
        ax.hlines(band.centre, band.x - 0.3, band.x + 0.3, **line)
    shown = range(0, count, math.ceil(count / 12))
    labels = [panel.levels[k] for k in shown]
    slant = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) + len(labels) > 32 else {}
    ax.set_xticks(list(shown), labels, parse_math=False, **slant)
    ax.set_xlim(-0.6, count - 0.4)


def _draw_surface(panel: SurfacePanel, ax: Any) -> None:
    x, y = _on_axis(panel.x, panel.is_date[0]), _on_axis(panel.y, panel.is_date[1])
    extent = float(np.nanmax(np.abs(panel.z))) or 1.0
    diverging = {"cmap": "RdBu_r", "vmin": -extent, "vmax": extent}
    filled = ax.contourf(
        x, y, panel.z, levels=12, **(diverging if panel.is_centred else {"cmap": "YlGnBu"})
    )
    ax.contour(filled, colors="black", linewidths=0.3, alpha=0.5)
    ax.figure.colorbar(filled, cax=ax.inset_axes([1.03, 0, 0.04, 1])).set_label(
        panel.z_label, parse_math=False
    )
    if panel.cloud is not None:
        cloud = panel.cloud._replace(y=_on_axis(panel.cloud.y, panel.is_date[1]))
        _draw_cloud(ax, cloud, panel.is_date[0])
    for axis, is_date in zip((ax.xaxis, ax.yaxis), panel.is_date, strict=True):
        if is_date:
            format_dates(axis)
