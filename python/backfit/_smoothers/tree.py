"""A regression tree as a smoother: the projection on the indicators of its leaves."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.concurrency import cached_property
from backfit._data.matrix import Block, Matrix
from backfit._data.types import Floats
from backfit._data.warnings import FitWarning
from backfit._smoothers.base import Smoother
from backfit._smoothers.maps import SiteMap
from backfit._smoothers.metric import as_matrix
from backfit._smoothers.projections import Projection
from backfit._smoothers.regression import MOST_PIECES
from backfit._smoothers.sites import Scatter, Sites
from backfit._smoothers.spans import Span
from backfit._smoothers.tree_growth import GROWTH_DOC, Growth, Rows, size_tree
from backfit._smoothers.tree_nodes import Nodes
from backfit._smoothers.tuning import Dial


class LeafSpan(NamedTuple):
    """The indicators of a tree's leaves."""

    nodes: Nodes
    predictors: int

    @property
    def width(self) -> int:
        return int(np.sum(self.nodes.left >= 0)) + 1

    def piece(self, x: Floats) -> Block:
        x = as_matrix(x)
        level = np.where(np.isnan(x).any(axis=1), -1, self.nodes.leaf_of(x.T, 1))
        return Block(level=level.astype(np.int32), levels=self.width)


class LeafMap(Projection):
    """The mean in each leaf."""

    _is_ill_conditioned = False

    def __init__(self, x: Floats, w: Floats, leaves: LeafSpan, threads: int) -> None:
        super().__init__(x, w, threads)
        self._leaves = leaves

    def _basis(self, at: Floats, derivative: int = 0) -> Matrix:
        if derivative:
            SiteMap.derivative(self, self.w, at, derivative)
        return Matrix([self._leaves.piece(at)], len(at), self.threads)

    @cached_property
    def _root(self) -> Floats:
        weights = self._own.transposed_times(self.w)
        if not (weights > 0).all():
            raise ValueError("A leaf of the fitted Tree holds none of these rows. Grow a new one.")
        return np.diag(1 / np.sqrt(weights))

    def span(self, trace: float, x: Floats) -> Span:
        return self._leaves


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tree(Smoother):
    __doc__ = f"""The mean in each leaf of a regression tree, on one numeric predictor or several.

    As a term of `gam` it is grown on the partial residuals, and the indicators of its leaves are
    then fitted jointly with the other terms. A leaf counts as one df, and standard errors take the
    partition as given. The `smoother` of a fit holds that partition, and keeps it if it is used
    again. At most {MOST_PIECES} leaves; `tree` has no limit, and takes factors.

    Parameters
    ----------
    {GROWTH_DOC}

    Attributes
    ----------
    df, select : None
        Other smoothers take these settings. Here `leaves`, `cost` or `folds` sets the size.

    Examples
    --------
    >>> import backfit as bf
    >>> model = [bf.term(["age", "base_deficit"], bf.Tree(leaves=3))]
    >>> round(bf.gam(model, bf.datasets.diabetes(), "cpeptide").df, 6)
    3.0
    """

    leaves: int | None = None
    cost: float | None = None
    min_leaf: int = 5
    min_split: int | None = None
    max_depth: int | None = None
    cut: str = "midpoint"
    folds: int = 10
    one_se: bool = False
    seed: int | None = 0
    _partition: LeafSpan | None = field(default=None, kw_only=False)

    df = None
    select = None
    _criteria = ("cv",)
    _parameter = "leaves"
    _keeps_lines = False
    _is_penalized = True
    _takes_several = True
    _sizes_itself = True

    def __post_init__(self) -> None:
        if self._partition is not None and not isinstance(self._partition, LeafSpan):
            raise TypeError("The settings of Tree are keywords, as in Tree(leaves=10).")
        _check_leaves(self._growth.leaves or 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        tables = () if self._partition is None else self._partition.nodes[:3]
        return self._growth, *(table.tobytes() for table in tables)

    @property
    def _growth(self) -> Growth:
        names = (name for name in Growth._fields if name not in Growth._field_defaults)
        return Growth(*(getattr(self, name) for name in names)).checked()

    @property
    def _is_fixed(self) -> bool:
        return self._partition is not None

    @property
    def _is_automatic(self) -> bool:
        """Whatever its size, the response shapes the partition."""
        return self._partition is None

    @property
    def _select(self) -> str:
        """For reports."""
        return "cv" if self._growth.is_chosen else "rss"

    @property
    def _least_sites(self) -> float:
        return self.leaves or 1

    def _dial(self, data: Scatter, threads: int) -> Dial:
        raise ValueError("A Tree has no parameter to tune here. For its sizes, see bf.tree.")

    def _matching_df(self, data: Scatter, df: float, threads: int) -> Self:
        """Tests of terms ask this, with no response, for a partition that hides the search.

        A tree of the sum of the predictors' ranks halves its boxes along their longest sides.
        """
        if data.row_y.any():
            raise ValueError("A Tree cannot be tuned to a df. Give it another number of leaves.")
        x = as_matrix(data.sites.x).T
        ranks = np.sum([np.searchsorted(np.sort(column), column) for column in x], axis=0)
        blind = type(self)(leaves=min(max(round(df), 2), MOST_PIECES), min_leaf=1)
        return blind._grown_on(Rows(x, ranks * 1.0, None), threads)[0]

    def _resolve(self, data: Scatter, threads: int) -> tuple[Self, list[FitWarning]]:
        if self._partition is not None:
            return self, []
        site = data.sites.of_rows(len(data.row_y))
        x = as_matrix(data.sites.x)[site].T
        rows = Rows(x, data.row_y, data.row_w).take(np.flatnonzero(site >= 0))
        return self._grown_on(rows, threads)

    def _grown_on(self, rows: Rows, threads: int) -> tuple[Self, list[FitWarning]]:
        sized = size_tree(rows, np.zeros(len(rows.x), np.int32), self._growth, threads)
        leaves = LeafSpan(sized.nodes, len(rows.x))
        _check_leaves(leaves.width)
        fixed = self._replace(leaves=leaves.width, cost=None, one_se=False, _partition=leaves)
        return fixed, sized.doubts(self._growth)

    def _bind(self, sites: Sites, w: Floats, prior: Floats, threads: int) -> LeafMap:
        if self._partition is None:
            raise ValueError("A Tree that is yet to be grown works only in smooth and gam.")
        if (grown := self._partition.predictors) != (given := as_matrix(sites.x).shape[1]):
            raise ValueError(f"This Tree was grown on {grown} predictors, not on {given}.")
        return LeafMap(sites.x, w, self._partition, threads)


def _check_leaves(leaves: int) -> None:
    if leaves > MOST_PIECES:
        raise ValueError(
            f"A Tree smoother has at most {MOST_PIECES} leaves, not {leaves}. Ask for fewer, or "
            "use bf.tree."
        )
