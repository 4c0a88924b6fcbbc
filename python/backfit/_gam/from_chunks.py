"""From a source of chunks to a fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from backfit._additive import (
    FUNCTIONS,
    Layout,
    Problem,
    Progress,
    RowsInChunks,
    check_terms,
    find_doubts,
    fit_model,
    is_plain_spline,
    set_up_model,
    smoother_of,
)
from backfit._data.frames import Frame
from backfit._data.sample import read_model
from backfit._data.sources import Source
from backfit._data.terms import Term
from backfit._gam.additive_fit import GamState
from backfit._gam.rowless import (
    RowlessGamFit,
    RowlessState,
    emptied_problem,
    emptied_solution,
    no_observations,
)
from backfit._gam.totals import collect_totals


def fit_chunks(
    given: Any, source: Source, settings: Problem, missing: str, shrink: bool, progress: Progress
) -> RowlessGamFit:
    """`settings` is a problem with no rows."""
    heading = Frame(source.heading())
    named = [heading.resolve(name) for name in source.names]
    model = read_model(given, heading, named, FUNCTIONS)
    specs = tuple(term for term in model.terms if term.kind != "offset")
    check_terms(specs, model.has_intercept, settings)
    for what, way_out in (*_unfit_settings(settings, missing), *_unfit_terms(specs)):
        raise ValueError(
            f"{what} needs all the rows in memory, but data comes in chunks. {way_out}, or load "
            "the data first."
        )
    chunks = RowsInChunks(source, model, heading, named, settings, missing, progress)
    problem = chunks.problem
    terms = set_up_model(specs, problem, shrink).terms
    solution = emptied_solution(fit_model(Layout(problem, terms), None, chunks))
    layout = Layout(emptied_problem(problem), terms)
    totals, sums = collect_totals(chunks.total, layout, solution, chunks.rows, float(problem.y[0]))
    totals = totals._replace(null_deviance=_null_deviance(chunks, totals.null_deviance))
    solution = solution._replace(sums=sums)
    observed = no_observations((*chunks.doubts, *find_doubts(layout, solution, totals.at_edge)))
    rest = chunks.reader, None, chunks.response
    return RowlessGamFit(
        RowlessState(GamState(observed, layout.problem, terms, solution, *rest), totals)
    )


def _unfit_settings(settings: Problem, missing: str) -> Iterator[tuple[str, str]]:
    if settings.taper is not None:
        yield "robust=True", "Leave it out"
    if settings.is_exact:
        yield "exact=True", "Leave it out"
    if settings.df_rule != "final":
        yield 'df_rule="marginal"', "Leave it out"
    if settings.free_link is not None:
        yield "An estimated link", "Fix the link"
    if settings.family.estimates_shape:
        yield "An estimated shape", "Give it, as in bf.NegativeBinomial(shape=2)"
    if missing == "mean":
        yield 'missing="mean"', 'Use missing="drop"'


def _unfit_terms(specs: tuple[Term, ...]) -> Iterator[tuple[str, str]]:
    for spec in specs:
        yield from _unfit_terms(spec.parts)
        own = spec.settings
        if spec.kind in ("term", "lo") and not is_plain_spline(smoother_of(spec)):
            yield spec.label, "Use s() or te()"
        if spec.kind == "poly" and not own.get("raw"):
            yield spec.label, "Pass raw=True"
        has_knots = isinstance(own.get("knots"), list | tuple) or own.get("spacing") == "even"
        if spec.kind in ("bs", "ns") and not has_knots:
            yield spec.label, 'Give it a list of knots or spacing="even"'


def _null_deviance(chunks: RowsInChunks, without_offset: float) -> float:
    problem = chunks.problem
    if problem.offset is None:
        return 0.0 if problem.y.min() == problem.y.max() else without_offset
    null = problem._replace(has_intercept=True)
    return fit_model(Layout(null, ()), None, chunks.under(null)).deviance
