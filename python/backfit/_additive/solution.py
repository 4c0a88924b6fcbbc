"""The estimates of an additive model, as plain data."""

from __future__ import annotations

from typing import Any, NamedTuple

from backfit import _core
from backfit._additive.terms.basis import BasisEstimate
from backfit._data.conditioning import Conditioning
from backfit._data.types import Flags, Floats, Ints
from backfit._data.warnings import FitWarning
from backfit._families.distribution import Distribution
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import Curves, SiteMap
from backfit._smoothers.spline import Spline


class SmootherEstimate(NamedTuple):
    """The fit of a backfitted term, beyond its straight line."""

    smoother: Smoother  # with its parameter filled in
    site_map: SiteMap
    shape: Curves
    site: Ints | None = None  # of each row, or -1; a spline keeps none
    removed: Floats | None = None  # planes that are to be taken from the shapes
    fill: float = 0.0  # the value where the predictor is missing
    note: str | None = None  # an approximation beyond that of the map
    is_symmetrized: bool = False  # whether its operator is the nearest penalized one

    @property
    def x(self) -> Floats:
        return self.site_map.x

    @property
    def is_spline(self) -> bool:
        return isinstance(self.smoother, Spline)

    @property
    def is_penalized(self) -> bool:
        return self.is_symmetrized or self.smoother._is_penalized


class FinalSums(NamedTuple):
    """The cross-products at the final working weights, from which all inference follows.

    The core's columns are the conditioned parametric ones, then the basis of each smooth term.
    """

    conditioning: Conditioning
    has_lines: bool  # whether the parametric columns include those of the plain smooth terms
    gram: Floats  # of the core
    score: Floats  # with the working response less a constant; then that of any group
    group: _core.GroupSums | None = None
    group_term: int | None = None  # the random effect that stands outside the core
    is_binned: bool = False  # whether the products between some curves come from coarse bins


class Solution(NamedTuple):
    """The estimates, and the working model at them.

    A smooth term is in `curves` if it was backfitted, and otherwise in `bases`. Either way, a term
    that has a smoother has its line in `coef`.
    """

    coef: Floats  # of the intercept and the centred parametric columns
    is_aliased: Flags
    curves: dict[int, SmootherEstimate]  # by term
    bases: dict[int, BasisEstimate]  # by term
    eta: Floats
    w: Floats
    residual: Floats
    deviance: float
    steps: int
    sweeps: int
    converged: bool
    family: Distribution  # with any shape parameter filled in
    doubts: tuple[FitWarning, ...] = ()
    pearson: float | None = None  # in place of the weighted squares of `residual`, if robust
    rejected: tuple[int, ...] = ()  # terms with an effect whose rows all have robust weight 0
    tapered: tuple[float, Floats] | None = None  # of a resistant fit: its scale, and the shares
    link_search: Any = None  # if the link was estimated
    sums: FinalSums | None = None  # if the fit ended with them

    def reweighted(self, factors: Floats) -> Solution:
        """The same scores, with the working weights multiplied by these factors."""
        return self._replace(w=self.w * factors, residual=self.residual / factors, sums=None)

    def with_equal_shares(self, shares: Floats) -> Solution:
        """The same scores, with the mean robust share as every row's (Cox 1983).

        Under its own tiny weight, an outlier would seem to repay a curve that reaches for it.
        """
        return self.reweighted(shares.mean() / shares)._replace(pearson=None, tapered=None)
