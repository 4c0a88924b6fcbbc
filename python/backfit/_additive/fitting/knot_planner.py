"""Keeps the histograms and the knot counts of one term, as a fit raises them."""

from __future__ import annotations

import math
from collections.abc import Callable

from backfit._additive.terms.basis import BasisEstimate, KnotReview, SizedBasis, TermBasis
from backfit._additive.terms.knots import MOST_KNOTS
from backfit._data.histogram import Histogram

_BINS_PER_KNOT = 6  # Knots are chosen among the bins, so many knots call for finer bins.


class KnotPlanner:
    """Both lists have an entry for each part of the term."""

    def __init__(
        self,
        basis: TermBasis,
        bins: list[Histogram],
        finer: Callable[[int], Histogram],
        threads: int,
        has_preview: bool,
        spare: float,
    ) -> None:
        """`bins` hold a rough version of the response, and `finer(k)` makes more for part k."""
        self.basis, self.bins, self._finer, self._threads = basis, bins, finer, threads
        self.is_at_limit = False  # whether a part wants more knots than it may have
        self._is_fine = [own.is_exact for own in bins]
        few = basis.preview_counts(bins) if has_preview else None
        self.awaits_preview, wanted = few is not None, few or basis.first_counts(bins)
        if not (basis.is_automatic and basis.can_grow):
            self._make_room(wanted)
        else:
            wanted = [math.ceil(spare * count) for count in wanted]
        self.counts = [min(count, MOST_KNOTS) for count in wanted]

    def sized(self, is_exact: bool = False) -> SizedBasis:
        """On the present knots, or if `is_exact`, on so many that more would change nothing."""
        counts = self.basis.exact_counts(self.bins, self.counts) if is_exact else self.counts
        return SizedBasis(self.basis, self.basis.blocks(self.bins, counts, self._threads))

    def resize(self, preview: BasisEstimate) -> bool:
        """Take the counts that a rough fit calls for, and tell whether they changed."""
        before = self.counts
        self.counts = self.basis.counts_for(preview, self.bins) if self.awaits_preview else before
        return self.counts != before

    def refine(self, review: KnotReview) -> bool:
        """Raise the counts that were too low for a fit, and tell whether any was."""
        if review.noise.excess <= 1:  # No number of knots could then move the fit by more.
            return False
        before, wanted = self.counts, self.basis.wanted_counts(review)
        most = self.basis.most_knots(review.rows)
        self._make_room(wanted)
        parts = list(zip(before, wanted, (len(bins.x) for bins in self.bins), strict=True))
        self.counts = [old if old >= m else max(old, min(new, most)) for old, new, m in parts]
        self.is_at_limit = any(new > old >= most and old < m for old, new, m in parts)
        return self.counts != before

    def _make_room(self, counts: list[int]) -> None:
        for k, count in enumerate(counts):
            if _BINS_PER_KNOT * count > len(self.bins[k].x) and not self._is_fine[k]:
                self.bins[k], self._is_fine[k] = self._finer(k), True
