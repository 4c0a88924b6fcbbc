"""The function that mixes a linear model with a smoother."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from backfit._data.settings import thread_count
from backfit._data.terms import Term
from backfit._data.warnings import announce
from backfit._hatlink.fit import HatlinkFit
from backfit._hatlink.linked import LinkState
from backfit._hatlink.procedure import link
from backfit._hatlink.regressors import read_with_regressors
from backfit._hatlink.settings import Rules1987, check_settings
from backfit._linear.model import learn_linear
from backfit._smoothers.base import Smoother


def hatlink(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    smoother: Smoother | None = None,
    mix: str | float = "cp3",
    form: str = "direct",
    regressors: Any = None,
    df_bounds: tuple[float, float] | None = None,
    joint: bool = False,
    rules: Rules1987 | None = None,
    exact: bool = False,
    threads: int | None = None,
) -> HatlinkFit:
    """Mix a linear model with a smoother, as far as the data call for it (Einsporn 1987).

    With P least squares and S the smoother, the hat matrix is ``(1 - mix) P + mix S``. The
    smoothness is chosen first, and then the mix.

    Parameters
    ----------
    model, data, y, weights, offset, missing
        As in `lm`.
    smoother : Smoother, optional
        Any that is linear in y. By default ``Kernel(select="press_star")``, or in the residual form
        ``Kernel(degree=1, select="press_star2")``. ``Kernel(df=6)`` fixes the df.
    mix : float or {"cp3", "press", "press_star", "cp1", "cp2", "cp4"}, default "cp3"
        The share of the smoother, from 0 to 1, or the criterion that chooses it. Cp3 and PRESS*
        suit a model that is trusted; PRESS, Cp1 and Cp4 a crude one.
    form : {"direct", "residual"}, default "direct"
        "residual" adds a share of the smoothed residuals: ``P + mix S (I - P)``.
    regressors : list of columns or str, optional
        What to smooth on, such as ``["x"]`` or ``"log(x) + z"``. By default the columns of the data
        that the model reads, before any transformation. A factor enters as indicators.
    df_bounds : pair of float, optional
        If the smoother's df comes out beyond these, it is moved to the nearer one.
    joint : bool, default False
        Choose the smoothness too by the criterion of the mix: "cp3", "press" or "press_star".
    rules : Rules1987, optional
        Only to match the tables of the dissertation.
    exact, threads
        As in `smooth`.

    Returns
    -------
    HatlinkFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.hatlink("strength ~ poly(hardwood, 2)", bf.datasets.hardwood())
    >>> round(fit.mix, 2), round(fit.df, 1)
    (0.63, 5.4)
    """
    settings = check_settings(smoother, mix, form, df_bounds, joint, exact)
    thread_count(threads)
    sample, own = read_with_regressors(model, data, y, weights, offset, missing, regressors)
    settings = settings.under(rules, sample.rows, sample.points.size)
    found = link(learn_linear(sample, threads), own, settings)
    announce(found.doubts)
    return HatlinkFit(LinkState(found, sample.idle))
