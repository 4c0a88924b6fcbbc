"""The statistics of a tree, which take its partition as given, and its refits."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from backfit._adaptive.predictors import extremes_of
from backfit._adaptive.tree.state import TreeState, fit_tree
from backfit._data.concurrency import cached_property
from backfit._data.settings import check_choice, thread_count
from backfit._data.types import Floats, Ints, inner, read_only
from backfit._data.variables import Points
from backfit._inference.estimate import Frozen
from backfit._inference.resampling import Observed, Refittable, normal_responses
from backfit._smoothers.tree_nodes import Nodes


class LeafMeans(Frozen, Refittable):
    """Arrays follow the caller's rows, with NaN in those that were dropped."""

    _state: TreeState

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return len(self._observed.y)

    @property
    def leaves(self) -> int:
        """The number of leaves."""
        return len(self._leaves)

    @property
    def df(self) -> float:
        """The degrees of freedom: one for each leaf, and none for the search."""
        return float(self.leaves)

    @property
    def df_resid(self) -> float:
        """The difference n - df."""
        return self.n - self.df

    @property
    def df_err(self) -> float:
        """The degrees of freedom for error, which for a projection are `df_resid`."""
        return self.df_resid

    @cached_property
    def response(self) -> Floats:
        """The response, as numbers."""
        return read_only(self._observed.rows.spread(self._observed.y, self._observed.idle_y))

    @cached_property
    def fitted(self) -> Floats:
        """The mean of each row's leaf."""
        return read_only(self._at(self._nodes.mean, self._all_leaf))

    @cached_property
    def residuals(self) -> Floats:
        """The response less the fitted means."""
        return read_only(self.response - self.fitted)

    def residuals_of(self, kind: str) -> Floats:
        """Residuals of any kind.

        Parameters
        ----------
        kind : {"response", "pearson", "deviance", "working"}
            Pearson and deviance residuals include the root of the weight, but not the dispersion.

        Returns
        -------
        numpy.ndarray
        """
        check_choice("kind", kind, ("response", "pearson", "deviance", "working"))
        if kind == "response" or (kind == "working" and not self._is_binomial):
            return self.residuals
        y, mean, w = self._observed.y, self._fitted, self._weights
        variance = np.where(y == mean, 1, mean * (1 - mean)) if self._is_binomial else 1.0
        if kind == "working":
            found = (y - mean) / variance
        elif kind == "pearson" or not self._is_binomial:
            found = (y - mean) * np.sqrt(w / variance)
        else:
            from scipy.special import rel_entr

            half = (rel_entr(y, mean) + rel_entr(1 - y, 1 - mean)).clip(0)
            found = np.sign(y - mean) * np.sqrt(2 * w * half)
        return read_only(self._observed.rows.spread(found, np.nan if kind == "working" else 0.0))

    @cached_property
    def leverage(self) -> Floats:
        """Each row's share of the weight of its leaf."""
        shares = self._weights / self._at(self._nodes.weight, self._leaf)
        return read_only(self._observed.rows.spread(shares, 0.0))

    @cached_property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        if not self._is_binomial:
            return self.deviance
        errors = self._observed.y - self._fitted
        return inner(self._weights * errors, errors)

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian fit is `rss`."""
        return float(self._nodes.deviance[self._leaves].sum())

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant fit."""
        return float(self._nodes.deviance[0])

    @property
    def r2(self) -> float:
        """The share of the null deviance that the fit explains."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan

    @property
    def sigma2(self) -> float:
        """The error variance at weight 1, rss / df_err."""
        return self.rss / self.df_err if self.df_err else math.nan

    @property
    def dispersion(self) -> float:
        """The scale that standard errors use: `sigma2`, or 1 for the binomial."""
        return 1.0 if self._is_binomial else self.sigma2

    @property
    def converged(self) -> bool:
        """True, since nothing is iterated."""
        return True

    @property
    def approximation(self) -> str | None:
        """None, since every cut is tried at any number of rows."""
        return None

    @property
    def _nodes(self) -> Nodes:
        return self._state.sized.nodes

    @property
    def _is_binomial(self) -> bool:
        return self._state.model.growth.is_binomial

    @property
    def _observed(self) -> Observed:
        return self._state.observed

    @property
    def _weights(self) -> Floats:
        return np.ones(self.n) if self._observed.weights is None else self._observed.weights

    @cached_property
    def _leaves(self) -> Ints:
        return self._nodes.leaves()

    @cached_property
    def _extremes(self) -> Points:
        pairs = zip(self._state.model.predictors, self._state.x, strict=True)
        return extremes_of({p.variable: x for p, x in pairs if not p.levels})

    def _leaf_of(self, x: Floats) -> Ints:
        return self._nodes.leaf_of(x, thread_count(self._state.model.thread_setting))

    @cached_property
    def _leaf(self) -> Ints:
        return self._leaf_of(self._state.x)

    @cached_property
    def _all_leaf(self) -> Ints:
        """For the caller's rows, with -1 for those that cannot be placed."""
        rows, x, model = self._observed.rows, self._state.idle_x, self._state.model
        if rows.used is None:
            return self._leaf
        found = np.full(rows.size, -1, np.int32)
        found[rows.used] = self._leaf
        if x is not None:
            is_lost = (x[[bool(p.levels) for p in model.predictors]] < 0).any(axis=0)
            is_lost |= np.isnan(x).any(axis=0) & (not model.growth.surrogates)
            found[rows.idle] = np.where(is_lost, -1, self._leaf_of(x))
        return found

    def _at(self, per_node: Floats, leaf: Ints) -> Floats:
        return np.append(per_node[self._leaves], np.nan)[leaf]

    @cached_property
    def _fitted(self) -> Floats:
        return self._at(self._nodes.mean, self._leaf)

    def _refit(self, rows: Ints | None, y: Floats | None) -> Self:
        state = self._state
        x = state.x if rows is None else state.x.take(rows, 1)
        model = state.model._replace(thread_setting=1)
        return type(self)(fit_tree(model, x, None, state.observed.resampled(rows, y), rows))

    def _predict_rows(self, source: Self, rows: Ints | None) -> Floats:
        x = source._state.x
        return self._at(self._nodes.mean, self._leaf_of(x if rows is None else x[:, rows]))

    @property
    def _numeric_inputs(self) -> list[Floats]:
        pairs = zip(self._state.x, self._state.model.predictors, strict=True)
        return [x for x, predictor in pairs if not predictor.levels]

    @property
    def _has_additive_errors(self) -> bool:
        return not self._is_binomial

    def _simulate(self, rng: np.random.Generator, count: int) -> Floats:
        if not self._is_binomial:
            return normal_responses(self, math.sqrt(self.sigma2), rng, count)
        trials = np.round(self._weights)
        if not np.allclose(trials, self._weights, rtol=1e-9, atol=0):
            raise ValueError("To draw binomial responses, the weights must be whole numbers.")
        return rng.binomial(trials.astype(np.int64), self._fitted, (count, self.n)) / trials
