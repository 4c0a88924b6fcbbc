"""A fitted regression tree."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from backfit._adaptive.given import fit_given, influence_given
from backfit._adaptive.predictors import read_new
from backfit._adaptive.tree import report
from backfit._adaptive.tree.data import encode
from backfit._adaptive.tree.statistics import LeafMeans
from backfit._data.encoders import MOST_LEVELS
from backfit._data.settings import check_choice, check_count, check_number
from backfit._data.terms import factor
from backfit._data.types import Floats, Ints
from backfit._families.distribution import resolve_family
from backfit._inference.distributions import two_sided_quantile
from backfit._inference.influence import Influence
from backfit._inference.prediction import observation_weights
from backfit._report.summary import Summary
from backfit._report.table import Table


class TreeFit(LeafMeans):
    """The result of `tree`. It cannot be changed, and it pickles."""

    @property
    def cost(self) -> float | None:
        """The cost of a leaf, as given or as cross-validation chose it; otherwise None."""
        return self._state.sized.cost

    @property
    def prediction_error(self) -> float | None:
        """The mean squared error on held-out rows, if that chose the size; otherwise None."""
        sized = self._state.sized
        return None if sized.errors is None else float(sized.errors.mean[sized.choice])

    def leaf(self, new: Any = None, *, extrapolate: str = "extend") -> Ints:
        """The leaf of each row, counted from 0 on the left, or -1 for a row that was dropped.

        Parameters
        ----------
        new : frame, dict of arrays or 2-D array, optional
            By default the rows of the data.
        extrapolate : {"extend", "constant", "raise"}, default "extend"
            The last refuses a predictor beyond its training range. The others are the same.

        Returns
        -------
        numpy.ndarray
        """
        if new is None:
            self._all_leaf.flags.writeable = False
            return self._all_leaf
        model = self._state.model
        rows, points, *_ = read_new(model.reader, new, extrapolate, self._extremes)
        found = np.full(rows.size, -1, np.int32)
        used = slice(None) if rows.used is None else rows.used
        found[used] = self._leaf_of(encode(model.predictors, points))
        return found

    def predict(
        self, new: Any = None, *, scale: str = "response", extrapolate: str = "extend"
    ) -> Floats:
        """Predict the mean. Beyond the data it stays constant.

        Parameters
        ----------
        new, extrapolate
            As in `leaf`.
        scale : {"response", "link"}, default "response"
            The binomial link is the logit, which is infinite in a leaf with one outcome only.

        Returns
        -------
        numpy.ndarray
        """
        leaf = self.leaf(new, extrapolate=extrapolate)
        return self._on_scale(self._at(self._nodes.mean, leaf), scale)

    def se(
        self, new: Any = None, *, scale: str = "response", extrapolate: str = "extend"
    ) -> Floats:
        """Standard errors of the leaves' means. They leave out the search; `bootstrap` does not.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.

        Returns
        -------
        numpy.ndarray
        """
        mean, weight = self._means_and_weights(new, extrapolate)
        variance = mean * (1 - mean) if self._is_binomial else self.dispersion
        with np.errstate(divide="ignore"):
            return np.sqrt(1 / (weight * variance) if self._is_logit(scale) else variance / weight)

    def interval(
        self,
        new: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        weights: Any = None,
        scale: str = "response",
        extrapolate: str = "extend",
    ) -> tuple[Floats, Floats]:
        """Intervals for a given partition: from Student's t, or Wilson's for the binomial.

        Parameters
        ----------
        new, scale, extrapolate
            As in `predict`.
        level : float, default 0.95
            The coverage.
        kind : {"confidence", "prediction", "simultaneous"}, default "confidence"
            For the mean, for a new Gaussian observation, or for the means of all leaves at once.
        weights : array_like, optional
            Those of the new observations, for a prediction interval.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        level = check_number("level", level, 0, 1, bounds="()")
        level **= 1 / self.leaves if kind == "simultaneous" else 1
        mean, weight = self._means_and_weights(new, extrapolate)
        if self._is_binomial:
            if kind == "prediction":
                raise ValueError("Prediction intervals are for the Gaussian family.")
            pull = two_sided_quantile(level, math.inf) ** 2 / weight
            reach = np.sqrt(pull * (mean * (1 - mean) + pull / 4))
            low = mean**2 / (mean + pull / 2 + reach)
            high = 1 - (1 - mean) ** 2 / (1 - mean + pull / 2 + reach)
        else:
            variance = 1 / weight
            if kind == "prediction":
                is_new = new is not None
                variance += 1 / observation_weights(weights, len(mean), self._observed, is_new)
            reach = two_sided_quantile(level, self.df_err) * np.sqrt(self.dispersion * variance)
            low, high = mean - reach, mean + reach
        return self._on_scale(low, scale), self._on_scale(high, scale)

    def influence(self) -> Influence:
        """What leaving out each row does to the fit, given the leaves. It might change those too.

        Returns
        -------
        Influence
        """
        model, observed, columns = self._state.model, self._observed, {"leaf": self._leaf * 1.0}
        if self.leaves > MOST_LEVELS:
            raise ValueError(
                f"The tree has {self.leaves:,} leaves, and the limit for influence is "
                f"{MOST_LEVELS:,}. Grow a smaller one, or see leverage and residuals."
            )
        family = resolve_family("binomial" if self._is_binomial else "gaussian", None)
        terms = [factor("leaf")]
        state = fit_given(terms, columns, observed, family, model.response, model.thread_setting)
        idle = (
            self._all_leaf[:0] if observed.rows.idle is None else self._all_leaf[observed.rows.idle]
        )
        return influence_given(state, observed, {"leaf": np.where(idle < 0, np.nan, idle)})

    def rules(self) -> Table:
        """The leaves, from left to right.

        Returns
        -------
        Table
            Columns ``leaf``, ``rule``, ``rows``, ``mean`` and ``deviance``.
        """
        return report.rules_table(self._state)

    def splits(self) -> Table:
        """The splits, in the order of growth.

        Returns
        -------
        Table
            Columns ``predictor``; ``cut``, NaN for a factor; ``left``, the condition as text;
            ``depth``; ``rows``; ``gain``, the fall in deviance; and if there are any,
            ``surrogates``, each with the share of the weight that it sends the same way.
        """
        return report.splits_table(self._state)

    def importance(self) -> Table:
        """What the splits on each predictor take off the deviance, in the order of the model.

        Returns
        -------
        Table
            Columns ``predictor``, ``splits``, ``gain``, and its ``share`` of all gains.
        """
        return report.importance_table(self._state)

    def pruning(self) -> Table:
        """The subtrees that weakest-link pruning makes of the tree as it was grown.

        Returns
        -------
        Table
            Columns ``leaves``; ``cost``, the least at which that subtree is the best; ``deviance``;
            and after cross-validation, the mean squared ``error`` and ``error_se``.
        """
        return report.pruning_table(self._state)

    def growth(self) -> Table:
        """The trees that best-first growth passed through.

        Returns
        -------
        Table
            Columns ``leaves``; ``deviance``; and on a validation set, the mean squared ``error``
            and ``error_se``.
        """
        return report.growth_table(self._state)

    def summary(self) -> Summary:
        """A report with the rule of each leaf and the importance of each predictor.

        Returns
        -------
        Summary
        """
        model, facts = self._state.model, dict[str, float | str](Rows=self.n, Leaves=self.leaves)
        if self._is_binomial:
            facts |= {"Deviance": self.deviance, "Deviance explained": self.r2}
        else:
            facts |= {"Residual sd": math.sqrt(self.sigma2), "R-squared": self.r2}
        if self.prediction_error is not None:
            facts["Size chosen by"] = "CV" if model.validation is None else "validation"
            facts["Held-out mean squared error"] = self.prediction_error
        if self.cost is not None:
            facts["Cost of a leaf"] = self.cost
        notes = [f"Warning: {doubt}" for doubt in self._observed.doubts]
        if model.growth.surrogates:
            notes.append("Rows with missing predictors follow the surrogates in splits().")
        tables = {"rules": self.rules(), "importance": self.importance()}
        return Summary(f"Tree: {self._label}", facts, tables, notes)

    def plot(self, *, ax: Any = None, leaves: int = 16) -> Any:
        """Draw the tree. Each box has a mean and a number of rows, and is shaded by that mean.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default in a new figure, whose size suits the tree.
        leaves : int, default 16
            The most ends to draw. A larger tree shows its earliest splits, and dashed boxes that
            stand for the branches below.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from backfit._adaptive.tree.plot import draw_tree

        return draw_tree(self._state, ax, check_count("leaves", leaves, 1, 200))

    def _means_and_weights(self, new: Any, extrapolate: str) -> tuple[Floats, Floats]:
        leaf = self.leaf(new, extrapolate=extrapolate)
        return self._at(self._nodes.mean, leaf), self._at(self._nodes.weight, leaf)

    def _is_logit(self, scale: str) -> bool:
        return check_choice("scale", scale, ("response", "link")) == "link" and self._is_binomial

    def _on_scale(self, mean: Floats, scale: str) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean / (1 - mean)) if self._is_logit(scale) else mean

    @property
    def _label(self) -> str:
        model = self._state.model
        names = " + ".join(p.variable.name for p in model.predictors)
        return f"{model.response} ~ {names}" + ", binomial" * self._is_binomial

    def _without_rows(self) -> TreeFit:
        from backfit._adaptive.tree.rowless import RowlessTreeFit

        return RowlessTreeFit._of(self)

    def __repr__(self) -> str:
        size = "1 leaf" if self.leaves == 1 else f"{self.leaves} leaves"
        return f"<TreeFit: {self._label}, {size}, {self.n} rows>"
