"""What to write in place of the calls that R and pyGAM have taught."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")

_SURFACE = "For a surface write te(a, b), or in any number of columns term([a, b], ThinPlate())."
_SIZE = "Leave it out, as knots are added where the data need them; or fix them with knots=."
_PENALTY = "Give df=, or lam= in the units of x; with neither, the smoothness is chosen."
_SPLINE = {
    "k": _SIZE,
    "n_splines": _SIZE,
    "bs": "The basis is cubic, and knots= sets its size. For 'cc' write s(x, cyclic=True), for "
    "'re' re(g), and for 'cs' or 'ts' shrink=True.",
    "basis": "The basis is cubic, and knots= sets its size. For 'cp' write s(x, cyclic=True).",
    "sp": _PENALTY,
    "spar": _PENALTY,
    "fx": "Give df=, or for a spline without a penalty write ns(x, df=4).",
    "m": "The penalty is always on the second derivative.",
    "constraints": 'One curve can be monotone: s(x, monotone="increasing") or "decreasing".',
}
_KEYWORDS = {
    "s": _SPLINE,
    "te": _SPLINE | {"by": "Only a curve can vary with another column: s(x, by=g)."},
    "gam": {
        "formula": "Pass the formula first, or as model=.",
        "method": 'The criterion is select=: "reml", which is the default, "gcv", "cp" or "aic".',
        "subset": "Select the rows of the data first.",
        "exposure": "Pass its logarithm as offset=, or write offset(log(exposure)).",
        "sample_weight": "Pass weights=.",
    },
    "smooth": {
        "df": "It is a setting of the smoother: smooth(x, y, Spline(df=5)).",
        "lam": "It is a setting of the smoother: smooth(x, y, Spline(lam=1)).",
        "span": "It is a setting of the smoother: smooth(x, y, Loess(span=0.5)).",
    },
}
_TENSOR = "Write te(a, b). Beside s(a) + s(b) it holds just the interaction."
_FUNCTIONS = {
    "ti": _TENSOR,
    "t2": _TENSOR,
    "f": "For a factor write factor(x).",
    "l": "For a line write just the column's name.",
    "pspline": "For a penalized spline write s(x).",
    "Surv": 'Put the time alone on the left: cox("time ~ s(x)", data, event="status").',
    "strata": 'Pass strata="g" to cox, or sets="g" to matched.',
    "relevel": 'Write factor(g, reference="a").',
}


def instead_of_function(name: str) -> str | None:
    """What to do about a function that formulas lack, if another package has it."""
    return _FUNCTIONS.get(name)


def instead_of_syntax(text: str) -> str:
    """The likely cure for a formula that cannot be parsed."""
    if re.search(r"\bas\.factor\(", text):
        return "Write factor(x) for as.factor(x)."
    if re.search(r"\(\s*1\s*\|", text):
        return "Write re(g) for the random intercepts (1 | g)."
    return "Put unusual column names between backticks, and Python's keywords too: `lambda`."


def check_habits(function: str, columns: int, keywords: Iterable[object]) -> None:
    """Refuse a call that another package would take. It has so many `columns` by position."""
    if function == "s" and columns > 1:
        raise TypeError(f"s takes one column, and then its df. {_SURFACE}")
    if function == "te" and columns > 2:
        raise TypeError("te takes two columns. For more write term([a, b, c], ThinPlate()).")
    for keyword in map(str, keywords):
        if advice := _KEYWORDS.get(function, {}).get(keyword):
            raise TypeError(f"{function} has no {keyword}=. {advice}")


def minds_habits(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Apply `check_habits` to calls from Python."""

    @wraps(function)
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _R:
        is_df = len(args) == 2 and not isinstance(args[1], str)
        check_habits(function.__name__, len(args) - is_df, keywords)
        return function(*args, **keywords)

    return checked
