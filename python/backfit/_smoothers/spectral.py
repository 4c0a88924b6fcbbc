"""Smoothers from a radial covariance, through one eigendecomposition for all values of lam."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit._data.types import Floats, inner
from backfit._inference.criteria import Scores
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.metric import as_matrix, scaled
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.spans import farthest_points, squared_distances

_BATCH_VALUES = 2_000_000


class Covariance(NamedTuple):
    """Of a process, or for the thin plate, of its contrasts; with a free trend of some degree."""

    name: str
    length: float
    trend: int  # -1 for none
    knots: int | None  # of a low-rank version
    dims: int = 0  # for the thin plate, those of the space that the points span

    def between(self, a: Floats, b: Floats) -> Floats:
        squared = squared_distances(a, b)
        if self.name == "thin_plate" and self.dims == 1:
            return np.asarray(squared**1.5 / 12)
        if self.name == "thin_plate" and self.dims == 2:
            return np.asarray(squared * np.log(squared.clip(1e-300)) / (16 * math.pi))
        if self.name == "thin_plate":
            return np.asarray(-np.sqrt(squared) / (8 * math.pi))
        if self.name == "gaussian":
            return np.asarray(np.exp(-squared / (2 * self.length**2)))
        order = {"exponential": 1, "matern32": 3, "matern52": 5}[self.name]
        t = np.minimum(np.sqrt(order * squared) / self.length, 1e3)
        return np.asarray(np.exp(-t) * (1 + (order > 1) * t + (order > 3) * t**2 / 3))

    def trend_at(self, z: Floats) -> Floats:
        return np.column_stack([np.ones(len(z)), z])[:, : (0, 1, None)[self.trend + 1]]


class _Spectrum(NamedTuple):
    """Rows are scaled by the roots of the weights. The columns of both bases are orthonormal."""

    free: Floats
    vectors: Floats
    values: Floats
    to_trend: Floats  # from the coordinates in `free` to the coefficients of the trend
    to_radial: Floats  # to the coefficients of the functions that are `vectors * values`
    free_radial: Floats  # the coordinates in `free` of each radial function
    free_prior: Floats  # the covariance of the process in those coordinates


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """A basis of the columns, and the matrix that turns them into it."""
    sizes = np.linalg.norm(columns, axis=0).clip(1e-300)
    basis, values, rotation = np.linalg.svd(columns / sizes, full_matrices=False)
    rank = int(np.sum(values > 1e-10))
    return basis[:, :rank], rotation[:rank].T / values[:rank] / sizes[:, None]


def _contrasts(matrix: Floats, free: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and vectors of a covariance matrix, off the free columns."""
    size = float(np.abs(matrix).max()) or 1.0
    matrix = matrix - free @ (free.T @ matrix)
    matrix -= (matrix @ free + size * free) @ free.T  # which sorts those columns to the front
    values, vectors = np.linalg.eigh(matrix)
    rank = free.shape[1]
    return values[rank:].clip(1e-16 * max(values[-1], size)), vectors[:, rank:]


