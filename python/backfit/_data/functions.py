"""The functions that a formula may apply to columns."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from backfit._data.columns import Column, Labels, Numbers
from backfit._data.settings import check_count, check_flag, check_number
from backfit._data.types import Floats


def _where(condition: Floats, yes: Floats, no: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


_UNARY = ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "cbrt", "abs", "sign")
_UNARY_TOO = ("floor", "ceil", "round", "sin", "cos", "tan", "tanh", "arcsin", "arctan")

# Each with its number of arguments.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY + _UNARY_TOO},
    **dict.fromkeys(("maximum", "pmax", "max"), (np.maximum, 2)),
    **dict.fromkeys(("minimum", "pmin", "min"), (np.minimum, 2)),
    **dict.fromkeys(("where", "ifelse"), (_where, 3)),
}


def _learn_cut(x: Floats, breaks: Any, right: bool = True) -> tuple[list[float], bool]:
    """A count gives equal intervals over the range of x, of which the outer two are unbounded."""
    if isinstance(breaks, list):
        edges = [check_number("a break", edge, -np.inf, bounds="[]") for edge in breaks]
    else:
        count = check_count("breaks", breaks, 2, 1000)
        edges = [-np.inf, *np.linspace(x.min(), x.max(), count + 1)[1:-1].tolist(), np.inf]
    if len(edges) < 2 or not all(a < b for a, b in pairwise(edges)):
        raise ValueError("the breaks must be at least two ascending numbers")
    return edges, check_flag("right", right)


def _cut(x: Floats, learned: tuple[list[float], bool]) -> Labels:
    edges, right = learned
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    codes[x == edges[0]], codes[x == edges[-1]] = 0, len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    digits = next(d for d in range(4, 18) if len({f"{e:.{d}g}" for e in edges}) == len(edges))
    opening, closing = "(]" if right else "[)"
    levels = (f"{opening}{a:.{digits}g}, {b:.{digits}g}{closing}" for a, b in pairwise(edges))
    return Labels(codes, tuple(levels), True)


def _standardize(x: Floats, learned: tuple[float, float]) -> Numbers:
    return Numbers((x - learned[0]) / learned[1])


# Each with what it learns from the training rows, and how it uses that.
LEARNING: dict[str, tuple[Callable[..., Any], Callable[[Floats, Any], Column]]] = {
    "cut": (_learn_cut, _cut),
    "center": (lambda x: (float(x.mean()), 1.0), _standardize),
    "scale": (lambda x: (float(x.mean()), float(x.std(ddof=min(1, len(x) - 1)))), _standardize),
}
