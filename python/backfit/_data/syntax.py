"""The text of an expression, as a syntax tree that holds only what a formula allows."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterator

from backfit._data.functions import ELEMENTWISE, LEARNING
from backfit._data.habits import instead_of_function, instead_of_syntax
from backfit._data.settings import nearest

QUOTED = r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
WORD = r"(?:[\w.]|[^\x00-\x7f\s])+"  # \w alone would split a name at its combining marks.
TRUTHS = {"TRUE": True, "FALSE": False}

_MOST_DEPTH = 250  # Trees are read by recursion.
_ALLOWED = (
    *(ast.Name, ast.Attribute, ast.Constant, ast.List, ast.Tuple, ast.Call),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
)


def brief(text: str) -> str:
    """The text, shortened for a message."""
    return text if len(text) <= 200 else f"{text[:130]} ... {text[-60:]}"


def _is_misread(word: str) -> bool:
    """Python cannot read the name x.1, and takes a micro sign for a mu."""
    is_numbered = word[0].isalpha() and re.search(r"\.\d", word) is not None
    return is_numbered or not unicodedata.is_normalized("NFKC", word)


class Syntax:
    """A parsed expression, in which names may be dotted or stand between backticks."""

    def __init__(self, text: str) -> None:
        self.text = brief(text)
        self._quoted: dict[str, str] = {}
        self._mark = "_quoted"
        while self._mark in text:
            self._mark += self._mark
        try:
            hidden = re.sub(rf"{QUOTED}|{WORD}|\^", self._hide, text)
            self.root = ast.parse(hidden.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(f"Cannot read {self.text!r}. {instead_of_syntax(text)}") from None
        nodes = list(self._nodes())
        for node in nodes:
            if isinstance(node, ast.Name):
                node.id = self._quoted.get(node.id, node.id)
        for node in nodes:
            self._check(node)

    def _hide(self, match: re.Match[str]) -> str:
        """Python gives ^ a lower precedence than +."""
        text = match[0]
        if text == "^":
            return "**"
        if text[0] == "`":
            text = text[1:-1]
            is_word = keyword.iskeyword(text) or text in TRUTHS
            if text.isascii() and text.isidentifier() and not is_word:
                return f" {text} "
        elif text[0] in "'\"" or not _is_misread(text):
            return text
        alias = f"{self._mark}{len(self._quoted)}"
        self._quoted[alias] = f"`{text}`"
        return f" {alias} "

    def _nodes(self) -> Iterator[ast.AST]:
        stack: list[tuple[ast.AST, int]] = [(self.root, 0)]
        while stack:
            node, depth = stack.pop()
            if depth > _MOST_DEPTH:
                raise ValueError(
                    f"{self.text!r} is nested too deeply: the limit is {_MOST_DEPTH} operations in "
                    "a chain. Compute the column first."
                )
            if isinstance(node, ast.expr):
                yield node
            depth += 1 if isinstance(node, ast.BinOp) else 2  # The others take more stack.
            stack += [(child, depth) for child in ast.iter_child_nodes(node)]

    def _check(self, node: ast.AST) -> None:
        if not isinstance(node, _ALLOWED):
            raise ValueError(
                f"{self.text!r} is not allowed in a formula, which takes only columns, constants, "
                "arithmetic, comparisons and functions."
            )
        if isinstance(node, ast.Attribute) and (self.name(node) is None or self._mark in node.attr):
            raise ValueError(f"The attribute in {self.text!r} is not allowed in a formula.")
        if isinstance(node, ast.Constant):
            if not isinstance(node.value, str | int | float | None):
                raise self.refusal(node)
            if isinstance(node.value, int) and node.value > 1e308:
                raise ValueError(f"A number in {self.text!r} is too large.")
        if isinstance(node, ast.Call):
            names = [k.arg for k in node.keywords]
            if None in names or len(set(names)) < len(names):
                raise ValueError(f"Each setting in {self.text!r} must be given once, by its name.")

    def refusal(self, node: ast.AST, why: str = "is not allowed in a formula") -> ValueError:
        """The error to raise about a part."""
        return ValueError(f"{brief(self.source(node))} in {self.text!r} {why}.")

    def source(self, node: ast.AST) -> str:
        """The text of a part."""
        return ast.unparse(node)

    def name(self, node: ast.AST) -> str | None:
        """The column or function that a part names, if it is a name."""
        if isinstance(node, ast.Name) and node.id not in TRUTHS:
            return node.id.strip("`")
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
        name = brief(self.name(node) or self.source(node)).removeprefix("np.")
        known = [*ELEMENTWISE, *LEARNING, "I", "c"]
        if advice := instead_of_function(name):
            raise ValueError(f"A formula has no function {name!r}, as in {self.text!r}. {advice}")
        if name not in known:
            raise ValueError(
                f"{name!r} in {self.text!r} is not a function that a formula can use there."
                f"{nearest(name, known)} Compute the column first, or use: {', '.join(known)}."
            )
        return name
