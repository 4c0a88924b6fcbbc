"""Analysis of deviance."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from backfit._data.settings import check_flag
from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail
from backfit._inference.estimate import Estimate
from backfit._inference.fit import Fit
from backfit._inference.moments import difference_df, error_df
from backfit._inference.resampling import Refittable
from backfit._report.table import Table


def anova(*fits: Estimate, two_moment: bool = False) -> Table:
    """Compare nested fits, or test each term of one model by refitting without it.

    The drop in deviance is set against the drop in `df_err`: by chi-square if the dispersion is
    known, and otherwise by F, with the dispersion of the largest model. For smooth terms the test
    is approximate (Hastie and Tibshirani 1990, section 6.8), and for smoothness that the data chose
    it only counts at least 1 df. Prefer the terms' own ``p_effect`` and ``p_nonlinear`` there.

    Where two models have the same random effects, those count as errors: the smaller is refitted
    with the variances of the larger, and the drop includes the penalties of the effects.

    If the largest model is robust, all are refitted under its final weights, and the deviances are
    weighted by those. Lone robust smoothers and running medians are refused.

    Parameters
    ----------
    *fits
        Fits to the same response and rows, each nested in the next or containing it; or one
        fit of `lm` or of an additive model.
    two_moment : bool, default False
        Match both sums of squares to chi-squares in two moments, and not only in the mean
        (section 3.9), which makes the p-value more accurate for smoothers. Beyond 1,000 rows the
        second moments come from seeded probes.

    Returns
    -------
    Table
        Columns ``model``, ``df_err`` and ``deviance``; then, against the row above (for one model,
        against the first row), ``df``, ``deviance_drop``, ``statistic`` and ``p_value``. With
        `two_moment`, also the p-value's ``df_numerator`` and ``df_denominator``.
    """
    check_flag("two_moment", two_moment)
    for fit in fits:
        if isinstance(fit, Refittable) and not isinstance(fit, Estimate):
            raise TypeError(
                f"anova has no test for a {type(fit).__name__}, whose form was found by a search."
            )
        if not isinstance(fit, Estimate):
            raise TypeError(f"anova takes fits as separate arguments, not {type(fit).__name__}.")
        _check_not_median(fit)
        if two_moment and not isinstance(fit, Fit):
            raise ValueError(f"two_moment is for sums of squares, which {fit!r} does not have.")
    chose = [fit._chose_smoothness for fit in fits]
    if len(fits) == 1 and hasattr(fits[0], "_without_each_term"):
        (full,) = _on_common_weights(fits, fits[0])
        others: dict[str, Estimate] = full._without_each_term()
        labels = ["full model", *(f"without {name}" for name in others)]
        pairs = [(other, full, chose[0]) for other in others.values()]
        return _table(labels, [full, *others.values()], pairs, fits[0], two_moment)
    if len(fits) < 2:
        raise ValueError("anova needs two or more fits, or one fit of gam or lm.")
    for number, fit in enumerate(fits[1:], 1):
        _check_comparable(fits[0], fit, number)
    largest = min(fits, key=lambda fit: fit.df_err)
    common = _on_common_weights(fits, largest)
    pairs = [(a, b, any(chose[k : k + 2])) for k, (a, b) in enumerate(itertools.pairwise(common))]
    return _table([fit._label for fit in fits], common, pairs, largest, two_moment)


def _check_not_median(fit: Estimate) -> None:
    for smoother in fit._smoothers:
        if smoother._is_median:
            raise ValueError(
                f"{smoother!r} does not minimize a deviance, so a drop in deviance tests nothing. "
                "Use the p_effect and p_nonlinear of its term in gam, or a robust loess or spline."
            )


def _on_common_weights(fits: tuple[Estimate, ...], largest: Any) -> list[Any]:
    """Outliers rule the raw deviance of a robust fit, and each fit has weights of its own."""
    if not any(fit._is_resistant for fit in fits):
        return list(fits)
    models: list[Any] = [fit for fit in fits if hasattr(fit, "_under_weights_of")]
    if len(models) < len(fits):
        raise ValueError(
            "anova compares robust fits only if all are from gam. Fit a smoother as "
            "gam([term(x, smoother)], ...), or see its p_effect and p_nonlinear. For a "
            "linear model, see the tests in summary()."
        )
    if not largest._is_resistant:
        raise ValueError(
            "Robust fits are compared under the weights of the largest, so that must be robust too."
        )
    return [fit._under_weights_of(largest) for fit in models]


def _check_comparable(first: Estimate, fit: Estimate, number: int) -> None:
    if not np.array_equal(first._outcomes, fit._outcomes):
        problem = "has another response or other rows"
    elif not np.array_equal(first._weights, fit._weights):
        problem = "has other weights"
    elif first._family_name != fit._family_name:
        problem = "has another family or link"
    else:
        return
    raise ValueError(f"Fit {number} {problem} than fit 0, so their deviances cannot be compared.")


def _table(
    labels: list[str],
    fits: list[Estimate],
    pairs: list[tuple[Estimate, Estimate, bool]],
    largest: Estimate,
    two_moment: bool,
) -> Table:
    """Each pair says whether the data chose any of its smoothness. `largest` gives the scale."""
    rows, df_err = [(math.nan,) * 6], largest._scale_df
    if two_moment and 0 < df_err < math.inf:
        df_err = error_df(largest._operator, df_err)
    for before, after, is_chosen in pairs:
        marginal = before._marginal_comparison(after)
        df, drop = marginal or (before.df_err - after.df_err, before._misfit - after._misfit)
        # A term that shrank away leaves a sliver of df, on which any drop would look significant.
        tested = max(abs(df), 1) if is_chosen else abs(df)
        mean_square = math.nan
        if tested > 1e-6:
            mean_square = float(ratio(drop / math.copysign(tested, df), largest.dispersion))
        statistic = mean_square * tested if largest._knows_dispersion else mean_square
        if two_moment and tested > 1e-6 and marginal is None:
            tested = difference_df(before._operator, after._operator, tested)
        rows.append((df, drop, statistic, f_tail(mean_square, tested, df_err), tested, df_err))
    names = ["df", "deviance_drop", "statistic", "p_value"]
    names += ["df_numerator", "df_denominator"] * two_moment
    columns = {
        "model": labels,
        "df_err": [fit.df_err for fit in fits],
        "deviance": [fit.deviance for fit in fits],
        **dict(zip(names, np.array(rows).T, strict=False)),
    }
    test = "chi-square" if largest._knows_dispersion else "F"
    return Table(columns, f"Analysis of deviance ({test} tests)")
