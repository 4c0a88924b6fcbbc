"""The summary of a fitted additive model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from backfit._inference.contrasts import coefficient_table
from backfit._report.summary import Summary
from backfit._report.table import Table, format_number

if TYPE_CHECKING:
    from backfit._gam.additive_fit import AdditiveFit
    from backfit._gam.fit import GamFit


def summarize(fit: GamFit) -> Summary:
    """Figures for the whole fit, then the terms, then the parametric coefficients."""
    shape = "" if fit.shape is None else f" with shape {fit.shape:.4g}"
    title = f"Additive model: {fit._label}\nFamily {fit.family}{shape}, link {fit.link}"
    if fit.link_estimate is not None:
        p = format_number(fit.link_estimate.p_value, True)
        title += f" (estimated; against {fit.link_estimate.reference}, p: {p})"
    return summary_with_terms(fit, title, fit._facts())


def summary_with_terms(fit: AdditiveFit, title: str, facts: dict[str, float | str]) -> Summary:
    """For any additive fit that has coefficients."""
    columns = {
        key: [getattr(term, key) for term in fit.terms]
        for key in ("df", "p_effect", "p_nonlinear", "concurvity")
    }
    terms = Table({"term": [term.name for term in fit.terms], **columns}, "Terms")
    automatic = (term.smoother for term in fit._state.terms if term.is_automatic)
    if any(own is None or not own._sizes_itself for own in automatic):
        title += f", smoothness chosen by {fit._state.problem.select.upper()}"
    return Summary(title, facts, {"terms": terms, "coefficients": _coefficients(fit)}, fit._notes())


def _coefficients(fit: Any) -> Table:
    title = "Coefficients" + " (of a smooth term: its linear part)" * bool(fit._smoothers)
    return coefficient_table(fit.coef_names, fit.coef, fit.coef_se, fit._scale_df, title)
