"""Local likelihood: a small generalized linear model around each point."""

from __future__ import annotations

from typing import Any

from backfit._data.columns import Numbers
from backfit._data.convert import to_column
from backfit._data.settings import check_flag
from backfit._data.warnings import announce
from backfit._families.distribution import resolve_family
from backfit._families.links import Link
from backfit._families.negative_binomial import NegativeBinomial
from backfit._families.quasi import Family
from backfit._families.response import response_values
from backfit._families.tweedie import Tweedie
from backfit._local_likelihood.fit import LocalLikelihoodFit
from backfit._local_likelihood.solve import solve_locally
from backfit._smoothers.kernel import Kernel
from backfit._smoothers.loess import Loess
from backfit._smoothers.scatterplot import Columns, read_scatterplot


def local_likelihood(
    x: Any,
    y: Any,
    smoother: Loess | Kernel | None = None,
    *,
    family: str | Family | NegativeBinomial | Tweedie = "gaussian",
    link: str | Link | None = None,
    weights: Any = None,
    missing: str = "raise",
    exact: bool = False,
    threads: int | None = None,
) -> LocalLikelihoodFit:
    """Fit a polynomial GLM in a window around each point (Tibshirani and Hastie 1987).

    Parameters
    ----------
    x : array_like
        One or several predictors, as in `smooth`.
    y : array_like
        The response, as in `gam`. For rates, give the counts over their exposures, and those as
        `weights`.
    smoother : Loess or Kernel, optional
        The windows and the degree; by default ``Loess()``. Its criteria use the deviance; with a
        known dispersion the default is "cp", which is AIC. `df` refers to the plain smoother.
    family, link, weights
        As in `gam`. A negative binomial needs its shape.
    missing, exact, threads
        As in `smooth`.

    Returns
    -------
    LocalLikelihoodFit

    Warns
    -----
    SeparationWarning
        If the likelihood in some window has no maximum, as when it holds only zeros.

    Examples
    --------
    >>> import backfit as bf
    >>> data = bf.datasets.kyphosis()
    >>> x, y = data["age"], data["kyphosis"]
    >>> fit = bf.local_likelihood(x, y, bf.Loess(span=0.7), family="binomial")
    >>> fit.predict([100]).round(3)
    array([0.326])
    """
    distribution = resolve_family(family, link)
    if distribution.estimates_shape:
        raise ValueError("Give the shape of the negative binomial: bf.NegativeBinomial(shape=2).")
    smoother = _check_windows(Loess() if smoother is None else smoother)
    column = to_column(y, "y")
    response = Numbers(response_values(column, distribution.levels_of(column, "y"), "y", None))
    name = getattr(y, "name", None)
    plot = read_scatterplot(
        Columns.read(x, "x"),
        response,
        "y",
        name if isinstance(name, str) and name else "y",
        weights,
        missing,
    )
    distribution.check_response(plot.observed.y, "y", plot.observed.rows.used)
    smoother._check_predictors(plot.x, repr(smoother))
    state = solve_locally(plot, smoother, distribution, check_flag("exact", exact), threads)
    announce(state.observed.doubts)
    return LocalLikelihoodFit(state)


def _check_windows(smoother: object) -> Loess | Kernel:
    if not isinstance(smoother, Loess | Kernel):
        raise TypeError(f"smoother must be a Loess or a Kernel, not {smoother!r}.")
    is_signed = isinstance(smoother, Kernel) and smoother.kernel == "minimum_variance"
    if smoother.robust or smoother._is_by_spacing or is_signed:
        raise ValueError(
            f"A likelihood needs plain kernel weights that are not negative, which {smoother!r} "
            "does not give."
        )
    return smoother
