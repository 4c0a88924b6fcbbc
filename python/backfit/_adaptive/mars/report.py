"""The tables and the summary of an adaptive spline."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from backfit._adaptive.mars.basis import name_of
from backfit._adaptive.mars.search import charged_gcv
from backfit._data.types import Floats
from backfit._report.summary import Summary
from backfit._report.table import Table

if TYPE_CHECKING:
    from backfit._adaptive.mars.fit import MarsFit


def title_of(fit: MarsFit) -> str:
    task = fit._state.task
    method = f"MARS of degree {task.settings.degree}" if task.settings.pairs else "TURBO"
    return f"{method} for {task.response}"


def _losses(fit: MarsFit, sets: Iterable[list[int]]) -> Floats:
    """The rise in the working sum of squares without each set, over the null deviance."""
    weighted = (fit._matrix(None)[:, 1:] - fit._means) * np.sqrt(fit._working_weights)[:, None]
    r, losses = np.asarray(np.linalg.qr(weighted, mode="r")), []
    for members in sets:
        order = [k for k in range(r.shape[1]) if k not in members] + members
        first = len(order) - len(members)
        corner = np.asarray(np.linalg.qr(r[:, order], mode="r"))[first:, first:]
        losses.append(np.sum((corner @ fit.coef[1:][members]) ** 2))
    return np.asarray(np.array(losses) / (fit.null_deviance or 1))


def groups_table(fit: MarsFit) -> Table:
    rows, w = fit._observed.rows.used, fit._working_weights
    values = fit.predict_terms()[slice(None) if rows is None else rows]
    columns = {
        "group": [fit._group_name(group) for group in fit._groups],
        "terms": [len(members) for members in fit._groups.values()],
        "sd": np.sqrt(w @ values**2 / w.sum()),
        "r2_loss": _losses(fit, fit._groups.values()),
    }
    return Table(columns, "Groups")


def importance_table(fit: MarsFit) -> Table:
    predictors = fit._state.task.predictors
    sets = [
        [k for group, members in fit._groups.items() if j in group for k in members]
        for j in range(len(predictors))
    ]
    losses = _losses(fit, sets)
    shares = losses / (losses.sum() or 1)
    order = np.argsort(-shares.round(10), kind="stable")
    columns = {
        "predictor": [predictors[j].variable.name for j in order],
        "terms": [len(sets[j]) for j in order],
        "r2_loss": losses[order],
        "importance": shares[order],
    }
    return Table(columns, "Importance")


def _scores(fit: MarsFit, sizes: Any, rss: Floats) -> dict[str, Any]:
    total, cost = float(fit._final._weights.sum()), fit._state.task.settings.cost
    return {"terms": sizes + 1, "rss": rss, "gcv": charged_gcv(rss, sizes, fit.n, total, cost)}


def forward_table(fit: MarsFit) -> Table:
    path = fit._state.path
    steps = np.arange(1, path.steps[-1] + 1)
    first, last = np.searchsorted(path.steps, steps), np.searchsorted(path.steps, steps + 1) - 1
    columns = {
        "step": steps,
        "added": [name_of(path.terms[k]) for k in first],
        "mirror": [name_of(path.terms[k]) * int(k > j) for j, k in zip(first, last, strict=True)],
    }
    return Table(columns | _scores(fit, last, path.forward_rss[last]), "Forward search")


def backward_table(fit: MarsFit) -> Table:
    path = fit._state.path
    sizes = np.arange(len(path.terms))[::-1]
    columns = {
        "removed": ["", *(name_of(path.terms[k]) for k in path.removed)],
        **_scores(fit, sizes, path.backward_rss),
        "chosen": sizes == len(path.kept),
    }
    return Table(columns, "Backward deletion")


def summary_of(fit: MarsFit) -> Summary:
    task, path = fit._state.task, fit._state.path
    used = {j for group in fit._groups for j in group}
    facts: dict[str, float | str] = {
        "Rows": fit.n,
        "Terms": f"{len(fit.coef)} of {len(path.terms)}",
        "Predictors": f"{len(used)} of {len(task.predictors)}",
    }
    if task.family.is_least_squares:
        facts |= {"Residual sd": fit.sigma2**0.5, "R-squared": fit.r2}
    else:
        facts |= {"Deviance": fit.deviance, "Deviance explained": fit.r2}
    facts["GCV"] = fit.gcv
    coefficients = {"name": fit.coef_names, "coef": fit.coef, "se": fit.coef_se}
    tables = {
        "coefficients": Table(coefficients, "Coefficients"),
        "groups": fit.groups(),
        "importance": fit.importance(),
    }
    notes = [f"Warning: {doubt}" for doubt in task.observed.doubts]
    notes.append("Standard errors take the basis as given; bootstrap repeats the search.")
    if path.is_capped and task.settings.prune and len(path.kept) >= 0.8 * len(path.removed):
        notes.append("The search reached max_terms and kept most terms. More may fit better.")
    title = f"{title_of(fit)} ({fit.family}, {fit.link} link)"
    return Summary(title + ", with rounded corners" * task.settings.cubic, facts, tables, notes)
