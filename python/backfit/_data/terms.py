"""Terms as the user writes them, and the functions that make the parametric ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NoReturn, Self

from backfit._data.columns import as_numbers
from backfit._data.convert import to_column
from backfit._data.settings import check_choice, check_count, check_flag
from backfit._data.variables import Variable, as_variable


class Term:
    """A term of a model. The functions `s`, `linear`, `factor` and their like make these.

    `kind` is the name of that function, or "column" for a bare column, whose type decides.
    """

    __slots__ = ("_settings", "kind", "parts", "text", "variables")
    kind: str
    variables: tuple[Variable, ...]
    parts: tuple[Term, ...]  # of an interaction
    text: str | None  # as written in a formula
    _settings: dict[str, Any]

    def __init__(
        self,
        kind: str,
        variables: Sequence[object] = (),
        settings: Mapping[str, Any] | None = None,
        parts: Sequence[Term] = (),
        text: str | None = None,
    ) -> None:
        given = {key: value for key, value in (settings or {}).items() if value is not None}
        values = (given, kind, tuple(parts), text, tuple(map(as_variable, variables)))
        for name, value in zip(self.__slots__, values, strict=True):
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A term cannot be changed.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Term, (self.kind, self.variables, self._settings, self.parts, self.text)

    def __repr__(self) -> str:
        return self.label

    def __add__(self, other: object) -> NoReturn:
        raise TypeError(f"Terms do not add. Put them in a list: [{self!r}, {other!r}].")

    @property
    def settings(self) -> Mapping[str, Any]:
        """The keyword arguments that were given."""
        return MappingProxyType(self._settings)

    @property
    def label(self) -> str:
        """The name of the term in tables and plots."""
        if self.text is not None:
            return self.text
        if self.parts:
            return ":".join(part.label for part in self.parts)
        if self.kind in ("column", "linear", "factor"):
            return self.variables[0].name
        shown = [variable.name for variable in self.variables]
        for key, value in self._settings.items():
            if key == "by_kind":
                continue
            value = value.name if isinstance(value, Variable) else value
            value = f"{value:g}" if isinstance(value, float) else value
            shown.append(str(value) if key == "smoother" else f"{key}={value}")
        return f"{self.kind}({', '.join(shown)})"

    def reads(self) -> list[Variable]:
        """All the variables that the term needs."""
        extra = [value for value in self._settings.values() if isinstance(value, Variable)]
        return [*self.variables, *extra, *(v for part in self.parts for v in part.reads())]

    def renamed(self, names: Mapping[Variable, Variable], text: str | None = None) -> Self:
        """The same term on other variables, or under another label."""
        settings = {
            k: names.get(v, v) if isinstance(v, Variable) else v for k, v in self._settings.items()
        }
        variables = [names.get(variable, variable) for variable in self.variables]
        parts = [part.renamed(names) for part in self.parts]
        return type(self)(self.kind, variables, settings, parts, text or self.text)


def as_term(value: object) -> Term:
    """Accept a term, or a column's name or position."""
    return value if isinstance(value, Term) else Term("column", [value])


def linear(x: str | int) -> Term:
    """A straight line in a numeric column.

    Parameters
    ----------
    x : str or int
        The column's name or position.

    Returns
    -------
    Term
    """
    return Term("linear", [x])


def factor(x: str | int, *, reference: Hashable = None) -> Term:
    """One effect for each level that occurs. ``C(x)`` in a formula is the same.

    Parameters
    ----------
    x : str or int
        The column's name or position. It may hold numbers.
    reference : optional
        The level whose coefficient is zero; by default the first.

    Returns
    -------
    Term
    """
    return Term("factor", [x], {"reference": reference})


def poly(x: str | int, degree: int, *, raw: bool = False) -> Term:
    """A polynomial.

    Parameters
    ----------
    x : str or int
        The column's name or position.
    degree : int
        From 1 to 25.
    raw : bool, default False
        Report the coefficients of the powers of `x`, not those of orthonormal polynomials.

    Returns
    -------
    Term
    """
    degree = check_count("degree", degree, 1, 25)
    return Term("poly", [x], {"degree": degree, "raw": check_flag("raw", raw) or None})


