"""The one way in for a model's data, at fitting and at prediction."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from backfit._data.columns import Column, Numbers, as_quantities, check_same_kind
from backfit._data.expressions import Memory
from backfit._data.formula import Functions, Model, parse_formula
from backfit._data.frames import Frame
from backfit._data.rows import RowMap, complete_rows, fitting_rows
from backfit._data.terms import Term, as_term
from backfit._data.types import Floats
from backfit._data.variables import Points, Variable, evaluate
from backfit._data.warnings import FitWarning

# Stands for an offset that was given as an array. No data has a column of this name.
GIVEN_OFFSET = Variable("\0offset")
_GIVEN_RESPONSE = Variable("\0y")


class Reader(NamedTuple):
    """What is kept of the training data in order to read new data the same way."""

    variables: tuple[Variable, ...]
    offsets: tuple[Variable, ...]
    kinds: dict[str, str]  # of each column that is read
    width: int | None  # of the training data, if it was an array
    missing: str
    memory: Memory

    @property
    def needs_offset(self) -> bool:
        """Whether the offset was given as an array."""
        return GIVEN_OFFSET in self.offsets

    @property
    def offset_labels(self) -> list[str]:
        """The offsets as a formula shows them."""
        return [f"offset({variable.name.lstrip(chr(0))})" for variable in self.offsets]

    def read(self, new: Any, offset: Any = None) -> tuple[Points, RowMap]:
        """The variables at new rows. Under ``missing="drop"``, incomplete rows are left out."""
        frame = self._open(new)
        columns: dict[str, Column] = {}
        for name, kind in self.kinds.items():
            if name != GIVEN_OFFSET.name:
                columns[name] = frame.column(name if self.width is None else int(name[1:]))
                check_same_kind(f"Column {name!r}", columns[name], kind)
        if offset is not None:
            if not self.needs_offset:
                raise ValueError("offset= is only for a model that was given an offset array.")
            columns[GIVEN_OFFSET.name] = _offset_column(frame, offset)
        elif self.needs_offset:
            raise ValueError("The fit had an offset array, so pass offset= for the new rows too.")
        way_out = 'Fill it in, or fit with missing="drop" to get NaN for such rows.'
        required = _required(columns, self.offsets, self.missing)
        rows = complete_rows(required, frame.size, way_out if self.missing == "raise" else None)
        return evaluate(self.variables, columns, frame.size, rows.used, self.memory), rows

    def offset(self, points: Points) -> Floats | None:
        """The sum of the model's offsets."""
        parts = [points.numbers(variable) for variable in self.offsets]
        return sum(parts[1:], parts[0]) if parts else None

    def only(self, variables: Iterable[Variable]) -> Reader:
        """A reader of just these variables and the offsets."""
        kept = tuple(dict.fromkeys([*variables, *self.offsets]))
        return self._replace(variables=kept, kinds={k: self.kinds[k] for k in columns_of(kept)})

    def _open(self, new: Any) -> Frame:
        frame = Frame(new, "new")
        if self.width is None:
            if frame.is_array and any(not name.startswith("\0") for name in self.kinds):
                raise TypeError("The fit used named columns, so new must be a frame or a dict.")
            return frame
        if frame.is_array and self.width > 1 and np.shape(new) == (self.width,):
            frame = Frame([new], "new")
        names = [name for name in self.kinds if name != GIVEN_OFFSET.name]
        if not frame.is_array and set(names) <= set(frame.names):
            return (
                Frame({int(name[1:]): frame.raw(name) for name in names}, "new") if names else frame
            )
        if len(frame.names) != self.width:
            raise ValueError(f"The fit had {self.width} columns, but new has {len(frame.names)}.")
        return frame


class Sample(NamedTuple):
    """The training data of a model."""

    terms: tuple[Term, ...]  # without the offsets
    has_intercept: bool
    points: Points  # at the rows that are fitted
    idle: Points | None  # at the rows of weight zero
    response_name: str
    response: Column
    idle_response: Column | None
    weights: Floats | None
    rows: RowMap
    reader: Reader
    doubts: list[FitWarning]
    extras: dict[str, Column]  # at all rows


