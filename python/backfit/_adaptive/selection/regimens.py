"""The ordered forms that each term of a stepwise search can take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from backfit._adaptive.selection.task import candidate_names, find_candidate
from backfit._additive import FUNCTIONS, ModelTerm, Problem, build_terms
from backfit._data.columns import Numbers
from backfit._data.frames import Frame
from backfit._data.sample import read_model
from backfit._data.terms import Term
from backfit._data.variables import Points
from backfit._smoothers.sites import distinct_up_to

Forms = list[Term | None]
Position = tuple[int, ...]  # the place of each term in its regimen
STARTS = ("null", "linear", "full")
_CURVES = ("s", "lo", "term", "poly", "bs", "ns")


class Regimen(NamedTuple):
    """The forms of one candidate, where None is absence."""

    name: str
    forms: tuple[ModelTerm | None, ...]
    margins: tuple[int, ...]  # of an interaction: the candidates that it needs in the model

    def label(self, place: int) -> str:
        form = self.forms[place]
        return "(absent)" if form is None else form.label


def terms_at(regimens: Sequence[Regimen], position: Position) -> tuple[ModelTerm, ...]:
    """The terms of one model."""
    forms = (regimen.forms[k] for regimen, k in zip(regimens, position, strict=True))
    return tuple(form for form in forms if form is not None)


def lacking_margin(regimens: Sequence[Regimen], position: Position) -> str | None:
    """Words for an interaction that is in the model without one of its parts, if any is."""
    for regimen, k in zip(regimens, position, strict=True):
        for j in regimen.margins if regimen.forms[k] is not None else ():
            if regimens[j].forms[position[j]] is None:
                return f"{regimen.name} without {regimens[j].name}"
    return None


def read_regimens(regimens: Any, data: Any) -> dict[Any, Forms]:
    """Check the user's lists, and read the text in them."""
    if regimens is None:
        return {}
    if not isinstance(regimens, Mapping):
        raise TypeError("regimens must be a dict from the name of a term to a list of its forms.")
    frame, found = Frame(data), {}
    for key, forms in regimens.items():
        if not isinstance(forms, list | tuple) or not forms:
            raise TypeError(
                f"The regimen of {key!r} must be a list of terms, with None for absent."
            )
        found[key] = [None if form is None else _read_form(form, frame) for form in forms]
    return found


def _read_form(form: Any, frame: Frame) -> Term:
    is_formula = isinstance(form, str) and form not in frame.names
    response, terms, _ = read_model(form if is_formula else [form], frame, [], FUNCTIONS)
    if response is not None or len(terms) != 1 or terms[0].kind == "offset":
        raise ValueError(f"Each form in a regimen is one term or None, but {form!r} is not.")
    return terms[0]


def is_open(spec: Term, points: Points) -> bool:
    """Whether the term is a numeric predictor that leaves its form to the search."""
    if spec.kind == "s":
        return not spec.settings
    column = points.columns[spec.variables[0]] if spec.kind == "column" else None
    return isinstance(column, Numbers) and column.kind != "boolean"


def most_df(spec: Term, points: Points, wanted: float) -> float:
    """No more than the distinct values of the term's predictor allow."""
    return min(wanted, distinct_up_to(points.numbers(spec.variables[0]), int(wanted) + 2) - 1)


def _default_forms(spec: Term, points: Points, dfs: Sequence[float]) -> Forms:
    line = Term("linear", spec.variables[:1])
    if is_open(spec, points):
        most = most_df(spec, points, max(dfs))
        own = sorted({float(min(df, most)) for df in dfs})
        return [None, line, *(Term("s", spec.variables, {"df": df}) for df in own if df > 1)]
    is_free = not {"cyclic", "monotone"} & set(spec.settings)  # A line might break the constraint.
    has_line = spec.kind in _CURVES and len(spec.reads()) == 1 and is_free
    return [None, line, spec] if has_line else [None, spec]


def all_forms(
    specs: Sequence[Term],
    points: Points,
    given: dict[Any, Forms],
    dfs: Sequence[float],
    forced: set[int],
) -> list[Forms]:
    """The regimen of each term of the model."""
    own = {find_candidate("regimens", key, specs): forms for key, forms in given.items()}
    found = [own.get(j) or _default_forms(spec, points, dfs) for j, spec in enumerate(specs)]
    for form in (form for forms in found for form in forms if form is not None):
        df = form.settings.get("df", 1) if form.kind == "s" else 1
        if df > 1 and (most := most_df(form, points, df)) < df:
            raise ValueError(f"{form.label} can have at most {most:g} df on its distinct values.")
    for j in forced:
        found[j] = [form for form in found[j] if form is not None]
        if not found[j]:
            raise ValueError(f"{specs[j].label} is forced, but its regimen holds no term.")
    return found


def learn_regimens(
    specs: Sequence[Term], forms: list[Forms], problem: Problem
) -> tuple[Regimen, ...]:
    """All forms learn their coding together, so an interaction leaves out its margins."""
    flat = tuple(form for own in forms for form in own if form is not None)
    learned = iter(build_terms(flat, problem, False))
    reads = [set(spec.reads()) for spec in specs]
    return tuple(
        Regimen(
            name,
            tuple(None if form is None else next(learned) for form in forms[j]),
            tuple(k for k, other in enumerate(reads) if specs[j].parts and other < reads[j]),
        )
        for j, name in enumerate(candidate_names(specs))
    )


def start_position(start: Any, forms: list[Forms], names: list[str], data: Any) -> Position:
    """From a word, a formula or a list of terms."""
    if isinstance(start, str) and start in STARTS:
        present = [[k for k, form in enumerate(own) if form is not None] or [0] for own in forms]
        if start == "null":
            return tuple(own.index(None) if None in own else 0 for own in forms)
        return tuple(places[-1 if start == "full" else 0] for places in present)
    if not isinstance(start, str | Term | list | tuple):
        raise TypeError(f"start must be one of {STARTS}, a formula or a list, not {start!r}.")
    frame, position = Frame(data), dict[int, int]()
    for term in read_model(start, frame, [], FUNCTIONS).terms:
        if term.kind == "offset":
            continue
        places = [
            (j, k)
            for j, own in enumerate(forms)
            for k, form in enumerate(own)
            if form is not None and _is_same(term, form)
        ]
        if not places:
            raise ValueError(
                f"start has {term.label}, which is in no regimen. Give forms that the search can "
                f"take, or one of {STARTS}."
            )
        j, k = places[0]
        if position.setdefault(j, k) != k:
            raise ValueError(f"start has two forms of {names[j]}.")
    absent = start_position("null", forms, names, data)
    return tuple(position.get(j, k) for j, k in enumerate(absent))


def _is_same(a: Term, b: Term) -> bool:
    kinds = {a.kind, b.kind}
    return (
        (len(kinds) == 1 or kinds in ({"column", "linear"}, {"column", "factor"}))
        and set(a.reads()) == set(b.reads())
        and a.settings == b.settings
        and len(a.parts) == len(b.parts)
        and all(any(_is_same(p, q) for q in b.parts) for p in a.parts)
    )
