"""Loess, and the mean of the nearest neighbours."""

from __future__ import annotations

from dataclasses import dataclass

from backfit._data.settings import check_choice, check_count, check_number
from backfit._data.types import Floats
from backfit._smoothers.base import SELECTION_DOC
from backfit._smoothers.local import LocalRule
from backfit._smoothers.metric import STANDARDIZE_DOC, check_standardize
from backfit._smoothers.sites import Scatter
from backfit._smoothers.tuning import Dial, whole_steps
from backfit._smoothers.windowed import ROBUST_DOC, Windowed, check_robust, span_rule


@dataclass(frozen=True, kw_only=True, repr=False)
class Loess(Windowed):
    __doc__ = f"""Local regression under tricube weights, in one or several predictors.

    The weights fall to zero at the ``floor(span * n)``-th nearest row. A window that a group of
    ties fills gives that group's mean. Give at most one of `span`, `df` and `select`.

    Parameters
    ----------
    span : float, optional
        The share of the rows in each window. Above 1, the distance to the farthest row is
        stretched by ``span ** (1 / predictors)``.
    {SELECTION_DOC}
    degree : {{0, 1, 2}}, default 1
        Of the local polynomial, which with 2 has all squares and products.
    {ROBUST_DOC}
    ties : {{"rows", "distinct", "weight"}}, default "rows"
        What a window counts: rows, distinct points, or each row's weight over the mean weight.
    {STANDARDIZE_DOC}
    """

    span: float | None = None
    df: float | None = None
    select: str | None = None
    degree: int = 1
    robust: int = 0
    ties: str = "rows"
    standardize: str | None = "sd"

    _parameter = "span"

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", check_count("degree", self.degree, 0, 2))
        check_robust(self.robust)
        check_choice("ties", self.ties, ("rows", "distinct", "weight"))
        check_standardize(self.standardize)
        self._check_settings()
        if self.span is not None:
            check_number("span", self.span, 0, 1e6, bounds="(]")

    @property
    def _keeps_lines(self) -> bool:
        return self.degree > 0

    @property
    def _is_like_spline(self) -> bool:
        return self.degree == 1

    def _rule(self, count: float, dims: int) -> LocalRule:
        assert self.span is not None
        return span_rule("tricube", self.degree, self.span, count, dims)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        return self._span_dial(data)


@dataclass(frozen=True, kw_only=True, repr=False)
class NearestNeighbors(Windowed):
    __doc__ = f"""The weighted mean of the nearest rows, in one or several predictors.

    Rows at one distance share the weights of their ranks equally, so row order never matters.
    Give at most one of `k`, `df` and `select`.

    Parameters
    ----------
    k : int, optional
        The number of neighbours. At a row of the data, that row is the first.
    {SELECTION_DOC}
    weighting : {{"uniform", "triangular"}}, default "uniform"
        The j-th nearest counts 1, or ``k + 1 - j``.
    {STANDARDIZE_DOC}
    """

    k: int | None = None
    df: float | None = None
    select: str | None = None
    weighting: str = "uniform"
    standardize: str | None = "sd"

    _parameter = "k"
    _keeps_lines = False

    def __post_init__(self) -> None:
        check_choice("weighting", self.weighting, ("uniform", "triangular"))
        check_standardize(self.standardize)
        self._check_settings()
        if self.k is not None:
            object.__setattr__(self, "k", check_count("k", self.k, 1))

    def _check_predictors(self, x: Floats, label: str) -> None:
        super()._check_predictors(x, label)
        if self.k is not None and self.k > len(x):
            raise ValueError(f"{label} needs at least {self.k} rows, but there are {len(x)}.")

    def _rule(self, count: float, dims: int) -> LocalRule:
        return LocalRule("epanechnikov", self.weighting, 0, 1.0, self.k)

    def _dial(self, data: Scatter, threads: int) -> Dial:
        count = self._count(data.sites, data.w)
        return Dial(
            lambda notch: count - notch, sorted(count - k for k in whole_steps(1, count, 200))
        )
