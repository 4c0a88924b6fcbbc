"""The scores of Gaussian means at any bandwidth, from passes over the pairs of sites."""

from __future__ import annotations

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, inner
from backfit._inference.criteria import Scores
from backfit._smoothers.local import LocalMap
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.sites import Scatter

_RING_SITES = range(1001, 30_001)  # With fewer there is no gain, and more take too much memory.
_RINGS = 160  # eight to each doubling of the squared distance


class PairScores:
    """Where a fit may be approximate, a search needs one pass: it sums rings about each site."""

    def __init__(self, exact: LocalMap, data: Scatter, with_press: bool) -> None:
        self._map, self._data, self._with_press = exact, data, with_press
        self._has_rings = data.sites.may_bin and len(data.w) in _RING_SITES
        self._extent = float(np.linalg.norm(np.ptp(as_matrix(exact.z), axis=0)))

    def __call__(self, bandwidth: float) -> Scores:
        data, own = self._data, self._map
        if self._has_rings and bandwidth > self._extent / 128 > 1e-100:
            fit, reach, deleted = self._by_rings(bandwidth)
        else:
            bandwidth = min(max(bandwidth, 1e-100), 1e100)
            fit, reach, deleted = own.sources.gaussian_means(
                bandwidth, data.y, self._with_press, own.threads
            )
        press = data.press(fit, reach, deleted) if self._with_press else np.nan
        return Scores.of(inner(data.w, reach), data.rss(fit), press)

    @cached_property
    def _rings(self) -> tuple[Floats, Floats]:
        """The sums of w and of w y in each ring, and the rings' squared radii."""
        sums, radii = self._map.sources.rings(self._extent, _RINGS, self._data.y, self._map.threads)
        return sums.reshape(-1, 2, _RINGS), radii

    def _by_rings(self, bandwidth: float) -> tuple[Floats, Floats, Floats]:
        (sums, radii), w, y = self._rings, self._data.w, self._data.y
        powers = radii / (2 * bandwidth**2)
        count = int(np.searchsorted(powers, 50))
        others, total = np.einsum("ijk,k->ji", sums[..., :count], np.exp(-powers[:count]))
        reach, deleted = 1 / (others + w), np.full(len(w), np.nan)
        lone = np.flatnonzero(others * reach < 1e-5)
        # Weights relative to the nearest ring's cannot all underflow.
        nearest = powers[np.argmax(sums[lone, 0] > 0, axis=1), None]
        kernel = np.exp(np.clip(nearest - powers, -300, 0))
        weight, sum_y = np.einsum("ijk,ik->ji", sums[lone], kernel)
        deleted[lone] = sum_y / weight
        return (total + w * y) * reach, reach, deleted
