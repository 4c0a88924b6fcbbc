"""Variables, which are columns or expressions, and their values at a set of rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import NamedTuple

import numpy as np

from backfit._data.columns import Column, Labels, Numbers, as_numbers, first_row
from backfit._data.expressions import Evaluator, Memory
from backfit._data.syntax import Syntax
from backfit._data.types import Floats, Ints

_BY_NAME = "Give a setting by its name, as in lo(x, span=0.5)."


class Variable(NamedTuple):
    """A column by name or position, or the text of an expression."""

    source: str | int
    is_expression: bool = False

    @property
    def name(self) -> str:
        return self.source if isinstance(self.source, str) else f"x{self.source}"

    def columns(self) -> list[str]:
        """The columns of the data that it reads."""
        return Syntax(self.name).columns() if self.is_expression else [self.name]


def as_variable(value: object) -> Variable:
    """Accept a column's name or position."""
    if isinstance(value, Variable):
        return value
    if isinstance(value, str):
        return Variable(str(value))
    if isinstance(value, Integral) and not isinstance(value, bool):
        return Variable(int(value))
    text = f"A term takes a column's name or position, not {type(value).__name__}."
    raise TypeError(f"{text} {_BY_NAME}" if isinstance(value, float) else text)


class Points(NamedTuple):
    """The values of a model's variables at some rows."""

    columns: dict[Variable, Column]
    size: int
    origin: Ints | None = None  # the caller's row numbers, if these rows are a subset

    def numbers(self, variable: Variable) -> Floats:
        """The values of a variable that must be numeric."""
        return as_numbers(self.columns[variable], repr(variable.name), self.origin).values

    def extremes(self, variable: Variable) -> tuple[float, float]:
        """The least and greatest value of a numeric variable."""
        return as_numbers(self.columns[variable], repr(variable.name), self.origin).extremes()

    def take(self, rows: Ints | slice | None) -> Points:
        """Some of the rows, or for None all of them."""
        if rows is None:
            return self
        if self.origin is not None:
            origin = self.origin[rows]
        else:
            origin = np.arange(*rows.indices(self.size)) if isinstance(rows, slice) else rows
        return Points({v: c.take(rows) for v, c in self.columns.items()}, len(origin), origin)


def evaluate(
    variables: Iterable[Variable],
    columns: Mapping[str, Column],
    size: int,
    rows: Ints | None,
    memory: Memory,
    strict: bool = True,
) -> Points:
    """Evaluate the variables at the given rows, or at all. If `strict`, they must be defined."""
    if rows is not None:
        columns, size = {name: c.take(rows) for name, c in columns.items()}, len(rows)
    values = {
        v: _expression(v.name, columns, rows, memory, strict)
        if v.is_expression
        else columns[v.name]
        for v in variables
    }
    return Points(values, size, rows)


def _expression(
    text: str, columns: Mapping[str, Column], origin: Ints | None, memory: Memory, strict: bool
) -> Column:
    syntax = Syntax(text)
    if not syntax.columns():
        raise ValueError(f"{syntax.text!r} uses no column of the data. {_BY_NAME}")
    result = Evaluator(syntax, columns, memory, origin).value(syntax.root)
    is_undefined = result.codes < 0 if isinstance(result, Labels) else np.isnan(result.values)
    for name in syntax.columns():
        if (is_missing := columns[name].missing()) is not None:
            is_undefined &= ~is_missing
    if isinstance(result, Numbers):
        is_undefined |= np.isinf(result.values)
    if strict and is_undefined.any():
        raise ValueError(
            f"{syntax.text!r} is infinite or undefined in row {first_row(is_undefined, origin)}. "
            "Remove that row or change the expression."
        )
    return result
