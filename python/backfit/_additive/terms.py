"""The functions that make smooth terms."""

from __future__ import annotations

from backfit._data.formula import Functions
from backfit._data.settings import check_number
from backfit._data.terms import PARAMETRIC_FUNCTIONS, Term
from backfit._smoothers.base import Smoother, check_smoother
from backfit._smoothers.running import RunningLine, RunningMean
from backfit._smoothers.spline import Spline


def s(x: str | int, df: float | None = None, *, lam: float | None = None) -> Term:
    """A cubic smoothing spline in one column.

    Parameters
    ----------
    x : str or int
        The column's name or position.
    df : float, optional
        The degrees of freedom without the constant, so that 1 is a line.
    lam : float, optional
        In place of `df`: the weight of ``integral(f''(x)**2)`` beside the deviance.

    Returns
    -------
    Term
    """
    if df is not None and lam is not None:
        raise ValueError("s takes only one of df and lam.")
    settings = {
        "df": None if df is None else check_number("df", df, 1),
        "lam": None if lam is None else check_number("lam", lam, 0, bounds="[]"),
    }
    return Term("s", [x], settings)


def term(x: str | int, smoother: Smoother) -> Term:
    """Any smoother as a term, such as ``term("age", RunningLine(span=0.5))``.

    Parameters
    ----------
    x : str or int
        The column's name or position.
    smoother : Spline, RunningLine or RunningMean
        Its `df` counts the constant, as it does in `smooth`.

    Returns
    -------
    Term
    """
    return Term("term", [x], {"smoother": check_smoother(smoother)})


def smoother_of(spec: Term) -> Smoother | None:
    """The smoother of a term, or None if the term is parametric."""
    settings = spec.settings
    if spec.kind == "s":
        return Spline(df=settings["df"] + 1 if "df" in settings else None, lam=settings.get("lam"))
    return settings.get("smoother")


FUNCTIONS: Functions = PARAMETRIC_FUNCTIONS | {
    f.__name__: f for f in (s, term, Spline, RunningLine, RunningMean)
}
