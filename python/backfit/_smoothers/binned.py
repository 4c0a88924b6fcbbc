"""Local regression on many rows: the data are binned, and the fit is interpolated."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Flags, Floats, Ints
from backfit._smoothers.audit import Probes, bin_excess, edge_rows, rough_patches
from backfit._smoothers.cells import Cells
from backfit._smoothers.fineness import (
    BALL,
    DIRECT_SITES,
    Fineness,
    is_narrow,
    is_quick_by_pairs,
    radii_of,
    window_share,
)
from backfit._smoothers.local import LocalFit, LocalMap, Neighbours, Spacing
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.metric import as_matrix, scaled
from backfit._smoothers.patches import Patches, sparse_mass
from backfit._smoothers.sites import Scatter, unless_ones
from backfit._smoothers.spans import Span

_ALLOWED = 0.036  # for all errors together, as a share of the standard error
_MOST_PAIRS = 2e8  # of a target and a source in its window, that a repair may cost
_MOST_REPAIRS = 24


def binned(
    exact: LocalMap, fineness: Fineness | None = None, start: Cells | None = None
) -> LocalMap | BinnedMap:
    """The map with binning and interpolation, unless the exact one costs about as little.

    Its patches are parts of the boxes `start`.
    """
    z, rule, threads = as_matrix(exact.z), exact.near.rule, exact.threads
    (size, dims), masses = z.shape, unless_ones(exact.near.masses)
    if size <= DIRECT_SITES or dims > len(BALL) or is_narrow(exact):
        return exact
    if is_quick_by_pairs(rule, size, dims):
        return exact
    fineness = fineness or Fineness.of(rule, dims)

    def patch_widths(cells: Cells) -> Floats:
        widths = radii_of(cells, rule, threads) / fineness.patches
        return np.where(cells.mass <= sparse_mass(dims), np.inf, widths)

    boxes = (start or Cells.whole(z, masses)).narrowed(z, masses, patch_widths, size / 2, threads)
    if boxes is None:
        return exact
    patches = Patches(z, boxes, threads)
    coarse_radii = radii_of(boxes, rule, threads)

    def bin_widths(cells: Cells) -> Floats:
        parent = (
            np.arange(len(boxes.mass)) if cells is boxes else boxes.locate(cells.centre, threads)
        )
        return coarse_radii[parent] / fineness.bins

    bins = boxes.narrowed(z, masses, bin_widths, size / 2, threads)
    if len(patches.targets) * (size if bins is None else len(bins.mass)) > 0.3 * size**2:
        return exact
    return BinnedMap(exact, patches, bins, fineness)


class BinnedMap(SiteMap):
    """Each bin is a source at its centroid. A state is their responses, then the targets' fits."""

    def __init__(
        self, exact: LocalMap, patches: Patches, bins: Cells | None, fineness: Fineness
    ) -> None:
        super().__init__(exact.x, exact.w, exact.threads)
        self._exact, self.patches, self._bins, self._fineness = exact, patches, bins, fineness
        self._layout = patches.cells  # before any repair, which may leave no room for wider bins
        self.metric, self._z, self._near = exact.metric, as_matrix(exact.z), exact.near
        if bins is not None:
            self._near = Neighbours(exact.near.rule, bins.centre, bins.mass, bins.spread)
        self.radii = self._near.radii(patches.targets, self.threads)
        self._is_binned = bins is not None and bool(bins.spread.any())
        parts = [f"the data are gathered in {len(self._near.z)} bins"] * self._is_binned
        if patches.cells.spread[patches.cells.mass > sparse_mass(self._z.shape[1])].any():
            parts.append(f"the fit is interpolated from {len(patches.targets)} points")
        self.approximation = " and ".join(parts) or None

    @property
    def _counted(self) -> Floats:
        return self.w if self._exact.spacing is None else self._exact.spacing.lengths

    @cached_property
    def inner(self) -> LocalMap:
        """The exact map on the bins."""
        if self._bins is None:
            return self._exact.reweighted(self.w)
        return _on_bins(self._exact.reweighted(self.w), self._bins, self._near)

    def means(self, y: Floats) -> Floats:
        """Each row of `y`, at the sources."""
        if self._bins is None:
            return y
        counted = unless_ones(self._counted)
        sums = [self._bins.sums(self._z, counted, row, self.threads) for row in y]
        return np.array(sums) / self.inner.counted

    def _to_rows(self, at_sources: Floats) -> Floats:
        """The transpose of `means`."""
        if self._bins is None:
            return at_sources
        return (at_sources / self.inner.counted)[..., self._bins.codes] * self._counted

    def _at_targets(
        self, y: Floats | None = None, derivative: int = 0, with_variance: bool = False
    ) -> LocalFit:
        targets = self.patches.targets
        return self.inner.fit_at(targets, self.radii, y, derivative, None, with_variance)

    def anywhere(
        self, at_targets: Floats, z: Floats, direct: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """Interpolate where that is possible, and elsewhere call ``direct(points, radii)``."""
        z = as_matrix(z)
        codes = self.patches.locate(z)
        out, others = self.patches.interpolate(at_targets, z, codes), z[codes < 0]
        out[:, codes < 0] = direct(others, self._near.radii(others, self.threads))
        return out

    def smooth(self, y: Floats) -> Curves:
        means = self.means(y)
        found = self._design = self._at_targets(means, 0, True)  # One pass serves both.
        return Curves(self.patches.at_rows(found.values), np.hstack([means, found.values]))

    def _evaluate(self, state: Floats, z: Floats) -> Floats:
        means, values = np.hsplit(state, [len(self._near.z)])
        return self.anywhere(values, z, lambda at, r: self.inner.fit_at(at, r, means).values)

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        return self._evaluate(curves.state, scaled(at, self.metric))

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        means = self.means(y[None])
        values = self._at_targets(means, order).values
        found = self.anywhere(values, at, lambda z, r: self.inner.fit_at(z, r, means, order).values)
        return np.asarray(found[0])

    def _reach(self) -> Floats:
        reach = self.patches.at_rows(self._design.reach[None])[0]
        if self._exact.spacing is None:
            return np.asarray(reach)
        most = 1 if self._near.rule.weighting == "gasser_muller" else np.inf  # beside a gap
        return np.asarray(np.minimum(reach * self._counted, most) / self.w)

    def span(self, trace: float, x: Floats) -> Span:
        return self._exact.reweighted(self.w).span(trace, x)

    @cached_property
    def _design(self) -> LocalFit:
        """The reach and the variance at the targets."""
        return self._at_targets(None, 0, True)

    @cached_property
    def _variances(self) -> dict[int, Floats]:
        """At the targets, by derivative."""
        return {}

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        if derivative not in self._variances:
            found = self._at_targets(None, derivative, True) if derivative else self._design
            self._variances[derivative] = found.variance[None]
        at_targets = self._variances[derivative]
        if at is None:
            return np.asarray(self.patches.at_rows(at_targets)[0].clip(0))
        variance = self.anywhere(
            at_targets,
            scaled(at, self.metric),
            lambda z, r: self.inner.fit_at(z, r, None, derivative, None, True).variance,
        )
        return np.asarray(variance[0].clip(0))

    def deleted(self, y: Floats) -> Floats | None:
        rows = self.patches.own_rows
        rows = rows[np.abs(1 - self.w[rows] * self.reach[rows]) < 1e-5]
        if len(rows) == 0:
            return None
        out, z = np.full(len(y), np.nan), self._z[rows]
        own: Ints = rows if self._bins is None else self._bins.codes[rows]
        radii = self._near.radii(z, self.threads)
        out[rows] = self.inner.fit_at(z, radii, self.means(y[None]), own=own).deleted
        return out

    def _from_targets(self, v: Floats) -> Floats:
        return self.inner.sources.transposed(self.patches.targets, self.radii, v, self.threads)

    def transposed(self, v: Floats) -> Floats:
        return self._to_rows(self._from_targets(self.patches.transposed(v)))

    def rows(self, at: Floats) -> Floats:
        z = as_matrix(scaled(at, self.metric))
        codes, out = self.patches.locate(z), np.empty((len(z), len(self._near.z)))
        out[codes < 0] = self.inner.sources.rows(
            z[codes < 0], self._near.radii(z[codes < 0], self.threads), 0, self.threads
        )
        for k in np.flatnonzero(codes >= 0):
            out[k] = self._from_targets(self.patches.transposed(np.ones(1), z[[k]], codes[[k]]))
        return self._to_rows(out)

    @cached_property
    def _is_sound(self) -> bool:
        """Whether it is known to suit the design under these weights."""
        return False

    def _faults(self, density: int) -> tuple[Flags, float]:
        """The patches that are too wide, and how many times too wide the bins are."""
        rows = self._z if self._bins is None else edge_rows(self._z, self._bins)
        probes = Probes.among(rows, self.patches, self.inner, density)
        has_slopes = self._is_binned and self._near.rule.degree > 0
        excess = bin_excess(self.inner, rows, probes) if has_slopes else 0.0
        return rough_patches(self.patches, self._design, probes), excess

    def audited(self) -> LocalMap | BinnedMap:
        """The same map if it suits the design, or else a finer one, or one with a `doubt`."""
        if self.approximation is None or self.doubt or self._is_sound:
            return self
        last = self
        for _ in range(_MOST_REPAIRS):
            is_rough, excess = last._faults(1 if last is self else 5)  # Once warned, look closer.
            if excess <= 1 and not is_rough.any():
                last._is_sound = True
                return last
            found = last._repaired(is_rough, excess)
            pairs = (
                len(self._z) ** 2
                if isinstance(found, LocalMap)
                else len(found.patches.targets) * len(found._near.z)
            )
            if pairs * window_share(self._exact) > _MOST_PAIRS:
                break
            if isinstance(found, LocalMap):
                return found
            found._layout, last = self._layout, found
        last = copy.copy(last)
        last.doubt = (
            "Binning cannot follow these data, so the fit and its standard errors may be off by "
            "more than 5% of a standard error. The predictors may be nearly collinear or tightly "
            'clustered, or the weights very uneven. Try standardize="mahalanobis", a lower degree, '
            "or exact=True, which is slow."
        )
        last.approximation = f"{last.approximation}, which may be too coarse for these data"
        return last

    def _repaired(self, is_rough: Flags, excess: float) -> LocalMap | BinnedMap:
        """With narrower bins, or else the rough patches cut in about four along each axis."""
        exact, boxes = self._exact.reweighted(self.w), self.patches.cells
        if excess > 1:  # Bins come first, as wide ones make sound patches look rough.
            bins = self._fineness.bins * min(2 * excess, 8)
            return binned(exact, self._fineness._replace(bins=bins), boxes)
        widths = np.where(is_rough, (boxes.high - boxes.low).max(axis=1) / 3, np.inf)
        start = boxes.narrowed(
            self._z,
            unless_ones(exact.near.masses),
            lambda cells: widths if cells is boxes else np.full(len(cells.mass), np.inf),
            math.inf,
            self.threads,
        )
        return binned(exact, self._fineness, start)

    def refined(self, data: Scatter, curves: Curves) -> SiteMap | None:
        if self.approximation is None:
            return None
        means, values = np.hsplit(curves.state, [len(self._near.z)])
        sigma2 = data.rss(curves.values[0]) / len(data.row_y)
        spread = float(np.cov(means[0], aweights=self.inner.w, ddof=0))

        def direct(inner_map: LocalMap, y: Floats, z: Floats, radii: Floats) -> Floats:
            return inner_map.fit_at(z, radii, y).values

        return self.finer(means, values, direct, sigma2, (2e-5) ** 2 * spread + 1e-300)

    def finer(
        self,
        means: Floats,
        values: Floats,
        direct: Callable[[LocalMap, Floats, Floats, Floats], Floats],
        sigma2: float,
        floor: float,
    ) -> LocalMap | BinnedMap | None:
        """Measure the errors at a sample of the sources, and if they are too large, cut them.

        ``direct(map, means, points, radii)`` computes the fit, which is `values` at the targets.
        """
        if (sound := self.audited()) is not self:
            return sound
        if self.doubt:  # Anything finer would cost too much.
            return None
        own, z = self.inner, self._probes()
        radii = self._near.radii(z, self.threads)
        exact = direct(own, means, z, radii)
        scale = sigma2 * self.inner.fit_at(z, radii, with_variance=True).variance + floor

        def error(other: Floats) -> float:
            return float(np.sqrt(np.mean((other - exact) ** 2 / scale))) / _ALLOWED

        of_patches = error(self.anywhere(values, z, lambda *at: direct(own, means, *at)))
        of_bins = 0.0
        if self._is_binned:
            # Errors fall as the width of the bins; those from a step, as only its root.
            coarse, coarse_means = self._coarser(own, means)
            other_radii = (
                coarse.near.radii(z, self.threads) if self._near.rule.is_by_rank else radii
            )
            of_bins = error(direct(coarse, coarse_means, z, other_radii)) / (
                2 if self._near.rule.has_step else 3.7
            )
            if self._near.spread is not None and self._near.rule.mass is not None:
                of_radii = error(direct(own, means, z, radii + self._radius_error()))
                of_bins = math.hypot(of_bins, of_radii)
        if math.hypot(of_patches, of_bins) <= 1:
            return None
        patches, bins = self._fineness
        fineness = Fineness(
            patches * (min(1.7 * of_patches**0.5, 8) if of_patches > 0.55 else 1),
            bins * (min(2.5 * of_bins, 8) if of_bins > 0.55 else 1),
        )
        found = binned(self._exact.reweighted(self.w), fineness)
        if isinstance(found, BinnedMap):  # Finer boxes are sound, unless repairs are lost.
            found._is_sound = self._layout is self.patches.cells
        return found

    def _radius_error(self) -> float:
        """The rows of a bin on a window's edge are not quite evenly spread, as they count to be.

        Neighbouring windows share that error, so it is taken at its expected size, not measured.
        """
        assert self._bins is not None
        mass, spread = self._bins.mass, self._bins.spread
        on_edge = max(len(mass) * float(self._near.rule.mass or 0) / mass.sum(), 1) ** (
            1 - 1 / self._z.shape[1]
        )
        order = np.argsort(spread / np.sqrt(mass))
        typical = order[np.searchsorted(np.cumsum(mass[order]), 0.75 * mass.sum())]
        return float(1.3 * spread[typical] / math.sqrt(mass[typical] * on_edge))

    def _probes(self) -> Floats:
        """Sources, drawn evenly by their mass."""
        z, mass = as_matrix(self.inner.z), self._near.masses
        order = np.lexsort(z.T[::-1]) if self._bins is None else np.arange(len(z))
        count = max(256, len(self.patches.targets) // 4)
        marks = (np.arange(count) + np.arange(count) * 0.618034 % 1) / count
        return np.asarray(z[order[np.searchsorted(np.cumsum(mass[order]), marks * mass.sum())]])

    def _coarser(self, own: LocalMap, means: Floats) -> tuple[LocalMap, Floats]:
        """The map and the response on bins four times as wide."""
        rule, z, mass = self._near.rule, own.z, self._near.masses
        boxes, radii = self._layout, radii_of(self._layout, rule, self.threads)
        codes = boxes.locate(z.clip(self._bins.low, self._bins.high), self.threads)  # type: ignore[union-attr]
        merged = boxes._replace(codes=codes).narrowed(
            z,
            mass,
            lambda cells: 4 * radii[boxes.locate(cells.centre, self.threads)] / self._fineness.bins,
            math.inf,
            self.threads,
        )
        assert merged is not None
        coarse = _on_bins(own, merged, Neighbours(rule, merged.centre, merged.mass, merged.spread))
        return coarse, merged.sums(z, own.counted, means[0], self.threads)[None] / coarse.counted


def _on_bins(fine: LocalMap, bins: Cells, near: Neighbours) -> LocalMap:
    """The same rule, with each bin as a site."""
    z, threads = as_matrix(fine.z), fine.threads
    counted, centroids = bins.centroids(z, unless_ones(fine.counted), threads)
    if fine.spacing is None:
        return LocalMap(centroids, counted, centroids, near, None, None, threads)
    w = counted**2 / bins.sums(z, fine.counted**2, 1 / fine.w, threads)
    first = np.searchsorted(bins.codes, np.arange(len(counted) + 1))
    spacing = Spacing(counted, fine.spacing.edges[first])
    return LocalMap(centroids, w, centroids, near, spacing, None, threads)
