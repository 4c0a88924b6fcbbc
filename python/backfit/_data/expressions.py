"""Arithmetic on columns, evaluated over Python's syntax tree so that no code can run."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from backfit._data.columns import Column, Labels, Numbers, as_numbers
from backfit._data.functions import ELEMENTWISE, LEARNING
from backfit._data.settings import nearest
from backfit._data.types import Ints

# What functions such as cut learned from the training rows, by the text of the call.
Memory: TypeAlias = dict[str, Any]

QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""

_WORDS = {"TRUE": True, "FALSE": False}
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


class Syntax:
    """A parsed expression, in which names may be dotted or stand between backticks."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._quoted: dict[str, str] = {}
        try:
            self.root = ast.parse(re.sub(QUOTED, self._hide, text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"Cannot read {text!r}. Put unusual column names between backticks."
            ) from None

    def _hide(self, match: re.Match[str]) -> str:
        if match[0][0] != "`":
            return match[0]
        alias = f"_quoted_{len(self._quoted)}_"
        self._quoted[alias] = match[0][1:-1]
        return alias

    def source(self, node: ast.AST) -> str:
        """The text of a part."""
        return re.sub(
            r"_quoted_\d+_",
            lambda m: f"`{self._quoted[m[0]]}`" if m[0] in self._quoted else m[0],
            ast.unparse(node),
        )

    def name(self, node: ast.AST) -> str | None:
        """The column or function that a part names, if it is a name."""
        if isinstance(node, ast.Name) and node.id not in _WORDS:
            return self._quoted.get(node.id, node.id)
        if isinstance(node, ast.Attribute) and (head := self.name(node.value)) is not None:
            return f"{head}.{node.attr}"
        return None

    def columns(self, node: ast.AST | None = None) -> list[str]:
        """The columns that the expression reads. Unknown functions are refused here."""
        node = node or self.root
        if (name := self.name(node)) is not None:
            return [name]
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            self.function(children.pop(0))
        return [name for child in children for name in self.columns(child)]

    def function(self, node: ast.AST) -> str:
        """The name of a permitted function; ``np.log`` means ``log``."""
        name = (self.name(node) or self.source(node)).removeprefix("np.")
        known = [*ELEMENTWISE, *LEARNING, "I", "c"]
        if name not in known:
            raise ValueError(
                f"{name!r} in {self.text!r} is not a function that a formula can use there."
                f"{nearest(name, known)} Compute the column first, or use: {', '.join(known)}."
            )
        return name

    def literal(self, node: ast.AST) -> Any:
        """The value of a number, text, truth value or list of them."""
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name) and node.id in _WORDS:
            return _WORDS[node.id]
        if isinstance(node, ast.List | ast.Tuple):
            return [self.literal(item) for item in node.elts]
        if isinstance(node, ast.Call) and self.name(node.func) == "c":
            return [self.literal(item) for item in node.args]
        if self.columns(node):
            raise ValueError(f"{self.source(node)} in {self.text!r} must be a constant.")
        return float(Evaluator(self, {}, {}, None).numbers(node))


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
        raise self._refusal(node)

    def numbers(self, node: ast.AST) -> Any:
        """The values of a numeric part."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            raise self._refusal(node, "is text, which a formula can only compare")
        return as_numbers(self.value(node), repr(self._syntax.source(node)), self._origin).values

    def _refusal(self, node: ast.AST, why: str = "is not allowed in a formula") -> ValueError:
        return ValueError(f"{self._syntax.source(node)} in {self._syntax.text!r} {why}.")

    def _constant(self, node: ast.AST) -> Column:
        value = self._syntax.literal(node)
        if isinstance(value, str):
            return Labels(np.array(0), (value,))
        if not isinstance(value, int | float) or abs(value) > 1e308:
            raise self._refusal(node)
        return Numbers(np.array(float(value)), "boolean" if isinstance(value, bool) else "number")

    def _operate(self, node: ast.AST, symbol: type, operands: list[ast.expr]) -> Numbers:
        if symbol in _ARITHMETIC:
            return Numbers(_ARITHMETIC[symbol](*map(self.numbers, operands)))
        if symbol not in _LOGIC:
            raise self._refusal(node)
        truths = []
        for part in map(self.value, operands):
            if not isinstance(part, Numbers) or part.kind != "boolean":
                raise self._refusal(node, "needs truth values; write (a > 1) & (b < 2)")
            truths.append(part.values)
        result = _LOGIC[symbol](*truths[:2])
        for truth in truths[2:]:
            result = _LOGIC[symbol](result, truth)
        return Numbers(result, "boolean")

    def _compare(self, node: ast.Compare) -> Numbers:
        parts = [node.left, *node.comparators]
        result: Any = 1.0
        for symbol, left, right in zip(node.ops, parts, parts[1:], strict=False):
            if type(symbol) not in _COMPARISONS:
                raise self._refusal(node)
            test = _COMPARISONS[type(symbol)]
            a, b = self.value(left), self.value(right)
            if isinstance(a, Labels) or isinstance(b, Labels):
                if not isinstance(symbol, ast.Eq | ast.NotEq):
                    raise self._refusal(node, "orders labels, which only == and != can compare")
                first, second = self._matching_codes(node, a, b)
            else:
                first, second = a.values, b.values
            result = result * np.where(np.isnan(first + second), np.nan, test(first, second))
        return Numbers(result, "boolean")

    def _matching_codes(self, node: ast.AST, a: Column, b: Column) -> tuple[Any, Any]:
        """Numbers that are equal just where the two sides hold the same label."""
        sides = []
        for side in (a, b):
            if isinstance(side, Numbers):
                if side.values.ndim:
                    raise self._refusal(node, "compares a numeric column with labels")
                side = Labels(np.array(0), (side.values.item(),))
            sides.append(side)
        types = [{isinstance(level, str) for level in side.levels} for side in sides]
        if all(types) and not types[0] & types[1]:
            raise self._refusal(node, "compares text with a number")
        index = {level: k for k, level in enumerate(sides[0].levels + sides[1].levels)}
        first, second = (np.array([*map(index.get, s.levels), np.nan])[s.codes] for s in sides)
        return first, second

    def _call(self, node: ast.Call) -> Column:
        name = self._syntax.function(node.func)
        if name in LEARNING and node.args:
            learn, use = LEARNING[name]
            x, key = self.numbers(node.args[0]), self._syntax.source(node)
            if key not in self._memory:
                if np.isnan(x).all():
                    raise self._refusal(node, "has no values to learn from")
                settings = {str(k.arg): self._syntax.literal(k.value) for k in node.keywords}
                given = map(self._syntax.literal, node.args[1:])
                try:
                    self._memory[key] = learn(x[~np.isnan(x)], *given, **settings)
                except (TypeError, ValueError) as error:
                    raise self._refusal(node, f"is not valid: {error}".rstrip(".")) from None
            return use(x, self._memory[key])
        if name == "I" and len(node.args) == 1 and not node.keywords:
            return self.value(node.args[0])
        function, count = ELEMENTWISE.get(name, (np.positive, -1))
        if node.keywords or len(node.args) != count:
            raise self._refusal(node, "has the wrong arguments")
        return Numbers(function(*map(self.numbers, node.args)))
