"""What kernels, loess and nearest neighbours share: windows, exact or binned, and their search."""

from __future__ import annotations

import copy
import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import Self

import numpy as np

from backfit._data.settings import check_count
from backfit._data.types import Floats
from backfit._inference.criteria import Criterion
from backfit._smoothers.base import Smoother
from backfit._smoothers.binned import BinnedMap, binned
from backfit._smoothers.coarse import stages
from backfit._smoothers.fineness import DIRECT_SITES
from backfit._smoothers.local import LocalMap, LocalRule, Neighbours, Spacing
from backfit._smoothers.metric import scaled
from backfit._smoothers.resistance import Resistance
from backfit._smoothers.sites import Scatter, Sites, UnsortedSites
from backfit._smoothers.tuning import Choice, Dial, whole_steps

MOST_PREDICTORS = 30
_SORTED_WINDOW = 200
_WIDEST_SPAN = 100
_ALL_WINDOWS = 200  # Up to this many rows, a search tries every window.

ROBUST_DOC = """robust : int, default 0
        The number of refits with bisquare weights, cut at six median absolute residuals.
        True means 3."""


class Windowed(Smoother):
    """A weighted fit in a window around each point."""

    @abstractmethod
    def _rule(self, count: float, dims: int) -> LocalRule:
        """The rule among this many rows."""

    @property
    def _takes_several(self) -> bool:
        return True

    @property
    def _ties(self) -> str:
        return str(getattr(self, "ties", "rows"))

    @property
    def _is_by_spacing(self) -> bool:
        return False

    @property
    def _resistance(self) -> Resistance | None:
        robust = getattr(self, "robust", 0)
        return Resistance(3 if robust is True else int(robust)) if robust else None

    def _check_predictors(self, x: Floats, label: str) -> None:
        super()._check_predictors(x, label)
        if x.ndim == 2 and x.shape[1] > MOST_PREDICTORS:
            raise ValueError(
                f"{label} has {x.shape[1]} predictors, and the limit is {MOST_PREDICTORS}. "
                "Add up terms with gam."
            )

    def _find_sites(self, x: Floats, threads: int, may_bin: bool) -> Sites:
        can_skip_sort = self._ties != "distinct" and not self._is_by_spacing and x[0].size <= 3
        if x.ndim == 1 and self._is_fixed:  # Small windows are not binned, and run faster in order.
            can_skip_sort &= (self._rule(len(x), 1).mass or math.inf) > _SORTED_WINDOW
        if may_bin and can_skip_sort and len(x) > 2 * DIRECT_SITES:
            return UnsortedSites(x)
        return Sites.find(x, threads)

    def _count(self, sites: Sites, prior: Floats) -> int:
        """The n that a span is a share of."""
        masses = sites.masses(self._ties, prior)
        return len(sites.x) if masses is None else round(masses.sum())

    def _exact_map(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> LocalMap:
        z = scaled(sites.x, sites.metric)
        rule = self._rule(self._count(sites, prior), z[0].size)
        near = Neighbours(rule, z, sites.masses(self._ties, prior))
        spacing = Spacing.of(z, rule.weighting) if rule.is_by_spacing else None
        return LocalMap(sites.x, w, z, near, spacing, sites.metric, threads)

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> LocalMap | BinnedMap:
        exact = self._exact_map(sites, w, prior, threads)
        found = binned(exact) if sites.may_bin else exact
        return found.audited() if sites.needs_audit and isinstance(found, BinnedMap) else found

    def _misleads(self, data: Scatter, threads: int) -> bool:
        """Whether the unchecked bins of a search do not suit the design, at this setting."""
        if not data.sites.may_bin or data.sites.needs_audit:
            return False
        found = self._bind(data.sites, data.w, data.w, threads)
        return isinstance(found, BinnedMap) and found.audited() is not found

    def _stages(self, data: Scatter, threads: int) -> Iterable[tuple[Scatter, float]]:
        return [(data, math.inf)] if self._is_by_spacing else stages(data, self._ties, threads)

    def _nearest_df(self, data: Scatter, df: float, threads: int) -> Choice:
        if data.sites.may_bin and len(data.w) > 16_000:
            data = next(stage for stage, served in self._stages(data, threads) if 2 * df <= served)
        choice = super()._nearest_df(data, df, threads)
        if self._with_parameter(choice.value)._misleads(data, threads):
            return super()._nearest_df(_with_audits(data), df, threads)
        return choice

    def _minimizing(self, data: Scatter, criterion: Criterion, threads: int) -> tuple[Self, bool]:
        """Each stage takes up the scan a little before the best setting of the last."""
        dial = self._dial(data, threads)
        for stage, served in self._stages(data, threads):
            search = self._search(dial, stage, criterion, min(len(stage.w), 8 * served), threads)
            is_close = data.sites.may_bin and search.df <= served and 8 * served >= dial.far_df
            if stage is data or is_close:
                break
            dial = dial._replace(
                scan=dial.scan[search.place_before(min(search.df, served) / 1.7) :]
            )
        choice = search.choice()
        if self._with_parameter(choice.value)._misleads(stage, threads):
            full_df = min(len(stage.w), 8 * served)
            choice = self._search(dial, _with_audits(stage), criterion, full_df, threads).choice()
        return self._with_parameter(choice.value), choice.is_at_bound

    def _span_dial(self, data: Scatter) -> Dial:
        count = self._count(data.sites, data.w)
        top = _WIDEST_SPAN * count
        wide = [round(count * span) for span in (_WIDEST_SPAN, 3, 1.7, 1.25)]
        rows = {*wide, *whole_steps(1, count, _ALL_WINDOWS)}
        return Dial(lambda notch: (top - notch) / count, sorted(top - q for q in rows))


def _with_audits(data: Scatter) -> Scatter:
    sites = copy.copy(data.sites)
    sites.needs_audit = True
    return dataclasses.replace(data, sites=sites)


def span_rule(kernel: str, degree: int, span: float, count: float, dims: int) -> LocalRule:
    """The radius reaches the q-th nearest row. A span above 1 stretches it."""
    rows = max(math.floor(min(span, 1) * count + 1e-7), 1)
    return LocalRule(kernel, "least_squares", degree, max(span, 1) ** (1 / dims), rows)


def check_robust(robust: object) -> None:
    """Refuse anything but a number of refits."""
    if not isinstance(robust, bool | np.bool_):
        check_count("robust", robust, 0, 100)
