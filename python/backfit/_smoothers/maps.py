"""A smoother bound to sites and weights, as a linear map."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from backfit import _core
from backfit._data.concurrency import cached_property
from backfit._data.types import Floats, Ints, inner
from backfit._inference.criteria import Scores, ratio
from backfit._smoothers.metric import Metric, scaled
from backfit._smoothers.sites import Scatter
from backfit._smoothers.spans import Span, span_for


class Curves(NamedTuple):
    """Smooths at the sites, one in each row. Both parts are linear in the response."""

    values: Floats
    state: Floats  # what the map needs to evaluate them elsewhere, such as slopes


class SiteMap(ABC):
    """It maps the mean response at each site to the fit.

    Whatever depends on the weights must be a cached property, which a copy or a pickle forgets.
    """

    metric: Metric | None = None
    is_least_squares = False  # with a penalty, if any, that does not depend on the weights
    approximation: str | None = None
    doubt: str | None = None  # why the approximation may miss its tolerance

    def __init__(self, x: Floats, w: Floats, threads: int) -> None:
        self.x, self.w, self.threads = x, w, threads

    def __getstate__(self) -> dict[str, Any]:
        kind, own = type(self), vars(self).copy()  # Another thread may add to it.
        return {k: own[k] for k in own if not isinstance(getattr(kind, k, None), cached_property)}

    def reweighted(self, w: Floats) -> Self:
        """The same windows, knots or parameter under other weights."""
        other = copy.copy(self)
        other.w = w
        return other

    @abstractmethod
    def smooth(self, y: Floats) -> Curves:
        """The smooth of each row of `y`."""

    @abstractmethod
    def evaluate(self, curves: Curves, at: Floats) -> Floats:
        """Each of the curves at other points."""

    @abstractmethod
    def transposed(self, v: Floats) -> Floats:
        """S' v."""

    @abstractmethod
    def rows(self, at: Floats) -> Floats:
        """The weights on the sites of the prediction at each point."""

    @abstractmethod
    def _reach(self) -> Floats: ...

    @abstractmethod
    def _sampling_variance(self, at: Floats | None, derivative: int) -> Floats: ...

    @cached_property
    def reach(self) -> Floats:
        """Each site's leverage over its weight."""
        return self._reach()

    def variance(self, at: Floats | None, method: str, derivative: int = 0) -> Floats:
        """The variance over sigma^2, at the points or at the sites.

        The Bayesian one is the reach. Off the sites it has, by default, the same ratio to the
        frequentist one as at the nearest site.
        """
        if method != "bayes":
            return self._sampling_variance(at, derivative)
        if derivative:
            raise ValueError('The derivatives of this smoother take method="frequentist".')
        if at is None:
            return self.reach.clip(0)
        near = _core.nearest(scaled(self.x, self.metric), scaled(at, self.metric), self.threads)
        both = self._sampling_variance(np.concatenate([at, self.x[near]]), 0).reshape(2, -1)
        return np.asarray(self.reach[near].clip(0) * np.where(both[1] > 0, ratio(*both), 1))

    def noise_variance(self, at: Floats | None, noise: Floats, derivative: int) -> Floats | None:
        """The variance for site means with the variances `noise`, if there is a direct way."""
        return None

    def derivative(self, y: Floats, at: Floats, order: int) -> Floats:
        """A derivative of the smooth of `y`."""
        raise ValueError(
            "derivative= is for splines, polynomials and local polynomials of that degree or more, "
            "in one predictor. For the slope between two points, use contrast()."
        )

    def trace(self) -> float:
        """The trace of S."""
        return inner(self.w, self.reach)

    def rough_reach(self) -> Floats:
        """The reach as closely as a search needs it."""
        return self.reach

    def deleted(self, y: Floats) -> Floats | None:
        """The fit at each site without that site, where the leverage would not give it; or NaN."""
        return None

    def score(self, data: Scatter, with_press: bool) -> Scores:
        """The scores of the fit to the data."""
        fit, reach = self.smooth(data.y[None]).values[0], self.rough_reach()
        press = data.press(fit, reach, self.deleted(data.y)) if with_press else np.nan
        return Scores.of(inner(self.w, reach), data.rss(fit), press)

    def refined(self, data: Scatter, curves: Curves) -> SiteMap | None:
        """A closer approximation, if this one is too coarse for that smooth of the data."""
        return None

    def span(self, trace: float, x: Floats) -> Span:
        """A basis that holds the rows and the columns of S closely enough, given the rows' `x`."""
        return span_for(x, self.metric, trace, self.threads)

    @property
    def is_linear(self) -> bool:
        """Only a user's own smoother may turn out not to be."""
        return True

    def check_linear(self) -> None:
        """Refuse inference if `smooth` is not linear."""
        if not self.is_linear:
            raise ValueError(
                "The Custom smoother is not linear in y, so it has no degrees of freedom or "
                "standard errors. Its fitted values and predictions are there all the same."
            )


def neighbours(x: Floats, at: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """The sites on each side, the share of the right one, and the distance beyond the data.

    Of several sites with one x, the middle one stands for them all.
    """
    inside = np.clip(at, x[0], x[-1])
    above = np.searchsorted(x, inside, side="right")
    low, high = x[above - 1], x[np.minimum(above, len(x) - 1)]
    left, right = (
        (np.searchsorted(x, v) + np.searchsorted(x, v, "right") - 1) // 2 for v in (low, high)
    )
    return left, right, (inside - low) / np.where(high > low, high - low, 1), at - inside


def interpolate(x: Floats, curves: Curves, at: Floats) -> Floats:
    """Linearly between the sites, and beyond them along the slopes in the state."""
    left, right, share, beyond = neighbours(x, at)
    values = curves.values[:, left]
    return values + share * (curves.values[:, right] - values) + beyond * curves.state[:, left]
