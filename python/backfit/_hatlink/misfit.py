"""Where the parametric model fails: the places at which its smoothed residuals stand out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._data.columns import to_dates
from backfit._data.encoders import Identity, Levels
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._hatlink.lack_of_fit import rss_of
from backfit._hatlink.operator import LinkOperator
from backfit._hatlink.procedure import Link
from backfit._hatlink.regressors import values_of
from backfit._inference.distributions import two_sided_quantile
from backfit._inference.updated import Shares
from backfit._report.table import Table

_MOST_PLACES = 10
_NEIGHBOUR = 0.05  # of the largest weight in a row of the smoother


def misfit_table(link: Link, level: float) -> Table:
    """S(I - P) y has mean zero under the model, whatever the bias of the smoother."""
    parts, points, encoders = link.parts, link.parts.data.points, link.regressors.encoders
    df = parts.n - parts.df(link.mix)
    cut, miss, z = (
        two_sided_quantile(level, df),
        parts.smoother.apply(parts.errors),
        np.zeros(parts.n),
    )
    if df > 1e-9 and not parts.is_exact:
        variance = LinkOperator(link, Shares(1, 0, 1)).variance(None, "frequentist")
        is_free = variance > 1e-9 * parts.smoother.variance(None, "frequentist")
        scale = math.sqrt(max(rss_of(link) / df, 1e-30 * parts.rss))
        z[is_free] = miss[is_free] / (scale * np.sqrt(variance[is_free]))
    x, signs = link.regressors.matrix(points), np.sign(z) * (np.abs(z) > cut)
    is_line = len(encoders) == 1 and isinstance(encoders[0], Identity)
    places = _stretches(x, z, signs) if is_line else _patches(link, x, z, signs)
    peaks = np.array([rows[np.argmax(np.abs(z[rows]))] for rows in places], int)
    columns: dict[str, Any] = {}
    if is_line:
        for name, end in (("from", 0), ("to", -1)):
            columns[name] = _shown(encoders[0], points, np.array([r[end] for r in places], int))
    own = {"rows": [len(rows) for rows in places], "miss": miss[peaks], "z": z[peaks]}
    for encoder in encoders:
        columns[f"at {encoder.variable.name}"] = _shown(encoder, points, peaks)
    columns["model"] = np.where(z[peaks] > 0, "too low", "too high")
    return Table(columns | own, "Where the model fails")


def _stretches(x: Floats, z: Floats, signs: Floats) -> list[Ints]:
    """The strongest runs of one sign, along x."""
    order = np.argsort(x, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(signs[order])) + 1)
    found = [rows for rows in runs if signs[rows[0]]]
    strongest = np.argsort([-np.abs(z[rows]).max() for rows in found], kind="stable")
    return [found[k] for k in sorted(strongest[:_MOST_PLACES])]


def _patches(link: Link, x: Floats, z: Floats, signs: Floats) -> list[Ints]:
    """The strongest row with its neighbours of that sign, then the strongest of the rest."""
    parts, signs, found = link.parts, signs.copy(), list["Ints"]()
    while signs.any() and len(found) < _MOST_PLACES:
        peak = int(np.argmax(signs * z))
        reach = parts.smoother.rows(x[[peak]])[0] / parts.w
        is_near = (reach >= _NEIGHBOUR * reach.max()) | (np.arange(len(z)) == peak)
        found.append(np.flatnonzero(is_near & (signs == signs[peak])))
        signs[found[-1]] = 0
    return found


def _shown(encoder: Identity | Levels, points: Points, rows: Ints) -> Any:
    values = values_of(encoder, points)[rows]
    if isinstance(encoder, Levels):
        return np.array([str(encoder.levels[k]) for k in values], str)
    is_date = getattr(points.columns[encoder.variable], "kind", "") == "date"
    return to_dates(values) if is_date else values
