"""Checks that bins and patches suit the design. They use the weights, but not the response."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._data.types import Flags, Floats, Ints
from backfit._smoothers.cells import Cells
from backfit._smoothers.local import LocalFit, LocalMap, Neighbours
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.patches import Patches

_VARIANCE_ERROR = 0.07  # relative, at any probe; a standard error moves by half as much
_REACH_ERROR = (
    0.2  # It is read at the nearest centroid, which adds noise that a trace averages out.
)
_FIT_ERROR = 0.1  # in standard errors, with rows on the edges of their bins, which overstates it
_NODE_RATIO = 30  # No cubic follows a variance that changes by more within a patch.
_PER_PATCH = (2, 5, 16)  # by the number of predictors
_BIN_PROBES, _DRAWS = 48, 3


class Probes(NamedTuple):
    """Rows of the data, with their patches, their radii and the direct fit there."""

    z: Floats
    codes: Ints
    radii: Floats
    fit: LocalFit

    @classmethod
    def among(cls, rows: Floats, patches: Patches, inner: LocalMap, density: int) -> Probes:
        """A few in each patch, times `density`, evenly by rank."""
        codes = patches.cells.locate(rows, inner.threads)
        order = np.lexsort((*rows.T[::-1], codes))[np.count_nonzero(codes < 0) :]
        counts = np.bincount(codes[order], minlength=len(patches.cells.mass))
        each = density * _PER_PATCH[rows.shape[1] - 1]
        shares = np.where(patches.is_full[:, None], (np.arange(each) + 0.5) / each, 0.5)
        places = (np.cumsum(counts) - counts)[:, None] + (counts[:, None] * shares).astype(int)
        chosen = order[np.unique(places[counts > 0])]
        z = rows[chosen]
        radii = inner.near.radii(z, inner.threads)
        return cls(z, codes[chosen], radii, inner.fit_at(z, radii, with_variance=True))


def edge_rows(z: Floats, bins: Cells) -> Floats:
    """The least row of each bin. Unlike a corner of the box, it lies where the data do."""
    if z.shape[1] == 1:
        return bins.low
    rows = np.flatnonzero(z[:, 0] == bins.low[:, 0][bins.codes])
    rows = rows[np.lexsort((*z[rows].T[::-1], bins.codes[rows]))]
    return z[rows[np.searchsorted(bins.codes[rows], np.arange(len(bins.mass)))]]


def rough_patches(patches: Patches, at_targets: LocalFit, probes: Probes) -> Flags:
    """Where the variance or the leverage cannot be interpolated.

    That happens if nodes lie off a thin cloud of points, or where the weights fall steeply.
    """
    nodes = patches.by_patch(at_targets.variance)
    is_rough = np.zeros(len(patches.is_full), bool)
    is_rough[patches.is_full] = nodes.max(axis=1) > _NODE_RATIO * nodes.min(axis=1)
    known = np.array([at_targets.variance, at_targets.reach])
    direct = np.array([probes.fit.variance, probes.fit.reach])
    errors = np.abs(patches.interpolate(known, probes.z, probes.codes) - direct)
    allowed = np.abs(direct) * [[_VARIANCE_ERROR], [_REACH_ERROR]]
    is_rough[probes.codes[(errors > allowed).any(axis=0)]] = True
    return is_rough & patches.is_full


def bin_excess(inner: LocalMap, edges: Floats, probes: Probes) -> float:
    """How many times too wide the bins are for a local polynomial.

    A centroid hides the spread in its bin, which may be all that determines a slope: in a tight
    cluster, or across a thin cloud. So each is parted into a row of the bin and its mirror image.
    """
    rule, centroids = inner.near.rule, as_matrix(inner.z)
    z, w = np.concatenate([edges, 2 * centroids - edges]), np.tile(inner.w / 2, 2)
    parted = LocalMap(z, w, z, Neighbours(rule, z, None), None, None, inner.threads)
    # The binned fit to noise that cancels in each bin is zero, so the parted fit is its error.
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(edges))) / np.sqrt(inner.w)
    size, variance = len(probes.z), probes.fit.variance
    evenly = np.arange(0, size, size // _BIN_PROBES + 1)
    chosen = np.union1d(evenly, np.argsort(variance)[-_BIN_PROBES // 8 :])
    radii = probes.radii[chosen % len(probes.radii)]
    found = parted.fit_at(probes.z[chosen], radii, np.hstack([noise, -noise]), with_variance=True)
    scale = found.variance + 1e-300
    excess = math.sqrt(np.abs(variance[chosen] / scale - 1).max() / _VARIANCE_ERROR)
    if rule.has_step:  # Rows that cross a window's edge swamp this measure of the fit's error.
        return excess
    return max(excess, math.sqrt(np.mean(found.values**2 / scale)) / _FIT_ERROR)
