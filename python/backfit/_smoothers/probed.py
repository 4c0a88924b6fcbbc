"""Inference for a map that can only smooth: it is applied to each vector of a basis."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.matrix import Matrix
from backfit._data.types import Floats, inner
from backfit._inference.quadratic import whiten
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.spans import Span

DENSE_SITES = 1000
_MOST_PROBES = 4000
_BATCH_VALUES = 200_000
_PROBES, _MISSED_SHARE = 6, 0.015


def close_span(site_map: SiteMap, trace: float, x: Floats, most: int) -> Span | None:
    """The map's reduced basis, grown until it misses little of S; None if that takes over `most`.

    What the basis misses of the rows, the columns and the trace of S are sums of many small parts,
    so a few seeded probes measure them well.
    """
    w, root = site_map.w, np.sqrt(site_map.w)
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(w))) / root
    smooths, width = site_map.smooth(noise).values, 0
    allowed = _MISSED_SHARE * _PROBES * max(trace, 1)
    for _ in range(12):
        span = site_map.span(trace, x)
        if span.width > most:
            return None
        if span.width == width:  # The basis cannot grow any more.
            return span
        basis, width = Matrix([span.piece(site_map.x)], len(w), site_map.threads), span.width
        columns = whiten(basis.gram(w), np.empty((width, 0)))
        missed = np.zeros(3)
        for pair in zip(noise, smooths, strict=True):
            rough, rest = (
                v - basis.times(columns @ (basis.transposed_times(w * v) @ columns)) for v in pair
            )
            image = site_map.smooth(rough[None]).values[0]
            missed += inner(w * image, image), inner(w * rest, rest), inner(w * rough, image) / 2
        if np.abs(missed).max() <= allowed:
            return span
        trace = 1.7 * trace + 2
    return None


def probing_span(site_map: SiteMap, trace: Callable[[], float]) -> Span | None:
    """The basis whose smooths stand for the map; None for all the sites."""
    size = len(site_map.w)
    if size <= DENSE_SITES:
        return None
    span = close_span(site_map, max(trace(), 1), site_map.x, min(size // 2, _MOST_PROBES))
    if span is None and size > _MOST_PROBES:
        raise ValueError(
            "Standard errors and df for a fit this rough would take more than the limit of "
            f"{_MOST_PROBES} basis functions. Smooth more."
        )
    return span


class ProbedMap(SiteMap):
    """With Q orthonormal under the weights, S is taken to be S Q Q'W: exactly, for a full Q."""

    def _rough_trace(self) -> float:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, len(self.w)))
        root = np.sqrt(self.w)
        return sum(inner(z * root, self.smooth((z / root)[None]).values[0]) for z in signs) / 8

    @cached_property
    def _span(self) -> Span | None:
        return probing_span(self, self._rough_trace)

    @property
    def approximation(self) -> str | None:  # type: ignore[override]
        return (
            None if self._span is None else "standard errors and traces come from a reduced basis"
        )

    @cached_property
    def _all_probes(self) -> tuple[Floats, Curves]:
        basis = np.diag(1 / np.sqrt(self.w))
        return basis, self.smooth(basis)

    @cached_property
    def _whitened(self) -> Floats:
        """The coefficients of each row of Q' in the reduced basis."""
        assert self._span is not None
        basis = Matrix([self._span.piece(self.x)], len(self.w), self.threads)
        return np.ascontiguousarray(whiten(basis.gram(self.w), np.empty((basis.width, 0))).T)

    def _probes(self) -> Iterator[tuple[Floats, Curves]]:
        """Some rows of Q' with their smooths, until all are done."""
        self.check_linear()
        if self._span is None:
            yield self._all_probes
            return
        basis = Matrix([self._span.piece(self.x)], len(self.w), self.threads)
        columns = self._whitened
        step = max(_BATCH_VALUES // len(self.w), 1)
        for first in range(0, len(columns), step):
            batch = np.array([basis.times(c) for c in columns[first : first + step]])
            yield batch, self.smooth(batch)

    @cached_property
    def _at_sites(self) -> Floats:
        sums = np.zeros((2, len(self.w)))
        for basis, (values, _) in self._probes():
            sums[0] += np.einsum("ij,ij->j", values, basis)
            sums[1] += np.einsum("ij,ij->j", values, values)
        return sums

    def _reach(self) -> Floats:
        return np.asarray(self._at_sites[0])

    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats:
        if at is None and not derivative:
            return np.asarray(self._at_sites[1])
        at = self.x if at is None else at
        total = np.zeros(len(at))
        for basis, curves in self._probes():
            if derivative:
                total += sum(self.derivative(y, at, derivative) ** 2 for y in basis)
                continue
            step = max(20 * _BATCH_VALUES // len(basis), 1)
            for k in range(0, len(at), step):
                total[k : k + step] += np.sum(self.evaluate(curves, at[k : k + step]) ** 2, axis=0)
        return total

    def transposed(self, v: Floats) -> Floats:
        return self.w * sum(curves.values @ v @ basis for basis, curves in self._probes())

    def rows(self, at: Floats) -> Floats:
        return self.w * sum(self.evaluate(c, at).T @ basis for basis, c in self._probes())
