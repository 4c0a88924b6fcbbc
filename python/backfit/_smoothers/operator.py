"""A smoother of sites as an operator on rows."""

from __future__ import annotations

import numpy as np

from backfit._data.types import Floats, inner
from backfit._inference.operator import Operator
from backfit._smoothers.base import SiteMap
from backfit._smoothers.sites import Sites


class SmootherOperator(Operator["Floats"]):
    """Averages the rows at each site, smooths, and hands the result back to the rows."""

    def __init__(self, sites: Sites, site_map: SiteMap, reach: Floats, weights: Floats) -> None:
        self._sites, self._map, self._reach, self.weights = sites, site_map, reach, weights

    def _expand(self, per_site: Floats) -> Floats:
        return self._sites.expand(per_site, self._map.threads)

    def apply(self, y: Floats) -> Floats:
        means = self._sites.sums(self.weights * y) / self._map.w
        return self._expand(self._map.smooth(means[None])[0].values[0])

    def apply_transposed(self, v: Floats) -> Floats:
        return self.weights * self._expand(self._map.transposed(self._sites.sums(v)) / self._map.w)

    def diagonal(self) -> Floats:
        return self.weights * self._expand(self._reach)

    def rows(self, at: Floats) -> Floats:
        site = self._sites.of_rows(len(self.weights))
        return np.asarray(self.weights * (self._map.rows(at) / self._map.w)[:, site])

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        if at is None and method == "bayes" and not derivative:
            return self._expand(self._reach)
        found = self._map.variance(at, method, derivative)
        return self._expand(found) if at is None else found

    def trace(self) -> float:
        return inner(self._map.w, self._reach)

    def variance_trace(self) -> float:
        return inner(self._map.w, self._map.variance(None, "frequentist"))
