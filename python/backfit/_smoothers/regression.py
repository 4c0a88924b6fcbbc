"""The settings of the smoothers that are projections."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from backfit._data.settings import check_choice, check_count, check_flag
from backfit._data.terms import knot_values
from backfit._data.types import Floats
from backfit._inference.criteria import Scores
from backfit._smoothers.base import SELECTION_DOC, Smoother
from backfit._smoothers.projections import CubicMap, PolynomialMap, Projection, StepMap
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.tuning import Dial, whole_steps

MOST_PIECES = 1000
MOST_DEGREE = 30
_SEARCHED_DEGREE = 20

_SPACING_DOC = """spacing : {"quantile", "even"}, default "quantile"
        A number of them divides the rows equally, as far as ties allow, or else the range."""


class _Projecting(Smoother):
    _is_penalized = True


def _count_dial(least: int, most: int) -> Dial:
    scan = {
        *range(least, min(most, 30) + 1),
        *whole_steps(least, max(most, least), 0 if most > least else 1),
    }
    return Dial(int, sorted(scan), far_df=60)


def _inner_edges(sites: Sites, pieces: int, spacing: str) -> Floats:
    """The edges between that many pieces. Quantiles interpolate between rows."""
    x, steps = sites.x, np.arange(1, pieces)
    if spacing == "even":
        edges = x[0] + (x[-1] - x[0]) * steps / pieces
        above = x[np.searchsorted(x, edges - 1e-12 * (x[-1] - x[0]))]
        return np.asarray(
            np.minimum(edges, above)
        )  # Rounding must not move an edge past a value on it.
    rank, rest = np.divmod((sites.rows - 1) * steps, pieces)
    low, high = (x[np.searchsorted(sites.start, r, "right") - 1] for r in (rank, rank + (rest > 0)))
    return np.unique(low + (high - low) * rest / pieces)


def _positions(name: str, values: Any) -> tuple[float, ...]:
    found = sorted(knot_values(values))
    if len(found) >= MOST_PIECES or len(set(found)) < len(found):
        raise ValueError(f"{name} must be fewer than {MOST_PIECES} different values.")
    return tuple(found)


@dataclass(frozen=True, kw_only=True, repr=False)
class Bins(_Projecting):
    __doc__ = f"""The weighted mean in each bin: the regressogram.

    A point on a cut goes to the right. An empty bin is shared between its neighbours. Give at
    most one of `count`, `cuts`, `df` and `select`.

    Parameters
    ----------
    count : int, optional
        The number of bins, up to {MOST_PIECES}.
    cuts : array_like, optional
        The edges between the bins.
    {SELECTION_DOC}
    {_SPACING_DOC}
    """

    count: int | None = None
    cuts: Any = None
    df: float | None = None
    select: str | None = None
    spacing: str = "quantile"

    _keeps_lines = False

    def __post_init__(self) -> None:
        self._check_settings("count", "cuts")
        check_choice("spacing", self.spacing, ("quantile", "even"))
        if self.count is not None:
            object.__setattr__(self, "count", check_count("count", self.count, 1, MOST_PIECES))
        if self.cuts is not None:
            object.__setattr__(self, "cuts", _positions("cuts", self.cuts))

    @property
    def _parameter(self) -> str:
        return "count" if self.cuts is None else "cuts"

    def _with_parameter(self, value: Any) -> Any:
        return Bins(count=value, spacing=self.spacing)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        return _count_dial(1, min(MOST_PIECES, 2 * data.sites.rows))

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> StepMap:
        x = sites.x
        cuts = _inner_edges(sites, self.count, self.spacing) if self.count else np.array(self.cuts)
        cuts = cuts[(cuts > x[0]) & (cuts <= x[-1])]
        # The cuts in one gap of the data become one, midway between the first and the last.
        gap = np.searchsorted(x, cuts)
        first, last = (
            cuts[np.searchsorted(gap, np.unique(gap), side) - (side == "right")]
            for side in ("left", "right")
        )
        return StepMap(x, w, first + (last - first) / 2, threads)


@dataclass(frozen=True, kw_only=True, repr=False)
class Polynomial(_Projecting):
    __doc__ = f"""The least-squares polynomial. Give at most one of `degree`, `df` and `select`.

    Parameters
    ----------
    degree : int, optional
        From 0 to {MOST_DEGREE}. A search runs from 1 to {_SEARCHED_DEGREE}.
    {SELECTION_DOC}
    """

    degree: int | None = None
    df: float | None = None
    select: str | None = None

    _parameter = "degree"

    def __post_init__(self) -> None:
        if self.degree is not None:
            object.__setattr__(self, "degree", check_count("degree", self.degree, 0, MOST_DEGREE))
        self._check_settings()

    @property
    def _keeps_lines(self) -> bool:
        return self.degree != 0 and not (isinstance(self.df, int | float) and self.df < 2)

    @property
    def _least_sites(self) -> float:
        return super()._least_sites if self.degree is None else self.degree + 1

    def _dial(self, data: Scatter, threads: int) -> Dial:
        most = min(_SEARCHED_DEGREE, len(data.w) - 1)
        return Dial(int, list(range(min(most, 1), most + 1)))

    def _matching_df(self, data: Scatter, df: float, threads: int) -> Any:
        degree = round(df) - 1
        return self._with_parameter(degree if df == self.df else min(degree, MOST_DEGREE))

    def _score(self, data: Scatter, with_press: bool, threads: int) -> Scores:
        """All degrees share one basis."""
        assert self.degree is not None
        memo = data.sites.memo
        if memo.get("powers", (None,))[0] is not data.w or self.degree > _SEARCHED_DEGREE:
            most = max(self.degree, _SEARCHED_DEGREE)
            memo["powers"] = data.w, PolynomialMap(data.sites.x, data.w, most, threads)
        scores: Scores = memo["powers"][1].truncated(self.degree).score(data, with_press)
        return scores

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> PolynomialMap:
        assert self.degree is not None
        sites.memo.pop("powers", None)
        return PolynomialMap(sites.x, w, self.degree, threads)


@dataclass(frozen=True, kw_only=True, repr=False)
class RegressionSpline(_Projecting):
    __doc__ = f"""The least-squares cubic spline on a few knots, linear beyond the data.

    Give at most one of `knots`, `df` and `select`.

    Parameters
    ----------
    knots : int or array_like, optional
        The number of knots inside the data, below {MOST_PIECES}, or their positions.
    {SELECTION_DOC}
    natural : bool, default False
        Make the second derivative zero at both ends. The df is then the knots plus 2, not 4.
    {_SPACING_DOC}
    """

    knots: Any = None
    df: float | None = None
    select: str | None = None
    natural: bool = False
    spacing: str = "quantile"

    _parameter = "knots"
    _keeps_lines = True

    def __post_init__(self) -> None:
        self._check_settings()
        check_flag("natural", self.natural)
        check_choice("spacing", self.spacing, ("quantile", "even"))
        if isinstance(self.knots, Integral):
            object.__setattr__(self, "knots", check_count("knots", self.knots, 0, MOST_PIECES - 1))
        elif self.knots is not None:
            object.__setattr__(self, "knots", _positions("knots", self.knots))

    @property
    def _least_df(self) -> int:
        return 2 if self.natural else 4

    @property
    def _least_sites(self) -> float:
        if self.knots is None or self.knots == 0:
            return super()._least_sites
        return self._least_df + (self.knots if isinstance(self.knots, int) else len(self.knots))

    def _dial(self, data: Scatter, threads: int) -> Dial:
        return _count_dial(0, min(MOST_PIECES - 1, len(data.w) - self._least_df))

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> Projection:
        x = sites.x
        if self.knots == 0:
            return PolynomialMap(x, w, self._least_df - 1, threads)
        if isinstance(self.knots, int):
            inside = _inner_edges(sites, self.knots + 1, self.spacing)
        else:
            inside = np.array(self.knots)
            if ((inside <= x[0]) | (inside >= x[-1])).any():
                raise ValueError(f"The knots of {self!r} must lie inside {x[0]:g} to {x[-1]:g}.")
        knots = np.unique(np.concatenate([x[[0, -1]], inside]))
        return CubicMap(x, w, knots, self.natural, threads)
