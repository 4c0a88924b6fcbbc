"""The weights that make a fit resist outliers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backfit import _core
from backfit._data.types import Floats, inner
from backfit._inference.scale import bulk_of, counted_rows, psi_parts

_HUBER_CUT = 1.345 / 0.6744897501960817  # in median absolute residuals
_BISQUARE_CUT = 6.0
_MOST_REFITS = 500
_FAR = 1e10  # in cuts
_HUGE = 1e6  # in spreads of the bulk of y


class Resistance(NamedTuple):
    """A number of bisquare refits (Cleveland 1979), or None for Huber's fixed point."""

    refits: int | None

    @property
    def is_huber(self) -> bool:
        return self.refits is None

    @property
    def most_refits(self) -> int:
        return self.refits or _MOST_REFITS


class Reweigher:
    """Turns the residuals of one fit after another into weights. Residuals count times root w."""

    def __init__(
        self,
        rule: Resistance,
        y: Floats,
        prior: Floats | None,
        threads: int,
        tolerance: float = 1e-9,
    ) -> None:
        self._rule, self._prior, self._threads, self._tolerance = rule, prior, threads, tolerance
        self._y = y
        self._root: Floats | None = None
        self._counts: Floats | None = None  # NaN for rows too light to tell the scale
        low, high = float(y.min()), float(y.max())
        self._extent = (high - low) * (1 if prior is None else math.sqrt(prior.max()))
        self._range, self._bulk = high - low, bulk_of(y)
        middle, spread = self._bulk
        if spread:  # Gross outliers lose their weight, and with it their say in the rounding.
            low, high = max(low, middle - 1e3 * spread), min(high, middle + 1e3 * spread)
        self._rounding = 2e-14 * (high - low) + 4e-16 * max(high, -low)
        if prior is not None:
            self._root = np.sqrt(prior)
            self._rounding *= math.sqrt(prior.mean())
            is_light = ~counted_rows(prior)
            self._counts = np.where(is_light, np.nan, 1) if is_light.any() else None
        self._cut = math.inf
        self._last: Floats | None = None
        self.has_converged = not rule.is_huber

    def _gaps(self, first: Floats, second: Floats) -> Floats:
        return _core.residual_sizes(first, second, self._root, self._threads)

    def next_weights(self, fitted: Floats) -> Floats | None:
        """The weights for the next fit, or None if there is nothing to gain from one."""
        sizes = self._gaps(self._y, fitted)
        counted = sizes if self._counts is None else sizes * self._counts
        median = _core.median_above(counted, -1, self._threads)
        if self._rule.is_huber:
            change = math.inf if self._last is None else self._gaps(fitted, self._last).max()
            self._last = fitted
            if (
                change <= max(self._tolerance * median, 4 * self._rounding)
                or median <= self._rounding
            ):
                self.has_converged = True
                return None
            self._cut = _HUBER_CUT * median
        elif median > self._rounding:
            self._cut = _BISQUARE_CUT * median
        else:  # Most rows are fitted exactly, so the scale comes from those that are not.
            median = _core.median_above(counted, self._rounding, self._threads)
            if median == 0:
                return None
            self._cut = min(self._cut, _BISQUARE_CUT * median)
        return self._weights(sizes)

    def _weights(self, sizes: Floats) -> Floats:
        """The core's least share, 1e-30, would leave a pull to the farthest rows: they get less."""
        is_huber, far = self._rule.is_huber, _FAR * self._cut
        rows = np.flatnonzero(sizes > far) if self._extent > far else np.empty(0, int)
        ratios = (far / sizes[rows]).clip(1e-100)  # before the core overwrites the sizes
        weights = _core.resistant_weights(sizes, self._prior, is_huber, self._cut, self._threads)
        prior = 1.0 if self._prior is None else self._prior[rows]
        weights[rows] = prior * (ratios / _FAR if is_huber else 1e-30 * ratios)
        return weights

    def is_swamped(self, fitted: Floats) -> bool:
        """Whether the fit is absurdly far from rows whose responses are ordinary."""
        middle, spread = self._bulk
        if not self._range > _HUGE * spread > 0:
            return False
        is_ordinary = np.abs(self._y - middle) <= 10 * spread
        return bool((np.abs(fitted[is_ordinary] - middle) > 100 * spread).any())

    @property
    def cut(self) -> float:
        """The size of residual at which the last weights were cut."""
        return self._cut

    def influence(self, fitted: Floats) -> Influence:
        """What the last weights make of this fit."""
        return Influence(self._rule.is_huber, self._cut, self._prior, self._y, fitted)


class Influence(NamedTuple):
    """To first order, a resistant fit is the plain fit to pseudo-values (Cox 1983)."""

    is_huber: bool
    cut: float
    prior: Floats | None
    y: Floats
    fitted: Floats

    @property
    def errors(self) -> Floats:
        return self.y - self.fitted

    def _parts(self) -> tuple[Floats, float]:
        """The share psi(u) / u of each row, and the mean slope of psi."""
        squares = (self.errors / self.cut) ** 2 * (1 if self.prior is None else self.prior)
        shares, slopes = psi_parts(squares, self.is_huber)
        return shares, max(float(slopes.mean()), 0.1)

    def pseudo_values(self) -> Floats:
        """Responses whose outliers have been drawn in."""
        return self.fitted + self._pseudo_errors()

    def _pseudo_errors(self) -> Floats:
        shares, slope = self._parts()
        return shares * self.errors / slope

    def pearson(self) -> float:
        """Over `df_err`, the dispersion that goes with the resistant weights as precisions."""
        pseudo = self._pseudo_errors()
        squares = inner(pseudo if self.prior is None else self.prior * pseudo, pseudo)
        return squares * float(self._parts()[0].mean())
