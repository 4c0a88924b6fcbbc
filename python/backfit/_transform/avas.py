"""Additivity and variance stabilization: the function and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from backfit._data.settings import check_count, check_number
from backfit._data.terms import Term
from backfit._data.types import Floats, read_only
from backfit._report.table import Table
from backfit._smoothers.base import Smoother, check_smoother
from backfit._transform.fit import TransformFit
from backfit._transform.stabilization import Avas
from backfit._transform.task import read_task


def avas(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    frequency: bool = False,
    missing: str = "raise",
    smoother: Smoother | None = None,
    iterations: int | None = None,
    max_iterations: int = 50,
    tolerance: float | None = None,
    select: str = "reml",
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> AvasFit:
    """Find a rising transformation of the response whose additive model has a constant variance.

    It has mean 0 and variance 1.

    Parameters
    ----------
    model, data, y
        As in `gam`. The model needs its intercept, and takes no offset.
    weights : array_like or str, optional
        Precisions of the transformed response. A row of weight 0 is left out, but still gets a
        fitted value.
    frequency : bool, default False
        Take the weights as counts of identical rows instead.
    smoother : Smoother, optional
        For the log squared residuals against the fit. By default ``Spline(df=4)``.
    iterations : int, optional
        Update the transformation exactly this often, in place of the stopping rule.
    max_iterations : int, default 50
        The most updates under the stopping rule.
    tolerance : float, optional
        Stop when two updates in a row each change the residual mean square by at most this share;
        by default 0.001 + 4 / n.
    missing, select, exact, progress, threads
        As in `gam`.

    Returns
    -------
    AvasFit

    Warns
    -----
    FitWarning
        If the updates reach `max_iterations`, and as `gam` does.

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.diabetes()
    >>> fit = bf.avas("cpeptide ~ s(age) + s(base_deficit)", data, iterations=3)
    >>> fit.iterations
    3
    """
    procedure = Avas(
        None if smoother is None else check_smoother(smoother),
        None if iterations is None else check_count("iterations", iterations, 0, 10**6),
        check_count("max_iterations", max_iterations, 1),
        None if tolerance is None else check_number("tolerance", tolerance, 0, bounds="()"),
    )
    task = read_task(
        model,
        data,
        y,
        weights,
        frequency=frequency,
        missing=missing,
        select=select,
        exact=exact,
        threads=threads,
    )
    if not task.terms:
        raise ValueError("AVAS needs at least one term.")
    return AvasFit._of(task, procedure, progress)


class AvasFit(TransformFit):
    """The result of `avas`."""

    @property
    def iterations(self) -> int:
        """The number of updates of the transformation. An exact fit ends them early."""
        return len(self.mean_squares) - 1

    @property
    def mean_squares(self) -> Floats:
        """The mean squared residual at the start, and after each update."""
        return read_only(self._state.outcome.figures["mean_squares"])

    def _description(self) -> tuple[str, str, dict[str, float | str], dict[str, Table]]:
        return "AVAS", "chosen to stabilize the variance", {"Updates": self.iterations}, {}
