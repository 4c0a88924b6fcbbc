"""The running mean and the running line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from backfit import _core
from backfit._data.settings import check_choice, check_number
from backfit._data.types import Floats, Ints
from backfit._inference.criteria import Criterion, Scores, most_df
from backfit._inference.search import minimize_whole
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import Curves, SiteMap, interpolate, neighbours
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.tuning import Dial, whole_steps

_SEARCH_WORK = 4_000_000  # Up to this many sites times windows, a search tries every window.

_SETTINGS = """

    The window of a point holds the k rows on each side of it, and shrinks at the ends. Between
    the data the fit is interpolated linearly. Give at most one of `span`, `df` and `select`.

    Parameters
    ----------
    span : float, optional
        (2k + 1) / n, up to 2, which puts all rows in every window.
    df : float, optional
        The trace of the smoother matrix. The window with the nearest trace is taken.
    select : {"gcv", "cv", "cp", "press", "press_star", "press_star2"}, optional
        The criterion that chooses `span`; by default GCV.
    ties : {"rows", "distinct", "weight", "order"}, default "rows"
        What k counts. "rows": a group of tied x is in a window if its middle rank is within k.
        "distinct": distinct values, and n is their number. "weight": like "rows", with each row
        counted by its weight over the mean weight. "order": single rows, ties in the given order.
    """


@dataclass(frozen=True, kw_only=True, repr=False)
class Running(Smoother):
    """A window of rows around each point."""

    span: float | None = None
    df: float | None = None
    select: str | None = None
    ties: str = "rows"

    _parameter = "span"
    _degree: ClassVar[int]

    def __post_init__(self) -> None:
        self._check_settings()
        check_choice("ties", self.ties, ("rows", "distinct", "weight", "order"))
        if self.span is not None:
            check_number("span", self.span, 0, 2, bounds="(]")

    @property
    def _merges_ties(self) -> bool:
        return self.ties != "order"

    def _ranks(self, sites: Sites, prior: Floats) -> tuple[Floats | None, int]:
        """Each site's middle rank (None for 0, 1, ...), and the count that span is a share of."""
        masses = sites.masses(self.ties, prior)
        return (
            (None, len(sites.x)) if masses is None else (np.cumsum(masses) - masses / 2, sites.rows)
        )

    def _half_width(self, count: int) -> int:
        assert self.span is not None
        return int(self.span * count / 2 + 1e-9)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        count = self._ranks(data.sites, data.w)[1]
        scan = sorted(count - k for k in whole_steps(0, count, 200))
        return Dial(lambda notch: min((2 * (count - notch) + 1) / count, 2.0), scan)

    def _best_window(
        self, data: Scatter, criterion: Criterion | float, threads: int
    ) -> tuple[Self, bool]:
        """The window that minimizes a criterion, or comes nearest to a df."""
        rank, count = self._ranks(data.sites, data.w)
        with_press = isinstance(criterion, Criterion) and criterion.name == "cv"
        too_rough: list[float] = []

        def objective(widths: Floats) -> Floats:
            table = _core.running_scores(
                data.native(), rank, widths, self._degree, with_press, threads
            )
            scores: Scores = data.scores(table)
            if not isinstance(criterion, Criterion):
                return np.asarray(np.abs(scores.df - criterion))
            is_allowed = scores.df <= most_df(criterion.size) + 1e-9
            too_rough.extend(widths[~is_allowed])
            return np.where(is_allowed, criterion(scores), np.inf)

        k = minimize_whole(objective, count, _SEARCH_WORK // len(data.w))
        if with_press and len(data.w) > 2 and np.isinf(objective(np.array([float(k)]))[0]):
            raise ValueError('CV is undefined, because a row has leverage 1. Use select="gcv".')
        return self._with_parameter(min((2 * k + 1) / count, 2.0)), k - 1 in too_rough and k < count

    def _matching_df(self, data: Scatter, df: float, threads: int) -> Self:
        return self._best_window(data, float(df), threads)[0]

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        return self._best_window(data, criterion, threads)

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> RunningMap:
        rank, count = self._ranks(sites, prior)
        return RunningMap(sites.x, w, rank, self._half_width(count), self._degree, threads)


class RunningMean(Running):
    __doc__ = "The weighted mean in a moving window, constant beyond the data." + _SETTINGS
    _degree = 0
    _keeps_lines = False


class RunningLine(Running):
    __doc__ = (
        "The weighted line in a moving window; the end lines go on beyond the data." + _SETTINGS
    )
    _degree = 1
    _is_like_spline = True
    _keeps_lines = True


class RunningMap(SiteMap):
    """A running smoother with its sites, weights and windows."""

    def __init__(
        self, x: Floats, w: Floats, rank: Floats | None, half_width: int, degree: int, threads: int
    ) -> None:
        super().__init__(x, w, threads)
        self.rank, self.half_width, self.degree = rank, half_width, degree

    def smooth(self, y: Floats) -> Curves:
        values, slopes, self.reach = self._windowed(y)
        return Curves(values, slopes)

    def _windowed(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        return _core.running_fit(
            self.x, self.w, y, self.rank, self.half_width, self.degree, self.threads
        )

    def _reach(self) -> Floats:
        self.smooth(self.w[None])
        return self.reach

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        return interpolate(self.x, curves, at)

    def transposed(self, v: Floats) -> Floats:
        return _core.running_transposed(
            self.x, self.w, v, self.rank, self.half_width, self.degree, self.threads
        )

    def _lines(self, site: Ints, beyond: Floats | float) -> tuple[Ints, Ints, Floats, Floats]:
        """The row of a window's fit: w * (level + tilt * (x - x[site])) from low up to high."""
        low, high = _core.find_windows(len(self.x), self.rank, self.half_width)
        moments = _core.window_moments(self.x, self.w, low, high, self.threads)
        weight, mean, spread = (moment[site] for moment in moments)
        from_mean = (self.x[site] - self.x[low[site]]) - mean
        tilt = self.degree * (from_mean + beyond) / np.where(spread > 0, spread, np.inf)
        return low[site], high[site], 1 / weight + tilt * from_mean, tilt

    def rows(self, at: Floats) -> Floats:
        left, right, share, beyond = neighbours(self.x, at)
        out, index = np.zeros((len(at), len(self.x))), np.arange(len(self.x))
        for site, part in ((left, 1 - share), (right, share)):
            low, high, level, tilt = (v[:, None] for v in self._lines(site, beyond))
            line = level + tilt * (self.x - self.x[site, None])
            out += part[:, None] * self.w * line * ((index >= low) & (index < high))
        return out

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        """Each window's fit is a projection, so at the sites both methods give the reach."""
        return self._sampling_variance(at, derivative)

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        if derivative:
            return self.derivative(self.w, self.x, derivative)
        if at is None:
            return self.reach
        points = Sites.find(at, self.threads)
        left, right, share, beyond = neighbours(self.x, points.x)
        _, high, level, tilt = self._lines(left, beyond)
        low, _, next_level, next_tilt = self._lines(right, 0.0)
        # Neighbouring fits covary through the sites that their windows share.
        overlaps = low < high
        low = np.minimum(low, high - 1)
        weight, mean, spread = _core.window_moments(self.x, self.w, low, high, self.threads)
        first = level + tilt * (self.x[low] - self.x[left] + mean)
        second = next_level + next_tilt * (self.x[low] - self.x[right] + mean)
        covariance = overlaps * (weight * first * second + spread * tilt * next_tilt)
        own = (1 - share) ** 2 * (level + tilt * beyond) + share**2 * next_level
        return points.expand(own + 2 * share * (1 - share) * covariance, self.threads)