def read_sample(
    model: Any,
    data: Any,
    y: Any,
    weights: Any,
    offset: Any,
    missing: str,
    functions: Functions,
    more: Callable[[tuple[Term, ...]], Iterable[Variable]] = lambda terms: (),
    extras: Mapping[str, Any] | None = None,
) -> Sample:
    """Check a model against its data.

    `functions` are those that make terms in a formula. Given the terms, `more` names any further
    variables that prediction needs. `extras` are arrays or names that only the fit needs.
    """
    frame = Frame(data)
    extras = {name: value for name, value in (extras or {}).items() if value is not None}
    given = y, weights, offset, *extras.values()
    named = [frame.resolve(value) for value in given if isinstance(value, str)]
    response, terms, has_intercept = read_model(model, frame, named, functions)
    if (response is None) == (y is None):
        raise ValueError("Give the response once: on the left of ~ in the formula, or as y.")
    offsets = [term.variables[0] for term in terms if term.kind == "offset"]
    terms = tuple(term for term in terms if term.kind != "offset")
    if offset is not None:
        offsets.append(Variable(offset) if isinstance(offset, str) else GIVEN_OFFSET)
    own = (v for term in terms for v in term.reads())
    variables = tuple(dict.fromkeys([*own, *offsets, *more(terms)]))
    response = response or (Variable(y) if isinstance(y, str) else _GIVEN_RESPONSE)

    read = columns_of(variables)
    names = [name for name in columns_of([*variables, response]) if not name.startswith("\0")]
    columns = frame.columns(names)
    if response == _GIVEN_RESPONSE:
        columns[response.name] = frame.aligned(y, "y")
    if GIVEN_OFFSET in offsets:
        columns[GIVEN_OFFSET.name] = _offset_column(frame, offset)
    weights = None if weights is None else frame.named_or_given(weights, "weights")
    extras = {name: frame.named_or_given(value, name) for name, value in extras.items()}
    required = _required(columns, [response, *offsets], missing) | extras
    rows, w, doubts = fitting_rows(required, weights, frame.size, missing)

    memory: Memory = {}
    points = evaluate([*variables, response], columns, frame.size, rows.used, memory)
    idle = None
    if rows.idle is not None:
        idle = evaluate(variables, columns, frame.size, rows.idle, memory, strict=False)
    kinds = {name: getattr(columns[name], "kind", "label") for name in read}
    width = len(frame.names) if frame.is_array else None
    return Sample(
        terms,
        has_intercept,
        points._replace(columns={v: points.columns[v] for v in variables}),
        idle,
        "y" if response == _GIVEN_RESPONSE else response.name,
        points.columns[response],
        _idle_response(response, columns, rows, memory),
        w,
        rows,
        Reader(variables, tuple(offsets), kinds, width, missing, memory),
        doubts,
        extras,
    )


def read_model(model: Any, frame: Frame, named: list[str], functions: Functions) -> Model:
    """Parse a formula, or check a list of terms. A dot leaves out the `named` columns."""
    if isinstance(model, Model):
        return model
    if isinstance(model, str):
        return parse_formula(model, frame.names, named, functions)
    if isinstance(model, Term):
        model = [model]
    if not isinstance(model, list | tuple | range):
        raise TypeError(f"model must be a formula or a list of terms, not {type(model).__name__}.")
    terms = [as_term(term) for term in model]
    names = {v: Variable(frame.resolve(v.source)) for term in terms for v in term.reads()}
    return Model(None, tuple(term.renamed(names) for term in terms))


def columns_of(variables: Iterable[Variable]) -> list[str]:
    """The columns of the data that the variables read."""
    return list(dict.fromkeys(name for variable in variables for name in variable.columns()))


def _required(
    columns: dict[str, Column], never_filled: Iterable[Variable], missing: str
) -> dict[str, Column]:
    """The columns in which a missing value costs the row, by the names that messages use."""
    names = columns_of(never_filled) if missing == "mean" else list(columns)
    return {n[1:] if n.startswith("\0") else f"Column {n!r}": columns[n] for n in names}


def _offset_column(frame: Frame, offset: Any) -> Numbers:
    if isinstance(offset, str):
        return as_quantities(frame.column(offset), "offset")
    values = np.full(frame.size, offset) if np.ndim(offset) == 0 else offset
    return as_quantities(frame.aligned(values, "offset"), "offset")


def _idle_response(
    response: Variable, columns: dict[str, Column], rows: RowMap, memory: Memory
) -> Column | None:
    """The response at the rows of weight zero, where it need not be defined."""
    if rows.idle is None:
        return None
    return evaluate([response], columns, rows.size, rows.idle, memory, strict=False).columns[
        response
    ]
