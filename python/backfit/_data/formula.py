"""Formulas to terms. formulaic expands the operators; the pieces are read here, without eval."""

from __future__ import annotations

import ast
import inspect
import keyword
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from backfit._data.concurrency import FRAME_LIBRARIES
from backfit._data.expressions import QUOTED, Syntax
from backfit._data.settings import nearest
from backfit._data.terms import Term, interaction
from backfit._data.variables import Variable

Functions = Mapping[str, Callable[..., Any]]

_VARIABLE_PARAMETERS = ("x", "x1", "x2", "more", "by", "group")


class Model(NamedTuple):
    """What a formula or a list of terms says."""

    response: Variable | None
    terms: tuple[Term, ...]
    has_intercept: bool = True


class _Piece(NamedTuple):
    expr: str
    method: str  # "lookup", "literal" or "python"


def parse_formula(
    text: str, columns: Sequence[str], taken: Sequence[str], functions: Functions
) -> Model:
    """Read a formula. A dot stands for the columns neither `taken` nor in the response."""
    has_dot = re.search(r"(?<![\w.])\.(?![\w.])", re.sub(QUOTED, "", text))
    return _parse(text, tuple(columns) if has_dot else (), tuple(taken), tuple(functions.items()))


@lru_cache(maxsize=256)  # Parsing takes longer than a small fit.
def _parse(
    text: str, columns: tuple[str, ...], taken: tuple[str, ...], table: tuple[Any, ...]
) -> Model:
    with FRAME_LIBRARIES:
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

    functions, others = dict(table), [name for name in columns if name not in taken]
    quoted: dict[str, str] = {}

    def alias(name: str) -> str:
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        return quoted.setdefault(name, f"_name_{len(quoted)}_")

    def hide(match: re.Match[str]) -> str:
        """Python gives ^ a lower precedence than +, and formulaic garbles some quoted names."""
        if match[0][0] != "`":
            return "**" if match[0] == "^" else match[0]
        return alias(match[0][1:-1])

    def restore(factor: Any) -> _Piece:
        piece, method = factor.expr, factor.eval_method.value
        names = {
            alias: name if method == "lookup" else f"`{name}`" for name, alias in quoted.items()
        }
        return _Piece(re.sub(r"_name_\d+_", lambda m: names.get(m[0], m[0]), piece), method)

    source = re.sub(rf"{QUOTED}|\^", hide, text)
    bare = set(re.findall(r"[^\W\d][\w.]*", re.sub(QUOTED, "", text)))
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)

    def expand(available: Sequence[str]) -> tuple[Variable | None, Any]:
        try:
            sides = parser.get_terms(
                source, context={"__formulaic_variables_available__": available}
            )
        except (FormulaicError, SyntaxError, ValueError, KeyError, RecursionError) as error:
            reason = str(error).partition("\n")[0]
            raise ValueError(
                f"Cannot read the formula {text!r}: {reason} "
                "(Put unusual column names between backticks.)"
            ) from None
        if not hasattr(sides, "lhs"):
            return None, sides.root
        return _response(
            [restore(f) for product in sides.lhs for f in product.factors], text
        ), sides.rhs

    response, products = expand([alias(name) if name not in bare else name for name in others])
    if response is not None and others:
        used = response.columns()
        response, products = expand(
            [alias(n) if n not in bare else n for n in others if n not in used]
        )
    for name in re.findall(
        r"-\s*([^\W\d][\w.]*)\s*(?=[-+]|$)", re.sub(r"\(.*\)|{.*}", "()", source)
    ):
        if columns and name not in (*columns, *quoted.values()):
            raise ValueError(
                f"{name!r} cannot be removed: it is not among the columns.{nearest(name, columns)}"
            )
    terms, has_intercept = [], False
    for product in products:
        factors = [restore(factor) for factor in product.factors]
        if factors == [("1", "literal")]:
            has_intercept = True
            continue
        parts = [_read_factor(factor, functions) for factor in factors]
        terms.append(parts[0] if len(parts) == 1 else interaction(*parts))
    return Model(response, tuple(terms), has_intercept)


def _response(factors: list[_Piece], text: str) -> Variable:
    if len(factors) != 1 or factors[0].method == "literal":
        raise ValueError(f"{text!r} must have one response. Wrap arithmetic in I(...).")
    if factors[0].expr.startswith("cbind("):
        raise ValueError("Give a binomial response as a proportion, and its trials as weights=.")
    return Variable(factors[0].expr, factors[0].method == "python")


def _read_factor(factor: _Piece, functions: Functions) -> Term:
    if factor.method == "literal":
        raise ValueError(f"The constant {factor.expr} is no term. Wrap arithmetic in I(...).")
    if factor.method == "lookup":
        return Term("column", [factor.expr])
    syntax = Syntax(factor.expr)
    root = syntax.root
    if isinstance(root, ast.Call) and syntax.name(root.func) in functions:
        term = _call(syntax, root, functions)
        if not isinstance(term, Term):
            raise ValueError(f"{factor.expr} is no term. Write term(x, {factor.expr}).")
        return term.renamed({}, text=factor.expr)
    return Term("column", [_variable(syntax, root)])


def _variable(syntax: Syntax, node: ast.AST) -> Variable:
    name = syntax.name(node)
    return Variable(syntax.source(node), True) if name is None else Variable(name)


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
            return [_variable(syntax, item) for item in value.elts]
        if name in _VARIABLE_PARAMETERS:
            return _variable(syntax, value)
        return syntax.literal(value)

    try:
        bound = signature.bind(*node.args, **{str(k.arg): k.value for k in node.keywords})
        bound.arguments.update({name: read(name, value) for name, value in bound.arguments.items()})
        return function(*bound.args, **bound.kwargs)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In {syntax.source(node)}: {error}") from None
