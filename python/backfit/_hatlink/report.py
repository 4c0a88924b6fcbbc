"""The summary and the panels of a mixed fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from backfit._data.columns import Numbers
from backfit._data.encoders import Identity
from backfit._data.queries import Query
from backfit._data.rows import RowMap
from backfit._data.sample import columns_of
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable, evaluate
from backfit._hatlink.lack_of_fit import f_star
from backfit._inference.criteria import criterion_label
from backfit._report.panels import Band, Cloud, CurvePanel, grid_over
from backfit._report.summary import Summary
from backfit._report.table import Table, format_number
from backfit._smoothers.base import EXACT_ROWS

if TYPE_CHECKING:
    from backfit._hatlink.fit import HatlinkFit

_SIZE = 0.05  # of the test behind the verdict
_CLEARLY = (1e-6, 0.2)  # Beyond these p-values the F law will do.
_SIMULATED_ROWS = 2000


def _three_fits(fit: HatlinkFit) -> dict[str, HatlinkFit]:
    full = "parametric + smooth" if fit._link.parts.is_residual else "smooth"
    return {"parametric": fit._at_mix(0.0), full: fit._at_mix(1.0), "mixed": fit}


def summary_of(fit: HatlinkFit, runs: int | None, seed: int | None) -> Summary:
    """The verdict stands under the title."""
    rough = f_star(fit._link).counted_in_full().p_value
    is_clear = not _CLEARLY[0] < rough < _CLEARLY[1]
    if runs is None:
        runs = 199 if fit.n <= EXACT_ROWS else 0 if is_clear or fit.n > _SIMULATED_ROWS else 99
    tests = fit.lack_of_fit(runs=runs, seed=seed, threads=fit._data.thread_setting)
    verdict, is_rejected = _verdict(tests, runs, rough, is_clear)
    if fit._link.settings.mix == 0:
        verdict, is_rejected = "With mix=0 the model is not tested.", False
    fits = _three_fits(fit)
    figures = ("df", "rss", "dispersion", "r2", "adj_r2", "press")
    columns = {name: [getattr(one, name) for one in fits.values()] for name in figures}
    tables = {"misfit": fit.misfit()} if is_rejected else {}
    tables |= {"tests": tests, "fits": Table({"fit": list(fits), **columns}, "Fits")}
    settings, names = fit._link.settings, ", ".join(fit._link.regressors.names) or "nothing"
    is_chosen = settings.smoother._is_automatic and not settings.is_joint
    facts: dict[str, float | str] = {
        "Rows": fit.n,
        "Mix": fit.mix,
        "Mix chosen by": criterion_label(settings.mix) if isinstance(settings.mix, str) else "hand",
        "Residual sd": math.sqrt(fit.dispersion),
        "Overall F": fit.f_statistic,
    }
    if is_chosen or settings.is_joint:
        name = str(settings.mix) if settings.is_joint else settings.smoother._select
        facts["Smoothness chosen by"] = criterion_label(name)
    target = "the residuals" if settings.is_residual else fit._data.model.response
    title = f"HATLINK: {fit._data.model.formula}\n{fit.smoother!r} of {target} on {names}"
    return Summary(f"{title}\n\n{verdict}", facts, tables, fit._notes())


def _verdict(tests: Table, runs: int, rough: float, is_clear: bool) -> tuple[str, bool]:
    """`rough` is the p-value of F* by the F law, on at least 1 df."""
    p = float(tests["p_simulated"][0]) if runs else rough
    if math.isnan(p) or not tests["df_err"][0] > 1e-9:
        return "No degrees of freedom are left to judge the model by.", False
    if runs and 1 / (runs + 1) > _SIZE:
        return f"{runs} runs are too few to judge the model by: it takes 19.", False
    basis = f"from {runs} simulations" if runs else "by a rough F law"
    evidence = f"(F*: p = {format_number(p, True)} {basis})".replace("= <", "< ")
    if not (runs or is_clear):
        return f"The model may not be adequate {evidence}. Pass runs=199 to decide.", True
    if p <= _SIZE:
        return f"The model is not adequate {evidence}.", True
    if tests["test"][-1] == "pure error" and tests["p_value"][-1] <= _SIZE:
        return f"The smoother finds no lack of fit {evidence},\nbut the replicates do.", True
    return f"No lack of fit was found {evidence}.", False


def panels_of(fit: HatlinkFit, level: float | None, points: bool) -> list[CurvePanel]:
    """The fits along each numeric regressor, then the criterion."""
    regressors, fits = fit._link.regressors, _three_fits(fit)
    read = columns_of(encoder.variable for encoder in regressors.encoders)
    numeric = [e.variable for e in regressors.raw if isinstance(e, Identity)]
    centre = _central_row([fit._data.points.numbers(variable) for variable in numeric])
    panels = [_slice(fits, v, centre, level, points) for v in numeric if v.name in read]
    if not panels:
        ends, cloud = (
            np.array([fit._fitted.min(), fit._fitted.max()]),
            Cloud(fit._fitted, fit._observed.y),
        )
        panels = [
            CurvePanel("mixed fit", fit._data.model.response, [Band(ends, ends, None)], cloud, None)
        ]
    mix, curve = fit._link.settings.mix, fit.criterion_curve()
    name = mix if isinstance(mix, str) else "cp3"
    values, own = curve[name], np.array([fit.mix])
    if np.isfinite(values).all():
        mark = Cloud(own, fit._mixing.value(name, own))
        panels.append(
            CurvePanel("mix", criterion_label(name), [Band(curve["mix"], values, None)], mark, own)
        )
    return panels


def _central_row(columns: list[Floats]) -> int:
    return int(np.argmin(sum(((x - np.median(x)) / (x.std() or 1)) ** 2 for x in columns)))


def _slice(
    fits: dict[str, HatlinkFit], variable: Variable, centre: int, level: float | None, points: bool
) -> CurvePanel:
    fit = fits["mixed"]
    data, reader = fit._data.points, fit._reader
    own, x = data.columns[variable], data.numbers(variable)
    assert isinstance(own, Numbers)

    def along(values: Floats) -> Points:
        held = np.full(len(values), centre)
        columns = {
            e.variable.name: data.columns[e.variable].take(held) for e in fit._link.regressors.raw
        }
        columns[variable.name] = Numbers(values, own.kind)
        variables = {encoder.variable for encoder in fit._encoders}
        return evaluate(variables, columns, len(values), None, reader.memory, strict=False)

    grid = np.unique(x) if own.kind == "boolean" else grid_over(x, fit._link.parts.df(1))
    query, bands = Query(RowMap(len(grid)), along(grid), None), []
    for label, one in fits.items():
        mean = one._mean(query)
        limits = None if level is None else one._limits(mean, one._variance(query, None), level)
        bands.append(Band(grid, mean, limits, label))
    cloud = Cloud(x, np.interp(x, grid, bands[-1].centre) + fit._errors) if points else None
    name = fit._data.model.response + " less its offset" * bool(reader.offsets)
    return CurvePanel(variable.name, name, bands, cloud, None if points else x, own.kind == "date")
