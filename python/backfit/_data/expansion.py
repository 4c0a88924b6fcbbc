"""The operators of a formula, expanded by formulaic to products of pieces.

formulaic is shown only numbered stand-ins for the names and expressions. To find the columns that
a response uses, it would call `eval` on the arguments of some functions.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from backfit._data.concurrency import FRAME_LIBRARIES
from backfit._data.habits import instead_of_syntax
from backfit._data.syntax import QUOTED, WORD, Syntax, brief
from backfit._data.variables import Variable

_MOST_PRODUCTS = 5000  # No model has more coefficients.
_MOST_PAIRS = 2_000_000  # of terms that are multiplied, whether or not the product is new
_TOKEN = re.compile(rf"(?P<name>`[^`]*`|{WORD})|(?P<symbol>%in%|\*\*|[-+*/:^~()\[\]])|\S")
_BRACKET = re.compile(rf"{QUOTED}|[()\[\]{{}}]")
_STAND_IN = re.compile(r"\bv(\d+)\b")

Piece = Variable | str  # A str is a numeric constant.


class Expansion(NamedTuple):
    """The products on each side of the tilde."""

    left: list[list[Piece]] | None
    right: list[list[Piece]]


def variable_of(syntax: Syntax, node: Any) -> Variable:
    """A part of an expression as a variable, spelled in one standard way."""
    name = syntax.name(node)
    return Variable(syntax.source(node), True) if name is None else Variable(name)


class Outline:
    """A formula as its operators and the variables between them."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._numbers: dict[Variable, int] = {}
        self.tokens: list[Piece] = []
        end = 0
        while match := _TOKEN.search(text, end):
            token, end = match[0], match.end()
            if match["symbol"] or re.fullmatch(r"[0-9.]+", token):
                self.tokens.append("**" if token == "^" else token)
            elif match["name"] and not text.startswith(("(", "["), end):
                self.tokens.append(Variable(token.strip("`")))
            elif match["name"] or token == "{":
                end = self._closing(match.start() if token == "{" else end)
                piece = text[match.start() : end]
                syntax = Syntax(piece[1:-1] if token == "{" else piece)
                self.tokens.append(variable_of(syntax, syntax.root))
            else:
                raise self._refusal(f"{token!r} is no operator of a formula.")
        self._check_operands()

    def expand(self, others: Sequence[str]) -> Expansion:
        """A dot stands for the `others`."""
        with FRAME_LIBRARIES:
            from formulaic.parser import DefaultFormulaParser

        source = " ".join(t if isinstance(t, str) else self._stand_in(t) for t in self.tokens)
        available = [self._stand_in(Variable(name)) for name in others]
        variables = list(self._numbers)
        parser = DefaultFormulaParser(
            operator_resolver=_resolver(), feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED
        )

        def restore(side: Any) -> list[list[Piece]]:
            names = ([factor.expr for factor in product.factors] for product in side)
            return [[variables[int(n[1:])] if n[0] == "v" else n for n in one] for one in names]

        try:
            sides = parser.get_terms(
                source, context={"__formulaic_variables_available__": available}
            )
            if hasattr(sides, "lhs"):
                return Expansion(restore(sides.lhs), restore(sides.rhs))
            return Expansion(None, restore(sides.root))
        except Exception as error:  # Stray operators raise errors of many types there.
            reason = str(error).partition("\n")[0]
            is_worded = isinstance(error, ValueError) or "formulaic" in type(error).__module__
            reason = _STAND_IN.sub(lambda m: variables[int(m[1])].name, reason)
            raise self._refusal(reason if is_worded else "An operator lacks its terms.") from None

    def _stand_in(self, variable: Variable) -> str:
        return f"v{self._numbers.setdefault(variable, len(self._numbers))}"

    def _closing(self, start: int) -> int:
        """Where the bracket that opens at `start` has closed."""
        depth = 0
        for match in _BRACKET.finditer(self._text, start):
            depth += (match[0] in "([{") - (match[0] in ")]}")
            if depth == 0:
                return match.end()
        raise self._refusal("A bracket is not closed.")

    def _check_operands(self) -> None:
        """Formulaic would read ``a:-b`` and ``a:0`` as no term at all, and ``a:++b`` as a sum."""
        for token, after in zip(self.tokens, self.tokens[1:], strict=False):
            if token in ("*", "/", ":", "**", "%in%") and after in ("+", "-", "0"):
                raise self._refusal(f"{after} cannot follow {token}. Wrap arithmetic in I(...).")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"Cannot read the formula {brief(self._text)!r}: {brief(reason)} "
            f"({instead_of_syntax(self._text)})"
        )


class _Multiplier:
    """Products of sets of terms, in formulaic's order, with a limit on their number.

    Its own power of p terms goes through p to the n products, however few of them differ.
    """

    def __init__(self) -> None:
        self._pairs = 0

    def times(self, left: Any, right: Any) -> Any:
        self._pairs += len(left) * len(right)
        if self._pairs > _MOST_PAIRS:
            raise self._refusal()
        found: dict[frozenset[str], Any] = {}
        keyed = [(_key(term), term) for term in right]
        for first in left:
            own = _key(first)
            for key, second in keyed:
                found.setdefault(own | key, (first, second))
            if len(found) > _MOST_PRODUCTS:
                raise self._refusal()
        return type(left)(first * second for first, second in found.values())

    def crossed(self, left: Any, right: Any) -> Any:
        return left | right | self.times(left, right)

    def power(self, base: Any, exponent: Iterable[Any]) -> Any:
        text = "+".join(map(str, exponent))
        if not re.fullmatch(r"[1-9][0-9]{0,99}", text):
            raise ValueError("The power of terms must be one positive whole number.")
        result = base
        for _ in range(int(text) - 1):
            last, result = result, self.times(result, base)
            if list(result) == list(last):
                break
        return result

    def _refusal(self) -> ValueError:
        return ValueError(
            f"It expands to too many interactions: the limit is {_MOST_PRODUCTS:,}. "
            "Lower the power, or cross fewer terms."
        )


def _key(term: Any) -> frozenset[str]:
    return frozenset(factor.expr for factor in term.factors)


def _resolver() -> Any:
    """The usual operators, of which those that multiply are bounded."""
    from formulaic.parser import DefaultOperatorResolver
    from formulaic.parser.types import Operator

    multiplier = _Multiplier()
    own = {":": multiplier.times, "*": multiplier.crossed, "**": multiplier.power}

    def bounded(usual: Any) -> Any:
        kept = {name: getattr(usual, name) for name in ("arity", "precedence", "associativity")}
        return Operator(usual.symbol, to_terms=own[usual.symbol], **kept)

    class Resolver(DefaultOperatorResolver):  # type: ignore[misc]
        @property
        def operators(self) -> list[Any]:
            return [bounded(o) if o.symbol in own else o for o in super().operators]

    return Resolver()
