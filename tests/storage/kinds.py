"""A small fit of every kind. Each is saved in the tests, and has a committed file."""

import functools
import warnings

import numpy as np
import pandas as pd

import backfit as bf


@functools.cache
def sample(n=36):
    rng = np.random.default_rng(n)
    x, z, u = rng.uniform(0.1, 1, (3, n))
    g = np.array(["a", "b", "c"])[np.arange(n) % 3]
    eta = np.sin(4 * x) + z + 0.4 * (g == "b")
    y = eta + rng.normal(0, 0.3, n)
    return {
        "x": x,
        "z": z,
        "u": u,
        "g": g,
        "y": y,
        "w": np.append(0, rng.uniform(0.5, 2, n - 1)),
        "gaps": np.where(np.arange(n) % 11 == 5, np.nan, z),
        "positive": np.exp(y / 2),
        "count": rng.poisson(np.exp(y + 0.5)),
        "flag": rng.uniform(size=n) < 1 / (1 + np.exp(1 - eta)),
        "grade": np.digitize(y + rng.logistic(size=n), [0.5, 1.5]),
        "set": np.arange(n) // 3,
        "case": np.arange(n) % 3 == rng.integers(0, 3, n // 3 + 1).repeat(3)[:n],
    }


def with_sites(n, count):
    """The sample, with a factor whose levels shift the response."""
    data, site = sample(n), np.arange(n) * 7 % count
    return data | {
        "site": site,
        "y": data["y"] + np.random.default_rng(count).normal(0, 0.5, count)[site],
    }


NEW = {"x": [0.05, 0.4, 0.8], "z": [0.3, 0.9, 0.5], "u": [0.5, 0.2, 0.7], "g": ["c", "a", "b"]}
NEW["gaps"] = NEW["z"]
NEW["site"] = [3, 7, 0]


def smooth(smoother, x="x", y="y", n=36, function=bf.smooth, **settings):
    def fit(n=n):
        data = sample(n)
        columns = {k: data[k] for k in x}
        response = data[y] if isinstance(y, str) else {k: data[k] for k in y}
        own = {k: data[v] if k == "weights" else v for k, v in settings.items()}
        return function(columns, response, smoother, **own)

    return fit


def model(function, formula, n=36, **settings):
    return lambda n=n: function(formula, sample(n), **settings)


def gam(formula, **settings):
    return model(bf.gam, formula, **settings)


def chunked(n=600):
    frame = pd.DataFrame(with_sites(n, 8))
    return bf.gam("y ~ s(x) + g + re(site)", [frame[: n // 3], frame[n // 3 :]])


def stl(dated):
    data = sample()
    y = data["y"] + np.arange(36) % 4
    if not dated:
        return bf.stl(y, 4, robust=2, regressors={"x": data["x"]}, weights=data["w"])
    dates = pd.date_range("2020-03-20", periods=36, freq="D", tz="Europe/Paris")
    return bf.stl(pd.Series(y, dates, name="sales"), 7)


def labelled():
    """Levels of every type that a file can hold."""
    from datetime import UTC, date, datetime, time, timedelta
    from decimal import Decimal
    from fractions import Fraction
    from uuid import UUID

    levels = [
        *("text", 7, 2.5, b"bytes", ("a", 1), Decimal("1.10"), Fraction(1, 3), UUID(int=5)),
        *(date(2020, 1, 2), time(3, 4), datetime(2020, 1, 2, 3, tzinfo=UTC), timedelta(1, 2, 3)),
        pd.Timestamp("2021-07-01 00:00:00.000000001", tz="Europe/Paris"),
        *(pd.Timedelta(5, "ns"), pd.Period("2020-03", "M"), pd.Interval(0.5, 1.5)),
    ]
    return bf.lm("y ~ factor(label)", sample() | {"label": pd.Series((levels * 3)[:36])})


SMOOTHERS = {
    "spline": smooth(bf.Spline(), weights="w"),
    "spline_robust": smooth(bf.Spline(df=4, robust=True)),
    "running_line": smooth(bf.RunningLine(span=0.5, ties="weight"), weights="w"),
    "running_mean": smooth(bf.RunningMean(df=4)),
    "running_median": smooth(bf.RunningMedian(span=0.3, ends="keep"), weights="w"),
    "kernel": smooth(bf.Kernel(df=4, weighting="gasser_muller")),
    "loess": smooth(bf.Loess(span=0.7, robust=2), "xz"),
    "loess_binned": smooth(bf.Loess(span=0.5), n=2010),
    "neighbours": smooth(bf.NearestNeighbors(k=6), weights="w"),
    "bins": smooth(bf.Bins(count=4)),
    "polynomial": smooth(bf.Polynomial(degree=3), weights="w"),
    "regression_spline": smooth(bf.RegressionSpline(knots=[0.4, 0.7], natural=True)),
    "supersmoother": smooth(bf.SuperSmoother(), weights="w"),
    "twice": smooth(bf.Twice(bf.RunningMean(span=0.4))),
    "thin_plate": smooth(bf.ThinPlate(df=6), "xz"),
    "kriging": smooth(bf.Kriging(df=5, knots=10)),
    "tree_smoother": smooth(bf.Tree(leaves=3), "xz"),
    "several": smooth(bf.Polynomial(degree=2), y=["y", "positive"]),
    "local_likelihood": smooth(
        bf.Loess(span=0.8), y="count", function=bf.local_likelihood, family="poisson"
    ),
}
LINEAR = {
    "lm": model(bf.lm, "y ~ poly(x, 2) + z * g + offset(u)", weights="w"),
    "lm_hc3": model(bf.lm, "y ~ bs(x, df=4) + scale(gaps) + cut(u, 2)", cov="hc3", missing="drop"),
    "lm_aliased": model(bf.lm, "y ~ poly(x, 2, raw=True) + z + I(x + z)"),
    "ridge": model(bf.ridge, "y ~ x + z + u"),
    "penalized": model(bf.penalized, "y ~ x + z", penalty=np.eye(2), lam=0.5),
    "pcr": model(bf.pcr, "y ~ x + z + u", components=2),
    "wls": model(bf.wls, "y ~ x + z", sd="u", floor=0.1),
    "wls_groups": model(bf.wls, "y ~ x + z", groups="g"),
    "huber": model(bf.robust, "y ~ x + z", bounded="weights"),
    "lar": model(bf.robust, "y ~ x + z", method="lar"),
    "subsets": model(bf.best_subsets, "y ~ x + z + u + g"),
    "min_mse": model(bf.min_mse, "y ~ x + z", shrink=True),
}
ADAPTIVE = {
    "mars": model(bf.mars, "y ~ x + z + g", degree=2, max_terms=7, weights="w"),
    "turbo": model(bf.turbo, "count ~ x + z", family="poisson", max_terms=4, cubic=True),
    "tree": model(bf.tree, "y ~ x + gaps + g", missing="surrogate", leaves=4),
    "tree_validated": model(bf.tree, "y ~ x + z", validation=sample(20), max_depth=2),
    "tree_binomial": model(bf.tree, "flag ~ x + z", family="binomial", folds=3, max_depth=2),
}
ADDITIVE = {
    "gam": gam("y ~ s(x, knots=6) + ns(z, df=2) + re(g) + offset(u)", weights="w"),
    "gam_backfit": gam("y ~ s(x, df=3) + lo(z, span=0.8) + g"),
    "gam_terms": gam("y ~ term(x, Tree(leaves=3)) + term(gaps, Kernel(df=3))", missing="mean"),
    "gam_shapes": gam("y ~ s(x, cyclic=True, knots=5) + s(z, monotone=True, knots=5)"),
    "gam_by": gam("y ~ g + s(x, by=g, knots=4, df=2) + s(z, by=u, knots=4, shrink=True)"),
    "gam_tensor": gam("y ~ te(x, z, knots=3)"),
    "gam_rank": gam("y ~ s(x, df=3, rank=5)"),
    "gam_binned": gam("y ~ s(x)", n=510),
    "gam_automatic": gam("y ~ s(x) + s(z) + g", n=600),
    "gam_groups": lambda n=600: bf.gam("y ~ s(x) + re(site)", with_sites(n, 80)),
    "gam_many_levels": lambda n=600: bf.gam("y ~ x + re(g) + re(site)", with_sites(n, 201)),
    "gam_chunked": chunked,
    "gam_filled": gam("count ~ s(x) + s(gaps)", n=600, family="poisson", missing="mean"),
    "gam_separated": gam("I(x > 0.5) ~ x", family="binomial"),
    "gam_robust": gam("y ~ s(x, df=3)", robust=True),
    "binomial": gam("flag ~ s(x, df=2)", family="binomial"),
    "probit": gam("flag ~ x", family="binomial", link="probit"),
    "poisson": gam("count ~ x", family="poisson", link="sqrt"),
    "gamma": gam("positive ~ x", family="gamma"),
    "negative_binomial": gam("count ~ x", family="negative_binomial"),
    "tweedie": gam("count ~ x", family=bf.Tweedie(1.5)),
    "quasi": gam("positive ~ x", family=bf.Family(variance="mu^3", link="log")),
    "power_link": gam("positive ~ x + z", family="gamma", link=bf.PowerLink()),
    "asymmetric_link": gam("flag ~ x", family="binomial", link=bf.AsymmetricLink(0.5)),
    "smooth_link": gam("count ~ x + z", family="poisson", link=bf.SmoothLink(df=2)),
    "stepwise": model(bf.stepwise, "y ~ z + g + u", df=1),
    "bruto": model(bf.bruto, "y ~ z + u", max_df=1),
    "stepwise_curves": model(bf.stepwise, "y ~ x", df=3),
    "bruto_curves": model(bf.bruto, "y ~ x", max_df=4),
    "speckman": model(bf.speckman, "y ~ z + s(x, df=3)"),
    "cox": model(bf.cox, "positive ~ s(x, df=2, knots=5) + z", event="flag", strata="g"),
    "cox_automatic": model(bf.cox, "positive ~ s(x) + z", n=600, event="flag"),
    "matched": model(bf.matched, "case ~ x + z", sets="set"),
    "ordinal": model(bf.ordinal, "grade ~ s(x, df=2, knots=5) + z"),
    "ace": model(bf.ace, "y ~ s(x, df=3)", smoother=bf.Spline(df=3)),
    "ace_levels": model(bf.ace, "g ~ x + z"),
    "avas": model(bf.avas, "positive ~ s(x, df=3)", max_iterations=2),
    "boxcox": model(bf.boxcox, "positive ~ x + z", bounds=(1, 2)),
    "boxcox_spline": model(bf.boxcox, "positive ~ x + z", kind="spline", knots=1),
}
OTHERS = {
    "hatlink": model(bf.hatlink, "y ~ x", rules=bf.Rules1987()),
    "hatlink_search": model(bf.hatlink_search, "y ~ x + z", smoother=bf.Kernel(df=5), mix=0.5),
    "stl": lambda: stl(False),
    "stl_dated": lambda: stl(True),
    "labels": labelled,
    "product": lambda: bf.fit_product(fitted("gam_backfit"), 0, 1),
    "split": lambda: bf.split_surface(fitted("gam_tensor"), df=2),
    "link_estimate": lambda: fitted("power_link").link_estimate,
    "bootstrap": lambda: bf.bootstrap(fitted("pcr"), resamples=20),
    "jackknife": lambda: bf.jackknife(fitted("spline"), new=NEW),
}
KINDS = SMOOTHERS | LINEAR | ADAPTIVE | ADDITIVE | OTHERS
# Those that are also saved with rows=False.
ROWLESS = [
    *LINEAR,
    *("bins", "polynomial", "regression_spline", "several"),
    *("tree", "tree_validated", "tree_binomial", "mars", "turbo"),
    *("gam", "gam_by", "gam_tensor", "probit", "stepwise", "bruto"),
    *("gam_automatic", "gam_groups", "gam_many_levels"),
]
# Those whose rows would make too large a file, so that they are committed only without them.
ONLY_ROWLESS = {"gam_large": gam("y ~ s(x) + s(z) + g", n=60_000)}


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.FitWarning)
        return function(*arguments)


@functools.cache
def fitted(kind):
    return quietly((KINDS | ONLY_ROWLESS)[kind])
