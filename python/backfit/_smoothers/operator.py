"""A smoother of sites as an operator on rows."""

from __future__ import annotations

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, inner
from backfit._inference.operator import Operator
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.sites import Sites
from backfit._smoothers.squares import Squares


class SmootherOperator(Operator["Floats"]):
    """Averages the rows at each site, smooths, and hands the result back to the rows."""

    def __init__(self, sites: Sites, site_map: SiteMap, weights: Floats) -> None:
        self._sites, self._map, self.weights = sites, site_map, weights

    def _expand(self, per_site: Floats) -> Floats:
        return self._sites.expand(per_site, self._map.threads)

    def apply(self, y: Floats) -> Floats:
        means = self._sites.sums(self.weights * y) / self._map.w
        return self._expand(self._map.smooth(means[None]).values[0])

    def responses(self, y: Floats, at: Floats | None, derivative: int = 0) -> tuple[Floats, Floats]:
        self._map.check_linear()
        means = self._sites.sums(self.weights * y) / self._map.w
        curves = self._map.smooth(means)
        if len(y) == 1:
            fitted = self._expand(curves.values[0])[None]
        else:
            fitted = curves.values[:, self._sites.of_rows(len(self.weights))]
        if derivative and at is not None:
            return fitted, np.array([self._map.derivative(row, at, derivative) for row in means])
        return fitted, fitted if at is None else self._map.evaluate(curves, at)

    def apply_transposed(self, v: Floats) -> Floats:
        return self.weights * self._expand(self._map.transposed(self._sites.sums(v)) / self._map.w)

    def diagonal(self) -> Floats:
        return self.weights * self._expand(self._map.reach)

    def rows(self, at: Floats) -> Floats:
        site = self._sites.of_rows(len(self.weights))
        return np.asarray(self.weights * (self._map.rows(at) / self._map.w)[:, site])

    def contrast_variance(self, at: Floats, matrix: Floats) -> Floats:
        """The frequentist variance of each combination of the fit at the points."""
        step = max(4_000_000 // len(self._map.w), 1)
        rows = np.zeros((len(matrix), len(self._map.w)))
        for first in range(0, len(at), step):
            rows += matrix[:, first : first + step] @ self._map.rows(at[first : first + step])
        return np.asarray(rows**2 @ (1 / self._map.w))

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        found = self._map.variance(at, method, derivative)
        return self._expand(found) if at is None else found

    @cached_property
    def _squares(self) -> Squares:
        return Squares(self._map)

    def noise_variance(self, at: Floats | None, noise: Floats, derivative: int = 0) -> Floats:
        of_means = self._sites.sums(self.weights**2 * noise) / self._map.w**2
        found = self._map.noise_variance(at, of_means, derivative)
        found = self._squares.of_rows(at, of_means, derivative) if found is None else found
        return self._expand(found) if at is None else found

    def column_norms(self) -> Floats:
        if self._map.is_least_squares:
            return super().column_norms()
        return self.weights * self._expand(self._squares.of_columns())

    def trace(self) -> float:
        return self._map.trace()

    def variance_trace(self) -> float:
        return inner(self._map.w, self._map.variance(None, "frequentist"))
