"""Narula's predictors, which trade bias for variance by the mean square error criterion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from backfit._data.settings import check_choice, check_count, check_flag, check_number
from backfit._data.terms import Term
from backfit._data.warnings import announce
from backfit._linear.candidates import Rules
from backfit._linear.min_mse_fit import MinMseFit
from backfit._linear.model import read_linear

_RIDGES = (0, 0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.2, 0.3, 0.4, 0.5)
_MOST_SUBSETS = 2**16


def min_mse(
    model: str | Term | Sequence[Term | str | int],
    data: Any,
    y: Any = None,
    *,
    subset: bool = False,
    shrink: bool = False,
    ridge: bool = False,
    predictors: str = "fixed",
    target: str = "point",
    sizes: Any = None,
    lams: Any = None,
    raw_ridge: bool = False,
    weights: Any = None,
    offset: Any = None,
    missing: str = "raise",
    threads: int | None = None,
) -> MinMseFit:
    """Predict with the variant of least squares whose estimated mean square error is least.

    The full model is taken as true, and its estimates stand in for the truth (Narula 1971). The
    error of that is not allowed for, so a gain over least squares is not guaranteed: compare `cv`.

    Parameters
    ----------
    model, data, y, weights, offset, missing, threads
        As in `lm`. The model needs an intercept, which is never shrunk.
    subset : bool, default False
        Try each subset of the columns, up to 65,536 of them.
    shrink : bool, default False
        Multiply the prediction's distance from the mean by the best factor.
    ridge : bool, default False
        Try each of the ridge constants `lams`.
    predictors : {"fixed", "random"}, default "fixed"
        "random" takes the predictors and y as jointly normal. It has no ridge.
    target : {"point", "set", "average"}, default "point"
        Choose anew for each point; once for all the points of a call; or once for good, on average
        over the data or, for random predictors, over their distribution.
    sizes : int or list of int, optional
        The sizes of the subsets; by default all from 1.
    lams : array_like, optional
        By default twelve from 0 to 0.5, on the scale of `ridge`.
    raw_ridge : bool, default False
        Apply the ridge's matrix to the slopes in the data's units, as Narula's tables do. The
        result then depends on those units.

    Returns
    -------
    MinMseFit

    Examples
    --------
    >>> import backfit as bf
    >>> fit = bf.min_mse("y ~ x1 + x2 + x3 + x4", bf.datasets.hald(), shrink=True)
    >>> round(fit.press, 1), round(fit.full.press, 1)
    (106.6, 110.3)
    """
    flags = {"subset": subset, "shrink": shrink, "ridge": ridge, "raw_ridge": raw_ridge}
    for name, flag in flags.items():
        check_flag(name, flag)
    is_random = check_choice("predictors", predictors, ("fixed", "random")) == "random"
    check_choice("target", target, ("point", "set", "average"))
    if is_random and ridge:
        raise ValueError('There is no ridge predictor for predictors="random".')
    if (sizes is not None and not subset) or ((lams is not None or raw_ridge) and not ridge):
        raise ValueError("sizes goes with subset=True, and lams and raw_ridge with ridge=True.")
    own, idle = read_linear(model, data, y, weights, offset, missing, threads)
    count = len(own.model.centres) - 1
    if not own.model.has_intercept or count == 0:
        raise ValueError("The model needs an intercept and at least one other column.")
    sizes = (
        [count]
        if not subset
        else range(1, count + 1)
        if sizes is None
        else np.ravel(sizes).tolist()
    )
    lams = [0] if not ridge else _RIDGES if lams is None else np.ravel(lams).tolist()
    rules = Rules(
        tuple(sorted({check_count("sizes", size, 1, count) for size in sizes})),
        tuple(sorted({check_number("lams", lam, 0) for lam in lams})),
        shrink,
        is_random,
        raw_ridge,
    )
    if not (rules.sizes and rules.ridges):
        raise ValueError("sizes and lams must not be empty.")
    if (total := sum(math.comb(count, size) for size in rules.sizes)) > _MOST_SUBSETS:
        raise ValueError(
            f"There are {total:,} subsets, and the limit is {_MOST_SUBSETS:,}. "
            "Give sizes=, or use best_subsets."
        )
    fit = MinMseFit._solve(own, idle, rules, target)
    announce(fit._observed.doubts)
    return fit
