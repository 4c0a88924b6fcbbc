"""Every public function that fits or analyses. A method joins the tests by adding a line."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

import backfit as bf

# Responses, made from a measurement. Each matched set is four rows, of which the last is the case.
RESPONSES = {
    "measurement": lambda y: y,
    "positive": lambda y: np.ceil(1024 * np.exp(y)) / 1024,
    "class": lambda y: np.digitize(y, [0, 0.5]) * 1.0,
    "case": lambda y: (np.arange(len(y)) % 4 == 3) * 1.0,
}


class Method(NamedTuple):
    function: Callable
    run: Callable  # (data, **settings)
    takes_columns: bool = True  # in predict, and not x alone
    response: str = "measurement"
    keeps_lines: bool = True
    is_automatic: bool = False
    fits_two_groups: bool = True  # exactly, if x has two values
    counts_rows: bool = False  # in windows or quantiles, whatever their weight
    is_linear: bool = True
    weights_count: bool = False  # observations, so that their scale matters
    moves_with_y: tuple = ("scale", "shift")
    many_rows: int = 50_000  # enough to be cut up among threads

    def data(self, x, y):
        return columns(x, RESPONSES[self.response](y))

    def fit(self, x, y, **settings):
        return self.run(self.data(x, y), **settings)

    def new(self, x):
        return {"x": x, "z": np.full(len(x), 0.5)} if self.takes_columns else x


def columns(x, y):
    rows = np.arange(len(x))
    return {"x": x, "y": y, "z": rows * 37 % 64 / 64, "set": rows // 4}


def take(data, rows):
    return {name: values[rows] for name, values in data.items()}


def smoother(settings, function=bf.smooth, **traits):
    return Method(
        function, lambda d, **kw: function(d["x"], d["y"], settings, **kw), False, **traits
    )


def linear(function, terms="x", settings=None, **traits):
    return Method(function, functools.partial(function, f"y ~ {terms}", **settings or {}), **traits)


def model(terms, settings=None, **traits):
    return linear(bf.gam, terms, settings, **traits)


def added(function, terms, *arguments, **traits):
    def run(data, **settings):
        return function(bf.gam(f"y ~ {terms}", data, **settings), *arguments)

    return Method(function, run, **traits)


def transformed(function, terms, settings=None, **traits):
    return linear(function, terms, settings, **{"many_rows": 20_000} | traits)


def likelihood(function, settings=None, **traits):
    own = {"weights_count": True, "moves_with_y": (), "many_rows": 20_000}
    return linear(function, "s(x, df=3)", settings, **own | traits)


# Estimates of a mean that have a hat matrix, and so all the shared statistics.
OPERATORS = {
    "spline df": smoother(bf.Spline(df=5)),
    "spline reml": smoother(bf.Spline(), is_automatic=True),
    "spline gcv": smoother(bf.Spline(select="gcv"), is_automatic=True),
    "spline cv": smoother(bf.Spline(select="cv"), is_automatic=True),
    "spline cp": smoother(bf.Spline(select="cp"), is_automatic=True),
    "running line": smoother(bf.RunningLine(span=0.3), counts_rows=True),
    "running line gcv": smoother(bf.RunningLine(), is_automatic=True, counts_rows=True),
    "running mean df": smoother(bf.RunningMean(df=5), keeps_lines=False, counts_rows=True),
    "running mean cv": smoother(
        bf.RunningMean(select="cv"), keeps_lines=False, is_automatic=True, counts_rows=True
    ),
    "resistant spline": smoother(bf.Spline(robust=True), is_automatic=True, is_linear=False),
    "kernel gcv": smoother(
        bf.Kernel(), keeps_lines=False, fits_two_groups=False, is_automatic=True
    ),
    "kernel line cv": smoother(
        bf.Kernel(kernel="epanechnikov", degree=1, select="cv"), is_automatic=True
    ),
    "kernel quadratic df": smoother(bf.Kernel(degree=2, df=6)),
    "gasser-muller": smoother(
        bf.Kernel(weighting="gasser_muller", df=5), keeps_lines=False, counts_rows=True
    ),
    "loess": smoother(bf.Loess(span=0.3), counts_rows=True),
    "loess cp": smoother(bf.Loess(select="cp"), is_automatic=True, counts_rows=True),
    "robust loess": smoother(bf.Loess(span=0.3, robust=3), counts_rows=True, is_linear=False),
    "neighbours": smoother(bf.NearestNeighbors(df=6), keeps_lines=False, counts_rows=True),
    "bins": smoother(bf.Bins(), keeps_lines=False, is_automatic=True, counts_rows=True),
    "polynomial": smoother(bf.Polynomial(), is_automatic=True),
    "regression spline": smoother(
        bf.RegressionSpline(natural=True), is_automatic=True, counts_rows=True
    ),
    "running median": smoother(
        bf.RunningMedian(), keeps_lines=False, is_automatic=True, counts_rows=True, is_linear=False
    ),
    "supersmoother": smoother(
        bf.SuperSmoother(), counts_rows=True, is_linear=False, many_rows=20_000
    ),
    "twice": smoother(bf.Twice(bf.Spline(df=5))),
    "kriging": smoother(bf.Kriging(df=6, knots=20), keeps_lines=False, counts_rows=True),
    "local likelihood": smoother(bf.Loess(span=0.3), bf.local_likelihood, counts_rows=True),
    "speckman": linear(bf.speckman, "s(x, df=4)"),
    "gam loess": model("lo(x)", is_automatic=True, counts_rows=True),
    "gam kernel": model("term(x, Kernel(df=6))", keeps_lines=False),
    "gam spline": model("s(x, df=4)"),
    "gam running line": model("term(x, RunningLine(span=0.3))", counts_rows=True),
    "gam reml": model("s(x)", is_automatic=True),
    "gam gcv": model("s(x)", {"select": "gcv"}, is_automatic=True),
    "gam shrink": model(
        "s(x, shrink=True)", keeps_lines=False, fits_two_groups=False, is_automatic=True
    ),
    "gam monotone": model("s(x, monotone=True)", is_automatic=True),
    "gam cyclic": model(
        "s(x, cyclic=True)", keeps_lines=False, fits_two_groups=False, is_automatic=True
    ),
    "gam robust": model("s(x)", {"robust": True}, is_automatic=True, is_linear=False),
    "gam poly": model("poly(x, 3)"),
    "gam ns": model("ns(x, df=1)"),
    "lm": linear(bf.lm, "poly(x, 3)"),
    "ridge": linear(bf.ridge, fits_two_groups=False, is_automatic=True),
    "pcr": linear(bf.pcr, keeps_lines=False, is_automatic=True),
    "wls": linear(bf.wls, "x", {"sd": "x", "floor": 0.1}),
    "huber": linear(bf.robust, is_linear=False),
    "bisquare": linear(
        bf.robust, "x", {"method": "bisquare", "bounded": "weights"}, is_linear=False
    ),
    "lar": linear(bf.robust, "x", {"method": "lar"}, is_linear=False),
    "lms": linear(bf.robust, "x", {"method": "lms", "subsets": 100}, is_linear=False),
    "subsets": linear(bf.best_subsets),
    "hatlink": linear(bf.hatlink, fits_two_groups=False, is_automatic=True),
    "hatlink residual": linear(
        bf.hatlink, "x", {"form": "residual", "mix": "press"}, is_automatic=True
    ),
    "penalized": linear(bf.penalized, "x", {"penalty": [0]}),
    "stepwise": linear(bf.stepwise, "x", {"start": "null"}, is_automatic=True),
    "bruto": linear(bf.bruto, is_automatic=True),
}
OTHERS = {
    "mars": linear(bf.mars, "x + z", {"degree": 2, "max_terms": 9}, counts_rows=True),
    "turbo": linear(bf.turbo, "x", {"cubic": True, "max_terms": 6}, counts_rows=True),
    "tree": linear(
        bf.tree, "x + z", {"folds": 3}, keeps_lines=False, counts_rows=True, many_rows=20_000
    ),
    "tree smoother": smoother(bf.Tree(leaves=4), keeps_lines=False, counts_rows=True),
    "hatlink search": linear(bf.hatlink_search, "x", {"smoother": bf.Spline(df=5)}),
    "min mse": linear(bf.min_mse, "x + z", {"subset": True, "shrink": True}),
    "ace": transformed(bf.ace, "poly(x, 5)"),
    "avas": transformed(bf.avas, "poly(x, 5)", {"iterations": 2}),
    "boxcox": transformed(bf.boxcox, "poly(x, 5)", response="positive", moves_with_y=("scale",)),
    "boxcox spline": transformed(bf.boxcox, "poly(x, 5)", {"kind": "spline"}),
    "power link": transformed(
        bf.gam, "poly(x, 5)", {"link": bf.PowerLink()}, response="positive", moves_with_y=("scale",)
    ),
    "cox": likelihood(bf.cox, response="positive"),
    "matched": likelihood(bf.matched, {"sets": "set"}, response="case"),
    "ordinal": likelihood(bf.ordinal, response="class"),
    "product": added(bf.fit_product, "s(x, df=3) + z", 0, 1),
    "split": added(bf.split_surface, "te(x, z, df=6)", moves_with_y=()),
}
METHODS = OPERATORS | OTHERS
# A function converts its columns before its settings matter, so one entry stands for its others.
FIRSTS = {own.function: name for name, own in reversed(METHODS.items())}.values()
# The functions that take a formula. With so wide a cut, Huber's fit is least squares.
GROUPED = {"gam": bf.gam, "lm": bf.lm, "robust": functools.partial(bf.robust, cut=100)}


def among(names, leaving=()):
    return pytest.mark.parametrize("name", [name for name in names if name not in leaving])


operators = among(OPERATORS)


def fitted(fit):
    return fit.values if isinstance(fit, bf.SurfaceSplit) else fit.fitted


def has_interval(fit):
    return hasattr(fit, "interval") and getattr(fit, "monotone", True)


def answers(fit, new=None, **settings):
    """One row for each point: the prediction, and any error or else any interval."""
    found = [fit.predict(new, **settings)]
    if hasattr(fit, "se"):
        found.append(fit.se(new, **settings))
    elif has_interval(fit):
        found.extend(fit.interval(new, **settings))
    return np.column_stack(found)


def statistics(fit):
    names = ["df", "df_var", "df_err", "df_resid", "rss", "sigma2", "cv", "gcv", "r2", "aic"]
    names += ["gamma", "p_value", "share"]
    return [getattr(fit, name) for name in names if hasattr(type(fit), name)]


def p_values(fit):
    return [[term.p_effect, term.p_nonlinear] for term in getattr(fit, "terms", [])]


@contextlib.contextmanager
def doubts_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.FitWarning)
        yield
