"""The summary of a fitted additive model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from backfit._inference.criteria import ratio
from backfit._inference.distributions import f_tail
from backfit._report.summary import Summary
from backfit._report.table import Table

if TYPE_CHECKING:
    from backfit._additive.fit import GamFit


def summarize(fit: GamFit) -> Summary:
    """Figures for the whole fit, then the terms, then the parametric coefficients."""
    facts: dict[str, float | str] = {
        "Rows": fit.n,
        "df": float(fit.df),
        "df for error": float(fit.df_err),
        "Dispersion" + (" (known)" if fit._knows_dispersion else ""): float(fit.dispersion),
        "Deviance": fit.deviance,
        "Null deviance": fit.null_deviance,
        "Deviance explained": "undefined" if np.isnan(fit.r2) else f"{fit.r2:.1%}",
        "AIC": "undefined" if np.isnan(fit.aic) else f"{fit.aic:.2f}",
    }
    columns = {
        key: [getattr(term, key) for term in fit.terms]
        for key in ("df", "p_effect", "p_nonlinear", "concurvity")
    }
    terms = Table({"term": [term.name for term in fit.terms], **columns}, "Terms")
    shape = "" if fit.shape is None else f" with shape {fit.shape:.4g}"
    title = f"Additive model: {fit._label}\nFamily {fit.family}{shape}, link {fit.link}"
    if fit._chose_smoothness:
        title += f", smoothness chosen by {fit._state.problem.select.upper()}"
    return Summary(title, facts, {"terms": terms, "coefficients": _coefficients(fit)}, fit._notes())


def _coefficients(fit: GamFit) -> Table:
    estimate, se = fit.coef, fit.coef_se
    statistic = ratio(estimate, se)
    columns = {
        "name": fit.coef_names,
        "estimate": estimate,
        "se": se,
        "statistic": statistic,
        "p_value": [f_tail(value * value, 1, fit._scale_df) for value in statistic.tolist()],
    }
    title = "Coefficients" + (
        " (of a smooth term: its linear part)" if fit._state.solution.curves else ""
    )
    return Table(columns, title)
