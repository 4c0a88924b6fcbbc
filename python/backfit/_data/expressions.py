"""Arithmetic on columns, evaluated over Python's syntax tree so that no code can run."""

from __future__ import annotations

import ast
import inspect
import operator
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from backfit._data.columns import Column, Labels, Numbers, as_numbers
from backfit._data.functions import ELEMENTWISE, LEARNING
from backfit._data.syntax import TRUTHS, Syntax
from backfit._data.types import Ints

# What functions such as cut learned from the training rows, by the text of the call.
Memory: TypeAlias = dict[str, Any]

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.BitAnd: np.minimum,
    ast.And: np.minimum,
    ast.BitOr: np.maximum,
    ast.Or: np.maximum,
    ast.Invert: lambda x: 1 - x,
    ast.Not: lambda x: 1 - x,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def literal(syntax: Syntax, node: ast.AST) -> Any:
    """The value of a number, text, truth value or list of them."""
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.Name) and node.id in TRUTHS:
        return TRUTHS[node.id]
    if isinstance(node, ast.List | ast.Tuple):
        return [literal(syntax, item) for item in node.elts]
    if isinstance(node, ast.Call) and syntax.name(node.func) == "c" and not node.keywords:
        return [literal(syntax, item) for item in node.args]
    if syntax.columns(node):
        raise syntax.refusal(node, "must be a constant")
    return float(Evaluator(syntax, {}, {}, None).numbers(node))


class Evaluator:
    """Evaluates parts of an expression. Missing values pass through as NaN."""

    def __init__(
        self, syntax: Syntax, columns: Mapping[str, Column], memory: Memory, origin: Ints | None
    ) -> None:
        self._syntax, self._columns, self._memory, self._origin = syntax, columns, memory, origin

    def value(self, node: ast.AST) -> Column:
        """A column; constants have no dimensions."""
        if (name := self._syntax.name(node)) is not None:
            return self._columns[name]
        with np.errstate(all="ignore"):
            if isinstance(node, ast.Constant | ast.Name):
                return self._constant(node)
            if isinstance(node, ast.BinOp):
                return self._operate(node, type(node.op), [node.left, node.right])
            if isinstance(node, ast.UnaryOp):
                return self._operate(node, type(node.op), [node.operand])
            if isinstance(node, ast.BoolOp):
                return self._operate(node, type(node.op), node.values)
            if isinstance(node, ast.Compare):
                return self._compare(node)
            if isinstance(node, ast.Call):
                return self._call(node)
        raise self._syntax.refusal(node)

    def numbers(self, node: ast.AST) -> Any:
        """The values of a numeric part."""
        column = self.value(node)
        if isinstance(column, Numbers):
            return column.values
        if not column.codes.ndim:
            raise self._syntax.refusal(node, "is text, which a formula can only compare")
        return as_numbers(column, repr(self._syntax.source(node)), self._origin).values

    def _constant(self, node: ast.AST) -> Column:
        value = literal(self._syntax, node)
        if isinstance(value, str):
            return Labels(np.array(0), (value,))
        if not isinstance(value, int | float) or abs(value) > 1e308:
            raise self._syntax.refusal(node)
        return Numbers(np.array(float(value)), "boolean" if isinstance(value, bool) else "number")

    def _operate(self, node: ast.AST, symbol: type, operands: list[ast.expr]) -> Numbers:
        if symbol in _ARITHMETIC:
            return Numbers(_ARITHMETIC[symbol](*map(self.numbers, operands)))
        if symbol not in _LOGIC:
            raise self._syntax.refusal(node)
        truths = []
        for part in map(self.value, operands):
            if not isinstance(part, Numbers) or part.kind != "boolean":
                raise self._syntax.refusal(node, "needs truth values; write (a > 1) & (b < 2)")
            truths.append(part.values)
        result = _LOGIC[symbol](*truths[:2])
        for truth in truths[2:]:
            result = _LOGIC[symbol](result, truth)
        return Numbers(result, "boolean")

    def _compare(self, node: ast.Compare) -> Numbers:
        sides = pairwise(map(self.value, [node.left, *node.comparators]))
        result: Any = 1.0
        for symbol, (a, b) in zip(node.ops, sides, strict=True):
            if type(symbol) not in _COMPARISONS:
                raise self._syntax.refusal(node)
            test = _COMPARISONS[type(symbol)]
            if isinstance(a, Labels) or isinstance(b, Labels):
                if not isinstance(symbol, ast.Eq | ast.NotEq):
                    raise self._syntax.refusal(
                        node, "orders labels, which only == and != can compare"
                    )
                first, second = self._matching_codes(node, a, b)
            else:
                first, second = a.values, b.values
            is_missing = np.isnan(first) | np.isnan(second)
            result = result * np.where(is_missing, np.nan, test(first, second))
        return Numbers(result, "boolean")

    def _matching_codes(self, node: ast.AST, a: Column, b: Column) -> tuple[Any, Any]:
        """Numbers that are equal just where the two sides hold the same label."""
        sides = []
        for side in (a, b):
            if isinstance(side, Numbers):
                if side.values.ndim:
                    raise self._syntax.refusal(node, "compares a numeric column with labels")
                side = Labels(np.array(0), (side.values.item(),))
            sides.append(side)
        types = [{isinstance(level, str) for level in side.levels} for side in sides]
        if all(types) and not types[0] & types[1]:
            raise self._syntax.refusal(node, "compares text with a number")
        index = {level: k for k, level in enumerate(sides[0].levels + sides[1].levels)}
        first, second = (np.array([*map(index.get, s.levels), np.nan])[s.codes] for s in sides)
        return first, second

    def _call(self, node: ast.Call) -> Column:
        name = self._syntax.function(node.func)
        if name in LEARNING and node.args:
            learn, use = LEARNING[name]
            x, key = self.numbers(node.args[0]), self._syntax.source(node)
            if not np.ndim(x):
                raise self._syntax.refusal(node, "needs a column")
            if key not in self._memory:
                if np.isnan(x).all():
                    raise self._syntax.refusal(node, "has no values to learn from")
                settings = {str(k.arg): literal(self._syntax, k.value) for k in node.keywords}
                given = [literal(self._syntax, argument) for argument in node.args[1:]]
                try:
                    inspect.signature(learn).bind(x, *given, **settings)
                    self._memory[key] = learn(x[~np.isnan(x)], *given, **settings)
                except (TypeError, ValueError) as error:
                    raise self._syntax.refusal(node, f"is not valid: {error}".rstrip(".")) from None
            return use(x, self._memory[key])
        if name == "I" and len(node.args) == 1 and not node.keywords:
            return self.value(node.args[0])
        function, count = ELEMENTWISE.get(name, (np.positive, -1))
        if node.keywords or len(node.args) != count:
            raise self._syntax.refusal(node, "has the wrong arguments")
        return Numbers(function(*map(self.numbers, node.args)))
