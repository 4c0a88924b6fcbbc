"""The six criteria for the mix, and their minima in closed form."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, inner
from backfit._hatlink.parts import Parts
from backfit._inference.criteria import effective_size, ratio


class _Squares(NamedTuple):
    """The weighted sum of (a - mix b)^2."""

    aa: float
    ab: float
    bb: float

    @classmethod
    def of(cls, a: Floats, b: Floats, w: Floats) -> _Squares:
        weighted = w * a
        return cls(inner(weighted, a), inner(weighted, b), inner(w * b, b))

    def at(self, mix: Any) -> Any:
        return np.maximum(self.aa - mix * (2 * self.ab - mix * self.bb), 0)


class Mixing:
    """`judged` and `df_offset` are those of the settings."""

    def __init__(self, parts: Parts, judged: Floats | None, df_offset: float) -> None:
        self._parts, self._offset = parts, df_offset
        self._size = effective_size(parts.n, parts.data.w)
        self._w = parts.w if judged is None else parts.w * judged
        self.rss = _Squares.of(parts.errors, parts.gap, self._w)

    @cached_property
    def _press(self) -> _Squares:
        """A row that the others cannot predict says nothing about the mix."""
        u, v = self._parts.deleted, self._parts.deleted_gap
        is_told = np.isfinite(v) & np.isfinite(u)
        if not is_told.any():
            return _Squares(math.nan, math.nan, math.nan)
        return _Squares.of(np.where(is_told, u, 0), np.where(is_told, v, 0), self._w)

    def _variance(self, name: str) -> float:
        """The s^2 of a Cp."""
        parts, mix = self._parts, float(name != "cp3")
        df = parts.df_err(1) - parts.n if name == "cp2" else -parts.df(mix)
        df += self._size - self._offset * (name in ("cp1", "cp3"))
        return float(self.rss.at(mix) / df) if df > 1e-8 * parts.n else math.nan

    def value(self, name: str, mix: Any) -> Any:
        """The criterion at one mix or several."""
        parts, df = self._parts, self._parts.df(mix)
        if name in ("press", "press_star"):
            return ratio(self._press.at(mix), self._size - df if name == "press_star" else 1)
        misfit = ratio(self.rss.at(mix) - self.rss.aa * (name == "cp4"), self._variance(name))
        if name == "cp2":
            return misfit + parts.n - 2 * parts.df_err(mix)
        return misfit + 2 * df - (2 * parts.p if name == "cp4" else parts.n)

    def best(self, name: str) -> float:
        """The mix from 0 to 1 that minimizes it, or NaN if it is undefined."""
        parts, (ee, ed, dd) = self._parts, self.rss
        if parts.is_exact or (dd <= 1e-14 * ee and abs(parts.extra_df) < 1e-6):
            return 0.0  # There is nothing to gain, or the two fits are one.
        if name == "press":
            return _least(self._press.bb, self._press.ab)
        if name == "press_star":
            (uu, uv, vv), left, extra = self._press, self._size - parts.p, parts.extra_df
            apart = math.sqrt(max(left**2 * vv - 2 * left * extra * uv + extra**2 * uu, 0))
            return _least(left * vv + math.sqrt(vv) * apart, 2 * left * uv - extra * uu)
        s2 = self._variance(name)
        if name == "cp2":
            return _least(dd - 2 * s2 * parts.gap_df, ed - 2 * s2 * parts.free_df)
        return _least(dd, ed - s2 * parts.extra_df)


def _least(bend: float, slope: float) -> float:
    """Where on [0, 1] bend mix^2 - 2 slope mix is least. If it is concave, that is at an end."""
    if math.isnan(bend + slope):
        return math.nan
    return min(max(slope / bend, 0.0), 1.0) if bend > 0 else float(bend < 2 * slope)
