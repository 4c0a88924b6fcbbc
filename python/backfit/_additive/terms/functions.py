"""The functions that make smooth terms."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from backfit._additive.terms.knots import MOST_KNOTS
from backfit._additive.terms.surface import MOST_MARGIN_KNOTS
from backfit._data.formula import Functions
from backfit._data.habits import minds_habits
from backfit._data.rows import check_magnitude
from backfit._data.settings import check_choice, check_count, check_flag, check_number
from backfit._data.terms import PARAMETRIC_FUNCTIONS, Term, knot_values
from backfit._data.variables import Variable, as_variable
from backfit._smoothers.base import Smoother, check_smoother
from backfit._smoothers.kernel import Kernel
from backfit._smoothers.loess import Loess, NearestNeighbors
from backfit._smoothers.median import RunningMedian
from backfit._smoothers.radial import Kriging, ThinPlate
from backfit._smoothers.regression import Bins, Polynomial, RegressionSpline
from backfit._smoothers.running import RunningLine, RunningMean
from backfit._smoothers.spline import Spline
from backfit._smoothers.supersmoother import SuperSmoother
from backfit._smoothers.tree import Tree
from backfit._smoothers.twice import Twice

MOST_RANK = 100


@minds_habits
def s(
    x: str | int,
    df: float | None = None,
    *,
    lam: float | None = None,
    by: str | int | Term | None = None,
    knots: Any = None,
    rank: int | None = None,
    cyclic: Any = False,
    monotone: str | bool = False,
    shrink: bool = False,
) -> Term:
    """A cubic smoothing spline in one column. By default it chooses its own smoothness.

    Parameters
    ----------
    x : str or int
        The column's name or position.
    df : float, optional
        The degrees of freedom of each curve without the constant, so that 1 is a line.
    lam : float, optional
        In place of `df`: the weight of ``integral(f''(x)**2)`` beside the deviance.
    by : str, int or Term, optional
        A factor gives each level its own curve and smoothness; ``factor(g)`` makes numeric codes
        one. A numeric column v gives the varying coefficient ``v * f(x)``.
    knots : int or array_like, optional
        Confine the spline to this many knots, or to these and the ends of the data.
    rank : int, optional
        Keep only this many of the smoother's leading eigenvectors, from 2 to 100, counting the
        line but not the constant. `df` is then met by the spline so cut, and cannot exceed it.
    cyclic : bool, float or (float, float), default False
        Join the ends smoothly: those of the data, of a period of this length, or these two.
    monotone : {"increasing", "decreasing"}, optional
        Constrain the curve. True means increasing.
    shrink : bool, default False
        Penalize the straight line too, so that an automatic term can vanish.

    Returns
    -------
    Term
    """
    if isinstance(by, Term) and by.kind not in ("factor", "linear"):
        raise TypeError(f"by takes a column, factor(column) or linear(column), not {by.label}.")
    if not isinstance(monotone, bool):
        check_choice("monotone", monotone, ("increasing", "decreasing"))
    if cyclic is not False and monotone:
        raise ValueError("A curve cannot be both cyclic and monotone.")
    if rank is not None:
        rank = check_count("rank", rank, 2, MOST_RANK)
        if monotone:
            raise ValueError("A monotone curve needs its whole basis, so drop rank.")
        if df is not None and check_number("df", df, 0) > rank:
            raise ValueError(f"df={df:g} cannot be had with rank={rank}. Raise rank or lower df.")
    if knots is not None:
        knots = (
            check_count("knots", knots, 3, MOST_KNOTS)
            if isinstance(knots, Integral)
            else knot_values(knots)
        )
        if isinstance(knots, list) and len(knots) > MOST_KNOTS:
            raise ValueError(f"A curve has at most {MOST_KNOTS} knots, not {len(knots)}.")
    settings = {
        "by": by.variables[0] if isinstance(by, Term) else None if by is None else as_variable(by),
        "by_kind": by.kind if isinstance(by, Term) else None,
        **_smoothness(df, lam, 1 if cyclic is False else 0, shrink),
        "knots": knots,
        "rank": rank,
        "cyclic": _period(cyclic),
        "monotone": "increasing" if monotone is True else monotone or None,
    }
    return Term("s", [x], settings)


@minds_habits
def te(
    x1: str | int,
    x2: str | int,
    *,
    df: float | None = None,
    lam: Any = None,
    knots: Any = None,
    shrink: bool = False,
) -> Term:
    """A smooth surface in two columns, with its own smoothness along each, so units do not matter.

    It is a tensor product of cubic splines, and includes the main effects.

    Parameters
    ----------
    x1, x2 : str or int
        The columns' names or positions.
    df : float, optional
        The degrees of freedom without the constant, at least 3. By default they are chosen.
    lam : float or (float, float), optional
        In place of `df`: the weights of the squared second derivatives along `x1` and `x2`, each
        integrated over the rectangle of the data.
    knots : int or (int, int), optional
        The number of knots along each column, at most 30. By default they grow as needed.
    shrink : bool, default False
        Penalize the bilinear part too, so that an automatic term can vanish.

    Returns
    -------
    Term
    """
    settings = _smoothness(df, None if lam is None else 0, 3, shrink)
    if lam is not None:
        settings["lam"] = tuple(check_number("lam", v, 0, bounds="[]") for v in _pair("lam", lam))
    if knots is not None:
        settings["knots"] = tuple(
            check_count("knots", k, 2, MOST_MARGIN_KNOTS) for k in _pair("knots", knots)
        )
    return Term("te", [x1, x2], settings)


def re(group: str | int, *, lam: float | None = None) -> Term:
    """A random intercept for each level of a column.

    The largest random effect of a `gam` may have millions of levels. Standard errors and tests of
    all other terms include the variance between the levels.

    Parameters
    ----------
    group : str or int
        The column's name or position. It may hold numbers.
    lam : float, optional
        The dispersion over the variance of the effects. By default it is estimated.

    Returns
    -------
    Term
    """
    return Term("re", [group], _smoothness(None, lam, 0, False))


def lo(
    x: str | int,
    *more: str | int,
    span: float | None = None,
    df: float | None = None,
    degree: int = 1,
    robust: int = 0,
    ties: str = "rows",
    standardize: str | None = "sd",
) -> Term:
    """A loess curve in one column, or a surface in several. By default it chooses its own span.

    Parameters
    ----------
    x, *more : str or int
        The columns' names or positions.
    df : float, optional
        In place of `span`: the degrees of freedom without the constant, so that 1 is a line.
    span, degree, robust, ties, standardize
        As in `Loess`. Robust refits reweight the rows for the whole model.

    Returns
    -------
    Term
    """
    given = {
        "span": span,
        "df": df if df is None else check_number("df", df, 0),
        "degree": degree,
        "robust": robust,
        "ties": ties,
        "standardize": standardize or False,
    }
    defaults = {"degree": 1, "robust": 0, "ties": "rows", "standardize": "sd"}
    spec = Term(
        "lo", _distinct([x, *more]), {k: v for k, v in given.items() if v != defaults.get(k)}
    )
    smoother_of(spec)
    return spec


def term(x: str | int | Sequence[str | int], smoother: Smoother) -> Term:
    """Any smoother as a term, such as ``term("age", Kernel(degree=1))``.

    Parameters
    ----------
    x : str, int or a list of them
        The column's name or position; or several, for a surface.
    smoother : Smoother
        Its `df` counts the constant, as it does in `smooth`. With neither `df` nor its own
        parameter, a local line in one column takes the df that the model's `select` gives a spline
        in its place. Any other smoother, or one with `select`, is tuned on its partial residuals.

    Returns
    -------
    Term
    """
    columns = _distinct(x if isinstance(x, list | tuple) and not isinstance(x, Variable) else [x])
    return Term("term", columns, {"smoother": check_smoother(smoother)})


def smoother_of(spec: Term) -> Smoother:
    """That of a `lo` or a `term`."""
    if spec.kind == "term":
        return check_smoother(spec.settings["smoother"])
    settings = dict(spec.settings)
    if "df" in settings:
        settings["df"] = (
            check_number("df", settings["df"], 1 if settings.get("degree", 1) else 0) + 1
        )
    settings["standardize"] = settings.get("standardize", "sd") or None
    return Loess(**settings)


def _distinct(columns: Sequence[object]) -> list[Variable]:
    variables = list(map(as_variable, columns))
    if not variables or len(set(variables)) < len(variables):
        raise ValueError("A term needs one column, or several that differ.")
    return variables


def _smoothness(df: object, lam: object, least_df: float, shrink: object) -> dict[str, Any]:
    if df is not None and lam is not None:
        raise ValueError("A term takes only one of df and lam.")
    if check_flag("shrink", shrink) and not (df is None and lam is None):
        raise ValueError("shrink is for terms that choose their own smoothness; drop df or lam.")
    return {
        "df": None if df is None else check_number("df", df, least_df),
        "lam": None if lam is None else check_number("lam", lam, 0, bounds="[]"),
        "shrink": shrink or None,
    }


def _pair(name: str, value: Any) -> list[Any]:
    if np.shape(value) not in ((), (2,)):
        raise ValueError(f"{name} must be one number or two, not {value!r}.")
    return list(value) if np.ndim(value) else [value, value]


def _period(cyclic: Any) -> Any:
    if isinstance(cyclic, bool | np.bool_):
        return bool(cyclic) or None
    values = knot_values(cyclic)
    check_magnitude("cyclic", max(map(abs, values), default=0))
    if len(values) == 1:
        return check_number("cyclic", values[0], 0, bounds="()")
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError(f"cyclic must be True, a period, or its start and end, not {cyclic!r}.")
    return tuple(values)


_SMOOTHERS = (
    Bins,
    Kernel,
    Kriging,
    Loess,
    NearestNeighbors,
    Polynomial,
    RegressionSpline,
    RunningLine,
    RunningMean,
    RunningMedian,
    Spline,
    SuperSmoother,
    ThinPlate,
    Tree,
    Twice,
)
FUNCTIONS: Functions = PARAMETRIC_FUNCTIONS | {
    f.__name__: f for f in (s, lo, te, re, term, *_SMOOTHERS)
}