def bs(
    x: str | int,
    df: int | None = None,
    *,
    knots: Any = None,
    degree: int = 3,
    spacing: str = "quantile",
) -> Term:
    """A regression spline in the B-spline basis, linear beyond the data.

    Parameters
    ----------
    x : str or int
        The column's name or position.
    df : int, optional
        The number of columns. There are ``df - degree`` interior knots.
    knots : array_like, optional
        The interior knots, in place of `df`.
    degree : int, default 3
        The degree of the pieces, from 1 to 5.
    spacing : {"quantile", "even"}, default "quantile"
        With `df`, the knots go at quantiles, or evenly over the range.

    Returns
    -------
    Term
    """
    degree = check_count("degree", degree, 1, 5)
    if spacing == "stone_koo":
        raise ValueError('The Stone-Koo rule gives a natural spline: ns(x, spacing="stone_koo").')
    return Term(
        "bs",
        [x],
        {**_placement(df, knots, degree, spacing), "degree": degree if degree != 3 else None},
    )


def ns(
    x: str | int, df: int | None = None, *, knots: Any = None, spacing: str = "quantile"
) -> Term:
    """A natural cubic regression spline, linear beyond the data.

    Parameters
    ----------
    x : str or int
        The column's name or position.
    df : int, optional
        The number of columns. There are ``df - 1`` interior knots.
    knots : array_like, optional
        The interior knots, in place of `df`.
    spacing : {"quantile", "even", "stone_koo"}, default "quantile"
        With `df`, the knots go at quantiles; or evenly over the range; or evenly from the fifth
        smallest to the fifth largest value, beyond which the curve is straight. The last has
        4 df by default.

    Returns
    -------
    Term
    """
    if spacing == "stone_koo" and df is None and knots is None:
        df = 4
    return Term("ns", [x], _placement(df, knots, 1, spacing))


def offset(x: str | int) -> Term:
    """A column that is added to the linear predictor with coefficient 1, on new data too.

    Parameters
    ----------
    x : str or int
        The column's name or position.

    Returns
    -------
    Term
    """
    return Term("offset", [x])


def interaction(*terms: Term | str | int) -> Term:
    """The products of the columns of parametric terms, like ``a:b`` in a formula.

    Parameters
    ----------
    *terms : Term, str or int
        Two or more parametric terms or columns.

    Returns
    -------
    Term
    """
    parts = [part for term in map(as_term, terms) for part in term.parts or [term]]
    if len(parts) < 2:
        raise ValueError("An interaction needs at least two terms.")
    for part in parts:
        if part.kind not in PARAMETRIC_KINDS:
            raise ValueError(
                f"{part.label} cannot be part of an interaction, which takes parametric terms. "
                "For a curve that varies write s(x, by=g), and for a surface te(a, b)."
            )
    return Term("interaction", parts=parts)


def knot_values(knots: Any) -> list[float]:
    """Check the knots that a user gave."""
    column = as_numbers(to_column(knots, "knots"), "knots")
    if column.missing() is not None:
        raise ValueError("knots must have no missing values.")
    return list(column.values.tolist())


def _placement(df: int | None, knots: Any, least: int, rule: str) -> dict[str, Any]:
    check_choice("spacing", rule, ("quantile", "even", "stone_koo"))
    if knots is not None and rule != "quantile":
        raise ValueError("spacing chooses the knots, so give df and not knots.")
    if (df is None) == (knots is None):
        raise ValueError("A regression spline takes either df or knots.")
    return (
        {
            "df": check_count("df", df, least, 1000),
            "spacing": None if rule == "quantile" else rule,
        }
        if knots is None
        else {"knots": knot_values(knots)}
    )


PARAMETRIC_KINDS = ("column", "linear", "factor", "poly", "bs", "ns", "interaction")
PARAMETRIC_FUNCTIONS = {f.__name__: f for f in (linear, factor, poly, bs, ns, offset)} | {
    "C": factor
}
