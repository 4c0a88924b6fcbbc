"""The drawing of a tree."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import numpy as np

from backfit._adaptive.tree.report import Wording
from backfit._adaptive.tree.state import TreeState
from backfit._report.extras import import_extra
from backfit._report.plots import GREY
from backfit._report.table import format_number


def draw_tree(state: TreeState, ax: Any, most: int) -> Any:
    """The ends are evenly spaced, and each split stands midway between its branches."""
    full, wording = state.sized.nodes, Wording(state)
    nodes = full.keeping(np.isin(np.arange(len(full.left)), full.splits()[: most - 1]))
    ends, shown = nodes.leaves(), nodes.reached()
    across, depth = np.zeros(len(nodes.left)), nodes.depth[ends].max()
    across[ends] = np.arange(len(ends))
    for node in nodes.splits()[::-1]:
        across[node] = across[nodes.left[node] + np.arange(2)].mean()
    if ax is None:
        size = max(1.05 * len(ends), 5), max(1.15 * depth + 1.2, 2.5)
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[
            1
        ]
    shades = import_extra("matplotlib", "plot").colormaps["Blues"]
    low, spread = nodes.mean[shown].min(), np.ptp(nodes.mean[shown]) or 1.0
    style = {"ha": "center", "va": "center", "fontsize": 8, "parse_math": False}
    starts = full.start[full.leaves()]
    for node in shown:
        x, y, left = across[node], -nodes.depth[node], nodes.left[node]
        lines = [format_number(nodes.mean[node]), f"n = {nodes.rows[node]:,.0f}"]
        is_folded = left < 0 <= full.left[node]
        if left < 0:
            first, last = starts.searchsorted(nodes.start[node] + np.array([0, nodes.rows[node]]))
            lines.append(f"{last - first:,} leaves" if is_folded else f"leaf {first}")
        box = {
            "boxstyle": "square,pad=0.35" if left < 0 else "round,pad=0.35",
            "facecolor": shades(0.03 + 0.47 * (nodes.mean[node] - low) / spread),
            "edgecolor": GREY,
            "linestyle": "--" if is_folded else "-",
        }
        ax.text(x, y, "\n".join(lines), bbox=box, **style)
        for side in (0, 1) if left >= 0 else ():
            to = across[left + side]
            ax.plot([x, to, to], [y, y, y - 1], color=GREY, linewidth=0.9)
            label = str(wording.condition(nodes.links[node, 1], side))
            label = re.sub(r"([<>]=?) ", "\\1\N{NO-BREAK SPACE}", label)
            label = textwrap.fill(label, 15, max_lines=3, placeholder=" ...")
            ax.text(to, y - 0.47, label, bbox={"color": "white", "pad": 1}, **style)
    ax.set(xlim=(-0.6, len(ends) - 0.4), ylim=(-depth - 0.4, 0.35))
    ax.set_title(f"Mean of {state.model.response}", parse_math=False)
    ax.set_axis_off()
    return ax
