"""Formulas to terms. The pieces between the operators are read here, without eval."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from backfit._data.expansion import Outline, Piece, variable_of
from backfit._data.expressions import literal
from backfit._data.habits import check_habits
from backfit._data.settings import nearest
from backfit._data.syntax import QUOTED, Syntax, brief
from backfit._data.terms import Term, interaction
from backfit._data.variables import Variable, as_variable

Functions = Mapping[str, Callable[..., Any]]

_VARIABLE_PARAMETERS = ("x", "x1", "x2", "more", "by", "group")


class Model(NamedTuple):
    """What a formula or a list of terms says."""

    response: Variable | None
    terms: tuple[Term, ...]
    has_intercept: bool = True


def parse_formula(
    text: str, columns: Sequence[str], taken: Sequence[str], functions: Functions
) -> Model:
    """Read a formula. A dot stands for the columns neither `taken` nor in the response."""
    has_dot = re.search(r"(?<![\w.])\.(?![\w.])", re.sub(QUOTED, " ", text))
    return _parse(text, tuple(columns) if has_dot else (), tuple(taken), tuple(functions.items()))


@lru_cache(maxsize=256)  # Parsing takes longer than a small fit.
def _parse(
    text: str, columns: tuple[str, ...], taken: tuple[str, ...], table: tuple[Any, ...]
) -> Model:
    outline, functions = Outline(text), dict(table)
    head = outline.tokens[: outline.tokens.index("~")] if "~" in outline.tokens else []
    if any(isinstance(piece, Variable) and piece.name.startswith("cbind(") for piece in head):
        raise ValueError("Give a binomial response as a proportion, and its trials as weights=.")
    used = {name for piece in head if isinstance(piece, Variable) for name in piece.columns()}
    used.update(taken)
    left, right = outline.expand([name for name in columns if name not in used])
    response = None if left is None else _response(left, text)
    if columns:
        _check_removed(outline.tokens, columns)
    read = cache(lambda piece: _read_factor(piece, functions))
    products = ([read(piece) for piece in product] for product in right if product != ["1"])
    terms = tuple(parts[0] if len(parts) == 1 else interaction(*parts) for parts in products)
    return Model(response, terms, ["1"] in right)


def _check_removed(tokens: list[Piece], columns: Sequence[str]) -> None:
    """A misspelt name after ``. -`` would leave its column in the model."""
    for before, piece in pairwise(tokens):
        is_name = isinstance(piece, Variable) and not piece.is_expression
        if before == "-" and is_name and (name := as_variable(piece).name) not in columns:
            raise ValueError(
                f"{name!r} cannot be removed: it is not among the columns.{nearest(name, columns)}"
            )


def _response(products: list[list[Piece]], text: str) -> Variable:
    pieces = [piece for product in products for piece in product]
    if len(pieces) != 1 or isinstance(pieces[0], str):
        raise ValueError(f"{brief(text)!r} must have one response. Wrap arithmetic in I(...).")
    return pieces[0]


def _read_factor(piece: Piece, functions: Functions) -> Term:
    if isinstance(piece, str):
        raise ValueError(f"The constant {piece} is no term. Wrap arithmetic in I(...).")
    if piece.is_expression:
        syntax = Syntax(piece.name)
        if isinstance(syntax.root, ast.Call) and syntax.name(syntax.root.func) in functions:
            term = _call(syntax, syntax.root, functions)
            if not isinstance(term, Term):
                raise ValueError(f"{syntax.text} is no term. Write term(x, {syntax.text}).")
            return term.renamed({}, text=piece.name)
    return Term("column", [piece])


def _reads_columns(syntax: Syntax, root: ast.AST) -> bool:
    calls = (node for node in ast.walk(root) if isinstance(node, ast.Call))
    functions = {part for call in calls for part in ast.walk(call.func)}
    return any(syntax.name(node) for node in ast.walk(root) if node not in functions)


def _call(syntax: Syntax, node: ast.Call, functions: Functions) -> Any:
    function = functions[str(syntax.name(node.func))]
    signature = inspect.signature(function)

    def read(name: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(read(name, item) for item in value)
        is_call = isinstance(value, ast.Call) and syntax.name(value.func) in functions
        if is_call and (name == "by" or name not in _VARIABLE_PARAMETERS):
            return _call(syntax, value, functions)
        if name == "x" and function.__name__ == "term" and isinstance(value, ast.List | ast.Tuple):
            return [variable_of(syntax, item) for item in value.elts]
        if name in _VARIABLE_PARAMETERS:
            return variable_of(syntax, value)
        return literal(syntax, value)

    try:
        columns = sum(_reads_columns(syntax, argument) for argument in node.args)
        check_habits(function.__name__, columns, (k.arg for k in node.keywords))
        bound = signature.bind(*node.args, **{str(k.arg): k.value for k in node.keywords})
        bound.arguments.update({name: read(name, value) for name, value in bound.arguments.items()})
        return function(*bound.args, **bound.kwargs)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In {brief(syntax.source(node))}: {error}") from None