class SpectralMap(SiteMap):
    """The state of a curve is the coefficients of its radial functions, then those of its trend."""

    is_least_squares = True

    def __init__(
        self, sites: Sites, w: Floats, covariance: Covariance, lam: float, threads: int
    ) -> None:
        super().__init__(sites.x, w, threads)
        self.metric, self._memo, self._covariance, self.lam = (
            sites.metric,
            sites.memo,
            covariance,
            lam,
        )
        self._origin = sites.x[len(w) // 2] if sites.metric is None else 0.0
        self._z = self._centres = self._place(sites.x)
        if covariance.knots is not None and covariance.knots < len(w):
            if ("knots", covariance.knots) not in self._memo:
                self._memo["knots", covariance.knots] = farthest_points(self._z, covariance.knots)
            self._centres = self._z[self._memo["knots", covariance.knots]]

    def _place(self, x: Floats) -> Floats:
        return as_matrix(scaled(x, self.metric) - self._origin)

    @property
    def spectrum(self) -> _Spectrum:
        covariance, w, found = self._memo.get("spectrum", (None, None, None))
        if covariance != self._covariance or not np.array_equal(w, self.w):
            found = self._decompose()
            self._memo["spectrum"] = self._covariance, self.w, found
        return _Spectrum(*found)

    def _decompose(self) -> _Spectrum:
        covariance, root = self._covariance, np.sqrt(self.w)[:, None]
        free, to_trend = _orthonormal(root * covariance.trend_at(self._z))
        radial = root * covariance.between(self._z, self._centres)
        free_radial = free.T @ radial
        if len(self._centres) == len(self._z):
            values, vectors = _contrasts(radial * root.T, free)
            prior = free_radial @ (root * free)
            return _Spectrum(free, vectors, values, to_trend, root * vectors, free_radial, prior)
        own = covariance.between(self._centres, self._centres)
        sizes, shapes = _contrasts(own, _orthonormal(covariance.trend_at(self._centres))[0])
        is_kept = sizes > 1e-14 * sizes.max(initial=0)
        shapes = shapes[:, is_kept] / np.sqrt(sizes[is_kept])  # Their priors are independent.
        features = (radial - free @ free_radial) @ shapes
        vectors, roots, rotation = np.linalg.svd(features, full_matrices=False)
        rank = int(np.sum(roots > 1e-7 * roots.max(initial=0)))
        to_radial = shapes @ rotation[:rank].T * roots[:rank]
        values = roots[:rank] ** 2
        return _Spectrum(
            free, vectors[:, :rank], values, to_trend, to_radial, free_radial, free[:0]
        )

    @property
    def _shrinkage(self) -> Floats:
        values = self.spectrum.values
        return values / (values + self.lam)

    def smooth(self, y: Floats) -> Curves:
        spectrum, root = self.spectrum, np.sqrt(self.w)
        level, rest = (root * y) @ spectrum.free, (root * y) @ spectrum.vectors
        values = (level @ spectrum.free.T + (rest * self._shrinkage) @ spectrum.vectors.T) / root
        radial = (rest / (spectrum.values + self.lam)) @ spectrum.to_radial.T
        trend = (level - radial @ spectrum.free_radial.T) @ spectrum.to_trend.T
        curves = Curves(values, np.hstack([radial, trend]))
        is_light = self.w < 1e-8 * self.w.max()  # Dividing by their roots has cost digits.
        values[:, is_light] = self.evaluate(curves, self.x[is_light])
        return curves

    def _batches(self, at: Floats) -> list[tuple[slice, Floats]]:
        z, step = self._place(at), max(_BATCH_VALUES // len(self._centres), 1)
        return [(slice(k, k + step), z[k : k + step]) for k in range(0, len(z), step)]

    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        out, covariance = np.empty((len(curves.state), len(at))), self._covariance
        for part, z in self._batches(at):
            design = np.hstack([covariance.between(z, self._centres), covariance.trend_at(z)])
            # BLAS would round a point differently among other points.
            is_one = len(curves.state) == 1
            out[:, part] = (
                (design * curves.state).sum(axis=1) if is_one else curves.state @ design.T
            )
        return out

    def _features(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The free and the shrunken functions at the points, and the radial ones."""
        spectrum, radial = self.spectrum, self._covariance.between(z, self._centres)
        free = self._covariance.trend_at(z) @ spectrum.to_trend
        return free, (radial - free @ spectrum.free_radial) @ spectrum.to_radial, radial

    def transposed(self, v: Floats) -> Floats:
        return np.asarray(self.w * self.smooth((v / self.w)[None]).values[0])

    def rows(self, at: Floats) -> Floats:
        spectrum, (free, rest, _) = self.spectrum, self._features(self._place(at))
        rest /= spectrum.values + self.lam
        return np.asarray((free @ spectrum.free.T + rest @ spectrum.vectors.T) * np.sqrt(self.w))

    def trace(self) -> float:
        return float(self.spectrum.free.shape[1] + self._shrinkage.sum())

    def _at_sites(self, power: int) -> Floats:
        spectrum, is_light = self.spectrum, self.w < 1e-8 * self.w.max()
        rest = np.einsum("ij,ij,j->i", spectrum.vectors, spectrum.vectors, self._shrinkage**power)
        out = (np.sum(spectrum.free**2, axis=1) + rest) / self.w
        out[is_light] = self.variance(self.x[is_light], "bayes" if power == 1 else "frequentist")
        return np.asarray(out)

    def _reach(self) -> Floats:
        return self._at_sites(1)

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        return self.variance(at, "frequentist", derivative)

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        if derivative:
            return self.derivative(self.w, self.x, derivative)
        if at is None:
            return self.reach if method == "bayes" else self._at_sites(2)
        out, spectrum = np.empty(len(at)), self.spectrum
        values, gains = spectrum.values, 1 / (spectrum.values + self.lam)
        for part, z in self._batches(at):
            free, rest, radial = self._features(z)
            out[part] = np.sum(free**2, axis=1)
            if method != "bayes":
                out[part] += rest**2 @ gains**2
            elif len(self._centres) < len(self._z):
                out[part] += rest**2 @ (gains / values)
            else:
                out[part] += self._posterior(free, rest, radial)
        return out

    def _posterior(self, free: Floats, rest: Floats, radial: Floats) -> Floats:
        """The prior variance of the process less its fitted trend, less what the data explain."""
        spectrum, origin = self.spectrum, np.zeros((1, self._z.shape[1]))
        with_trend = (radial * np.sqrt(self.w)) @ spectrum.free
        prior = np.sum(free * (free @ spectrum.free_prior - 2 * with_trend), axis=1)
        prior += self._covariance.between(origin, origin)[0, 0]
        gains = 1 / (spectrum.values + self.lam)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = (prior - rest**2 @ gains) / self.lam
        return np.asarray(np.fmax(found, rest**2 @ gains**2))

    def score(self, data: Scatter, with_press: bool) -> Scores:
        spectrum, scaled_y = self.spectrum, np.sqrt(self.w) * data.y
        rest, shrinkage = scaled_y @ spectrum.vectors, self._shrinkage
        fit = spectrum.free @ (scaled_y @ spectrum.free) + spectrum.vectors @ (shrinkage * rest)
        fit /= np.sqrt(self.w)
        rss = data.rss(fit)
        press = data.press(fit, self.reach, None) if with_press else np.nan
        with np.errstate(divide="ignore"):
            log_det = float(np.log1p(spectrum.values / self.lam).sum())
        penalty = inner(shrinkage * (1 - shrinkage), rest**2)
        return Scores.of(self.trace(), rss, press, rss + penalty, log_det, spectrum.free.shape[1])
