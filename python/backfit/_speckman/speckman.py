"""Speckman's estimator of a model with one smooth term beside parametric ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from backfit._data.settings import check_choice
from backfit._data.terms import Term
from backfit._data.warnings import announce
from backfit._gam.gam import gam
from backfit._speckman.fit import SpeckmanFit
from backfit._speckman.solve import solve_speckman


def speckman(
    model: str | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    missing: str = "raise",
    select: str = "reml",
    exact: bool = False,
    progress: bool = False,
    threads: int | None = None,
) -> SpeckmanFit:
    """Fit a semiparametric model by regressing residuals from the smoother on each other.

    With S the smoother and X the parametric columns, the coefficients are those of ``(I - S) y`` on
    ``(I - S) X``, and the curve is ``S (y - X coef)`` (Speckman 1988). When X depends on the smooth
    term's predictor, they are less biased than those of `gam`, which backfits.

    Parameters
    ----------
    model : str or list of terms
        As in `gam`, with an intercept and exactly one plain `s`, `lo` or `term`, which must be
        linear in y. Automatic smoothness is that which `gam` chooses.
    data, y, weights, select, exact, progress, threads
        As in `gam`.
    missing : {"raise", "drop"}, default "raise"
        "drop" leaves out incomplete rows with a warning.

    Returns
    -------
    SpeckmanFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.speckman("log(cpeptide) ~ base_deficit + s(age, df=3)", bf.datasets.diabetes())
    >>> fit.coef_names
    ['Intercept', 'base_deficit']
    """
    check_choice("missing", missing, ("raise", "drop"))
    settings: dict[str, Any] = {"exact": exact, "progress": progress, "threads": threads}
    backfitted = gam(model, data, y, weights=weights, missing=missing, select=select, **settings)
    state = solve_speckman(backfitted)
    announce(state.curve._observed.doubts)
    return SpeckmanFit(state)
