"""How many knots each penalized term needs: a first guess, and a check after the fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._additive.bases import Basis, Unit, curve_unit, random_unit, surface_unit
from backfit._additive.histogram import CurveRows, Histogram
from backfit._additive.model import Expansion, Problem
from backfit._additive.shapes import Shape
from backfit._additive.terms import MOST_KNOTS, MOST_MARGIN_KNOTS
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats, inner, weighted_mean
from backfit._smoothers.base import check_enough_sites

_ALLOWED_GAP = 0.03  # of a standard error; the promise is 0.05
_PILOT_BINS = 500
_KNOTS_PER_VECTOR = 8  # of a spline that is cut to its leading eigenvectors
_MOST_CURVES, _MOST_MONOTONE_KNOTS = 400, 150


class Scale(NamedTuple):
    """What changes in a fit are measured against."""

    dispersion: float
    negligible: float  # the sum of squares of a change by half a millionth of the spread
    excess: float  # the residuals over a millionth of the spread, squared

    @classmethod
    def of(
        cls, known: float | None, rows: int, pearson: float, mass: float, mean: float, spread: float
    ) -> Scale:
        """`mass` is the sum of the working weights; `mean` and `spread` are moments of eta."""
        negligible = 1e-12 * (pearson + mass * spread) + 1e-28 * mass * (mean**2 + spread)
        return cls(known or pearson / rows, negligible / 4, pearson / (negligible + 1e-300))


def part_count(shape: Shape) -> int:
    """The number of its curves, or of the margins of a surface."""
    count = len(shape.groups.levels) if shape.xs and shape.groups is not None else len(shape.xs)
    if count > _MOST_CURVES:
        raise ValueError(
            f"{shape.label} has {count} curves, and the limit is {_MOST_CURVES}. "
            "Merge levels, or use re()."
        )
    return count


def curve_rows(shape: Shape, problem: Problem, k: int) -> CurveRows:
    """The rows of part k."""
    points, margin = problem.points, k if len(shape.xs) == 2 else 0
    x = shape.predictor(points, margin)
    is_whole = shape.groups is None and shape.by is None and shape.period is None
    if shape.groups is not None:
        x = np.where(shape.groups.codes(points) == k, x, np.nan)
    extremes = points.extremes(shape.xs[margin]) if is_whole else None
    return CurveRows(x, shape.multiplier(points), problem.threads, extremes)


class Sizer:
    """The histograms and knot counts of one term: one for each curve, or for each margin."""

    def __init__(
        self,
        shape: Shape,
        bins: list[Histogram],
        finer: Callable[[int], Histogram],
        rows: int,
        is_least_squares: bool,
        is_binned: bool = False,
        spare: float = 1.0,
    ) -> None:
        """`bins` hold a rough version of the response, and `finer(k)` makes more of them.

        `spare` multiplies the first guess at the knots of an automatic curve.
        """
        self.shape, self.bins, self._finer, self._parts = shape, bins, finer, len(bins)
        self._rows, self._is_least_squares, self._is_binned = rows, is_least_squares, is_binned
        self._spare = spare
        self._probed: set[int] = set()
        self.is_at_limit = False
        if shape.df is not None or isinstance(shape.knots, int):
            self._make_room(
                [math.ceil(4 * shape.df + 12) if shape.df is not None else shape.knots]
                * self._parts
            )
        if shape.rank is not None and shape.knots is None:
            self._make_room([_KNOTS_PER_VECTOR * (shape.rank + 2)] * self._parts)
        if shape.df is not None:
            sizes = [len(bins.x) for bins in self.bins]
            check_enough_sites(
                shape.label, shape.df + 1, math.prod(sizes) if len(shape.xs) == 2 else min(sizes)
            )
        self._counts = [self._first_count(k) for k in range(self._parts)]

    def _first_count(self, k: int) -> int:
        shape, bins = self.shape, self.bins[k]
        if isinstance(shape.knots, int | tuple):
            return shape.knots if isinstance(shape.knots, int) else int(shape.knots[k])
        if shape.rank is not None:
            return _KNOTS_PER_VECTOR * (shape.rank + 2)
        if len(shape.xs) == 2:
            count = 1.5 * math.sqrt(shape.df) + 2 if shape.df else 2.2 * bins.rows**0.15
            return min(max(round(count), 4), MOST_MARGIN_KNOTS)
        if shape.df is not None:
            return min(math.ceil(4 * shape.df + 12), MOST_KNOTS)
        if self._is_binned:  # The sums do not depend on the knots, so `resize` comes cheap.
            return 16
        df = _marginal_df(bins) if shape.lam is None else 4
        return math.ceil(min(self._spare * (2.3 * df + 5), 7 * bins.rows**0.2))

    def resize(self, df: float) -> bool:
        """Raise the count of a lone curve to suit a rough fit, and tell whether it rose."""
        wanted = min(math.ceil(2.4 * df + 6), max(len(self.bins[0].x) // 6, 1))
        if self.shape.knots is not None or self.shape.rank or wanted <= self._counts[0]:
            return False
        self._counts = [wanted]
        return True

    def basis(self, is_rich: bool = False) -> Basis:
        """If `is_rich`, curves get all their knots, or so many that more would change nothing."""
        shape = self.shape
        if not shape.xs:
            assert shape.groups is not None
            return Basis(shape, (random_unit(len(shape.groups.levels)),))
        if len(shape.xs) == 2:
            return Basis(shape, (surface_unit(shape, self.bins, self._counts),))
        units = []
        # Ordering the coefficients is stricter than monotonicity, by less with more knots.
        extra = 3 if shape.direction and shape.knots is None else 1
        for bins, count in zip(self.bins, self._counts, strict=True):
            rich = None if len(bins.x) <= 500 else min(3 * count, MOST_KNOTS)
            chosen = (
                rich
                if is_rich and shape.can_be_exact
                else min(extra * count, _MOST_MONOTONE_KNOTS if extra > 1 else count)
            )
            units.append(curve_unit(shape, bins, chosen))
        return Basis(shape, tuple(units))

    @property
    def can_grow(self) -> bool:
        """With a rank, more knots would only give the same eigenvectors."""
        return bool(self.shape.xs) and self.shape.knots is None and self.shape.rank is None

    def refine(self, fit: Expansion, residuals: Callable[[int], Histogram], scale: Scale) -> bool:
        """Raise the counts that are too low for this fit, and tell whether any was.

        `residuals(k)` gives the working residuals in the bins of curve k.
        """
        # With residuals that small, no number of knots could move the fit by more.
        if not self.can_grow or scale.excess <= 1:
            return False
        if len(self.shape.xs) == 2:
            most = min(MOST_MARGIN_KNOTS, int(self._rows**0.5 / 2) + 3)
            wanted = self._surface_counts(fit, residuals, most)
        else:
            wanted = [self._curve_count(k, fit, residuals, scale) for k in range(self._parts)]
            most = _MOST_MONOTONE_KNOTS if self.shape.direction else MOST_KNOTS
        before = self._counts
        self._make_room(wanted)
        sites = [len(bins.x) for bins in self.bins]
        self._counts = [
            old if old >= m else max(old, min(new, most))
            for old, new, m in zip(before, wanted, sites, strict=True)
        ]
        self.is_at_limit = any(
            new > old >= most and old < m for old, new, m in zip(before, wanted, sites, strict=True)
        )
        return self._counts != before

    def _make_room(self, counts: list[int]) -> None:
        """Knots are chosen among the bins, so many knots call for finer bins."""
        for k, (count, bins) in enumerate(zip(counts, self.bins, strict=True)):
            if 6 * count > len(bins.x) and not bins.is_exact:
                self.bins[k] = self._finer(k)

    def _surface_counts(
        self, fit: Expansion, residuals: Callable[[int], Histogram], most: int
    ) -> list[int]:
        """The df along a margin are those of the columns that are constant along the other."""
        unit, counts = fit.basis.units[0], []
        gram = fit.grams[0]
        kept = gram / np.maximum(gram + np.minimum(fit.lams[0], 1e200) @ unit.penalties, 1e-300)
        for k, count in enumerate(self._counts):
            is_along = (unit.penalties[k] > 0) & (unit.penalties[1 - k] == 0)
            df = 2 + kept[is_along].sum() / 2  # constant and linear along the other margin
            is_short = df > (0.7 if count < most else 0.9) * (count + 2)
            if self.shape.is_automatic and not is_short:
                is_short = _hidden_scale(residuals(k), count) > 0
            counts.append(math.ceil(1.5 * count) if is_short else count)
        return counts

    def _curve_count(
        self,
        k: int,
        fit: Expansion,
        residuals: Callable[[int], Histogram],
        scale: Scale,
    ) -> int:
        shape, unit, count, df = self.shape, fit.basis.units[k], self._counts[k], fit.dfs[k]
        if count >= len(self.bins[k].x) and self.bins[k].is_exact:
            return count
        bins = residuals(k)
        wanted = math.ceil(2.8 * df + 8) if count < 2 * df + 4 else count
        # Knots follow the prior weights, and a chosen smoothness leaves only noise to amplify.
        is_ample = shape.is_automatic and self._is_least_squares and count >= 2.2 * df + 6
        if not is_ample and unit.bins is not None and (6 * count < len(bins.x) or bins.is_exact):
            gap = _gap_to_exact(unit, fit.coefficients[k], float(fit.lams[k][0]), bins)
            allowed = max(_ALLOWED_GAP**2 * scale.dispersion * 0.75 * (df + 1), scale.negligible)
            if gap > allowed:  # The gap falls with the eighth power of the count.
                wanted = max(wanted, math.ceil(count * min(1.25 * (gap / allowed) ** (1 / 8), 6)))
        # What a constraint leaves in the residuals is no sign of too few knots.
        if shape.is_automatic and not shape.direction and wanted == count and k not in self._probed:
            wanted = max(count, min(_hidden_scale(bins, count), MOST_KNOTS))
            if wanted > count:
                self._probed.add(k)
        return min(wanted, math.ceil(1.5 * count * scale.excess ** (1 / 8)))


def rough_response(problem: Problem) -> Floats:
    """The response about its mean, less what the offset explains."""
    y = problem.y
    if problem.coupling is not None:  # The score of the null model stands for it.
        eta = np.zeros(len(y)) if problem.offset is None else problem.offset
        _, w, residual = problem.native().evaluate(eta, problem.threads)
        return w * residual / (1 if problem.prior is None else problem.prior)
    if problem.offset is not None:
        y = without_offset(problem, float(problem.offset.min()))
    if math.isfinite(problem.cut):
        y = y.clip(*np.quantile(y, [0.02, 0.98]))
    centred = _core.copy_with_bounds(y)[0]  # Unlike the heap, the core returns its memory at once.
    centred -= y[0]
    centred -= weighted_mean(centred, problem.prior)
    return centred


def without_offset(problem: Problem, least: float) -> Floats:
    """The response as it would be at the `least` offset, for the links that allow that."""
    y, offset, link = problem.y, problem.offset, problem.family.link
    if offset is None or link not in ("identity", "log"):
        return y
    return y - offset if link == "identity" else y * np.exp(least - offset)


def fit_scale(problem: Problem, eta: Floats, w: Floats, residual: Floats) -> Scale:
    """The scale of a fit with these working weights and residuals."""
    pearson = float(np.einsum("i,i,i->", w, residual, residual))
    pearson = min(pearson, len(w) * problem.cut**2 / 2)  # Outliers must not pass for noise.
    mass, sample = float(w.sum()), eta[:: len(eta) // 4096 + 1]
    known = problem.family.dispersion
    return Scale.of(known, len(w), pearson, mass, float(sample.mean()), float(sample.var()))


def _merged(values: Floats, factor: int) -> Floats:
    return np.add.reduceat(values, np.arange(0, len(values), factor))


def _marginal_df(bins: Histogram) -> float:
    """The df that REML gives a spline of the response on this predictor alone."""
    factor = len(bins.x) // _PILOT_BINS + 1
    if len(bins.x) < 12 * factor:
        return 4.0
    w = _merged(bins.w, factor)
    x, y = _merged(bins.w * bins.x, factor) / w, _merged(bins.score, factor) / w
    lams = bins.span**3 * w.sum() * np.exp(-1.5 * np.arange(2, 22))
    df, _, _, rss, log_det = _core.spline_scores(x, w, y, lams, 1).T
    # The spread within the bins, as if the weights in each were equal.
    within = max(
        float(np.sum(_merged(bins.squares, factor))) * bins.rows / w.sum() - inner(w * y, y), 0
    )
    criterion = (bins.rows - 2) * np.log(rss + within + 1e-12 * rss[0] + 1e-300) + log_det
    return min(float(df[np.argmin(criterion)]), len(x) / 3, 100)


def _gap_to_exact(unit: Unit, coefficients: Floats, lam: float, bins: Histogram) -> float:
    """The squared distance between two smooths of the partial residuals: all knots, and these."""
    basis = Matrix([Block(margins=((unit.knots[0] - bins.origin, bins.x),))], len(bins.x), 1)
    partial = basis.times(coefficients) + bins.score / bins.w
    columns = np.column_stack([np.ones(basis.width), unit.transform[:, unit.constants :]])
    form = columns.T @ basis.gram(bins.w) @ columns
    diagonal = form.diagonal() + np.append(0, min(lam, 1e200) * unit.penalties[0, unit.constants :])
    factor = _core.Cholesky.of(form, diagonal * (1 + 1e-13), 1)
    if factor is None:
        return 0.0
    reduced = basis.times(
        columns @ factor.solve(basis.transposed_times(bins.w * partial) @ columns)
    )
    gap = _core.spline_fit(bins.x, bins.w, partial[None], lam, 1)[0][0] - reduced
    return inner(bins.w * gap, gap)


def _hidden_scale(bins: Histogram, count: int) -> int:
    """The knots that it takes to see structure left in the residuals, or 0 if they show none.

    At each resolution, the squared sums over bins are set against what independent rows give.
    """
    best, wanted, sums = 5.0, 0, np.array([bins.w, bins.score, bins.squares])
    while (size := sums.shape[1]) > count:
        w, score, squares = sums
        noise = squares / w
        spread = math.sqrt(2 * inner(noise, noise))
        if spread > 0 and (excess := float(np.sum(score**2 / w - noise)) / spread) > best:
            best, wanted = excess, 2 * size
        sums = np.add.reduceat(sums, np.arange(0, size, 3), axis=1)
    return wanted
