"""Least squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from backfit._data.columns import first_row
from backfit._data.concurrency import cached_property
from backfit._data.parametric import droppable
from backfit._data.settings import check_choice
from backfit._data.terms import Term
from backfit._data.types import Floats, Ints
from backfit._data.variables import Points
from backfit._data.warnings import FitWarning
from backfit._inference.operator import LEAST_SLACK
from backfit._linear.fit import LinearFit
from backfit._linear.model import LinearData, Solution, project, read_linear
from backfit._linear.reweighting import replicate_coef
from backfit._linear.solved import LinearState

_COVARIANCES = ("classical", "hc0", "hc1", "hc2", "hc3")


def lm(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    cov: str = "classical",
    threads: int | None = None,
) -> LinearFit:
    """Fit a linear model by least squares.

    Parameters
    ----------
    model : str or list of terms
        A formula such as ``"y ~ x + log(z) + g"``, or terms such as ``[0, bf.poly(1, 2)]``.
    data : data frame, dict of arrays or 2-D array
        A pandas, polars or Arrow frame. The columns of an array are called x0, x1, and so on.
    y : array_like or str, optional
        The response or its column, unless the formula has one.
    weights : array_like or str, optional
        Precisions, up to a factor. A row of weight 0 is left out, but still gets a fitted value.
    offset : array_like or str, optional
        Added to the fit. If it is an array, `predict` needs one too.
    missing : {"raise", "drop"}, default "raise"
        "drop" leaves out incomplete rows with a warning.
    cov : {"classical", "hc0", "hc1", "hc2", "hc3"}, default "classical"
        The others allow for unequal variances. White's "hc0" estimates each by its squared
        residual; the rest enlarge that by ``n / (n - p)``, ``1 / (1 - h)`` and its square.
    threads : int, optional
        By default the usable cores, capped by ``OMP_NUM_THREADS``. It does not affect the result.

    Returns
    -------
    LinearFit

    Examples
    --------
    >>> import backfit as bf
    >>> bf.lm("y ~ x1 + x2", bf.datasets.hald()).coef.round(3)
    array([52.577,  1.468,  0.662])
    """
    method = LeastSquares(check_choice("cov", cov, _COVARIANCES))
    return LeastSquaresFit._solve(
        *read_linear(model, data, y, weights, offset, missing, threads), method
    )


class LeastSquares(NamedTuple):
    """The settings of `lm`."""

    cov: str = "classical"

    def solve(self, data: LinearData) -> Solution:
        solution = project(data, data.basis.projector())
        if self.cov == "classical":
            return solution
        is_exact = (
            solution.projector.squares(1) * (1 if data.w is None else data.w) > 1 - LEAST_SLACK
        )
        text = (
            f"Row {first_row(is_exact, data.observed.rows.used)} has leverage 1, so its "
            f"residual says nothing of its variance, which cov={self.cov!r} takes to be 0."
        )
        return solution._replace(
            doubts=solution.doubts + (FitWarning(text),) * bool(is_exact.any())
        )


class LeastSquaresFit(LinearFit):
    """A `LinearFit` by least squares."""

    @classmethod
    def _silently(cls, data: LinearData, idle: Points | None) -> Self:
        """With the classical covariance, as a part of another procedure."""
        return cls(LinearState(data, idle, LeastSquares(), LeastSquares().solve(data)))

    @property
    def _title(self) -> str:  # type: ignore[override]
        return "Linear model" + (
            "" if self._has_plain_cov else f" with {self._state.method.cov.upper()} errors"
        )

    @property
    def _has_plain_cov(self) -> bool:
        return bool(self._state.method.cov == "classical")

    @cached_property
    def _cov_root(self) -> Floats:
        kind = self._state.method.cov
        if kind == "classical" or not self.df_err:
            return self._plain_root
        slack = np.where(1 - self._leverage > LEAST_SLACK, 1 - self._leverage, np.inf)
        divisor: Any = {"hc0": 1, "hc1": self.df_err / self.n, "hc2": slack, "hc3": slack**2}[kind]
        return self._operator.noise_root(self._errors**2 / divisor)

    def _quick_coef(self, rows: Ints | None, y: Floats | None, threads: int) -> Floats:
        return replicate_coef(self._data, [], rows, y, threads)

    def _without_each_term(self) -> dict[str, LinearFit]:
        """The model refitted without each term that no interaction contains, by its label."""
        data, model, out = self._data, self._model, dict[str, LinearFit]()
        for j in droppable(model.products):
            labels, products = (
                parts[:j] + parts[j + 1 :] for parts in (model.labels, model.products)
            )
            smaller = model._replace(labels=labels, products=products)  # type: ignore[arg-type]
            own = LinearData(smaller, data.points, data.observed, data.thread_setting)
            out[model.labels[j]] = LeastSquaresFit._silently(own, None)
        return out

    def __repr__(self) -> str:
        return super().__repr__().replace("LeastSquaresFit", "LinearFit", 1)
