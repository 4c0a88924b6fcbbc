"""Inputs that break other packages. A method joins these tests by adding a line to METHODS."""

import contextlib
import functools
import pickle
import tracemalloc
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backfit as bf


class Method(NamedTuple):
    fit: Callable  # (x, y, **settings)
    new: Callable  # x to the argument of predict
    keeps_lines: bool = True
    is_automatic: bool = False
    fits_two_groups: bool = True  # exactly, if x has two values
    counts_rows: bool = False  # in windows or quantiles, whatever their weight
    is_linear: bool = True


def smoother(settings, **traits):
    return Method(lambda x, y, **kw: bf.smooth(x, y, settings, **kw), lambda x: x, **traits)


def linear(function, terms="x", settings=None, **traits):
    def fit(x, y, **kw):
        return function(f"y ~ {terms}", {"x": x, "y": y}, **(settings or {}), **kw)

    return Method(fit, lambda x: {"x": x}, **traits)


def model(terms, settings=None, **traits):
    return linear(bf.gam, terms, settings, **traits)


METHODS = {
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
    "supersmoother": smoother(bf.SuperSmoother(), counts_rows=True, is_linear=False),
    "twice": smoother(bf.Twice(bf.Spline(df=5))),
    "kriging": smoother(bf.Kriging(df=6, knots=20), keeps_lines=False, counts_rows=True),
    "local likelihood": Method(
        lambda x, y, **kw: bf.local_likelihood(x, y, bf.Loess(span=0.3), **kw),
        lambda x: x,
        counts_rows=True,
    ),
    "speckman": Method(
        lambda x, y, **kw: bf.speckman("y ~ s(x, df=4)", {"x": x, "y": y}, **kw), lambda x: {"x": x}
    ),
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
}
# The functions that take a formula. With so wide a cut, Huber's fit is least squares.
GROUPED = {"gam": bf.gam, "lm": bf.lm, "robust": functools.partial(bf.robust, cut=100)}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


@pytest.fixture(params=GROUPED)
def fit_model(request):
    return GROUPED[request.param]


@pytest.fixture
def xy(rng):
    x = rng.integers(0, 640, 120) / 64  # No shift below rounds these.
    return x, np.round((np.sin(x) + rng.normal(0, 0.3, 120)) * 1024) / 1024


def statistics(fit):
    names = ("df", "df_var", "df_err", "df_resid", "rss", "sigma2", "cv", "gcv", "r2", "aic")
    return [getattr(fit, name) for name in names]


def p_values(fit):
    return [[term.p_effect, term.p_nonlinear] for term in getattr(fit, "terms", [])]


@contextlib.contextmanager
def doubts_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.FitWarning)
        yield


UNITS = {
    "micro": lambda x: x * 1e-6,
    "mega": lambda x: x * 1e6,
    "epoch": lambda x: x + 1.7e9,
    "dates": lambda x: np.datetime64("2024-01-01", "ns") + (x * 64).astype("timedelta64[h]"),
}


@pytest.mark.parametrize("unit", UNITS)
def test_units_of_x(method, xy, unit):
    x, y = xy
    at, convert = np.array([-1, 2.5, 12]), UNITS[unit]
    plain, moved = method.fit(x, y), method.fit(convert(x), y)
    assert_allclose(moved.fitted, plain.fitted, atol=1e-6)
    assert_allclose(
        moved.interval(method.new(convert(at))), plain.interval(method.new(at)), atol=1e-6
    )
    assert_allclose(p_values(moved), p_values(plain), rtol=1e-5)


def test_dates_on_the_axis(method, xy):
    drawn = method.fit(UNITS["dates"](xy[0]), xy[1]).plot()
    ax = drawn.axes[0] if isinstance(drawn.axes, list) else drawn
    ax.figure.canvas.draw()
    assert "2024" in ax.xaxis.get_offset_text().get_text()


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-9, 0)])
def test_units_of_y(method, xy, scale, shift):
    x, y = xy
    plain, moved = method.fit(x, y), method.fit(x, y * scale + shift)
    assert_allclose((moved.fitted - shift) / scale, plain.fitted, atol=1e-6)
    assert moved.df == pytest.approx(plain.df, abs=1e-5)
    assert_allclose(p_values(moved), p_values(plain), rtol=1e-4)


SHAPES = {
    "near ties": lambda rng: np.repeat(rng.uniform(size=100), 2) + np.tile([0, 1e-9], 100),
    "mostly equal": lambda rng: np.append(np.full(180, 0.5), rng.uniform(size=20)),
    "lognormal": lambda rng: rng.lognormal(0, 1.5, 200),
    "outlier": lambda rng: np.append(rng.uniform(size=199), 1e6),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_x_in_any_order(method, rng, shape):
    x = SHAPES[shape](rng)
    y, order = np.tanh(3 * x) + rng.normal(0, 0.1, 200), rng.permutation(200)
    with doubts_allowed():
        fit, shuffled = method.fit(x, y), method.fit(x[order], y[order])
    assert_allclose(shuffled.fitted, fit.fitted[order], atol=1e-7)
    assert_allclose(shuffled.se(), fit.se()[order], rtol=1e-5)
    assert_allclose(fit.predict(method.new(x)), fit.fitted, atol=1e-7)
    assert fit.rss <= fit.null_deviance * (1 + 1e-14) or isinstance(fit, bf.RobustFit)


def test_a_tie_group_that_fills_the_window(rng):
    x, y, w = (
        np.append(np.zeros(90), np.arange(1, 11)),
        rng.normal(size=100),
        rng.uniform(1, 2, 100),
    )
    for kind in (bf.RunningLine, bf.RunningMean, bf.Loess, bf.Kernel):
        fit = bf.smooth(x, y, kind(span=0.2), weights=w)
        assert_allclose(fit.fitted[:90], np.average(y[:90], weights=w[:90]))


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "minimum_variance", "box"])
@pytest.mark.parametrize("degree", [0, 1])
def test_an_empty_window(kernel, degree):
    x, y, w = [0, 0, 10, 10, 30], [1, 4, 6, 8, 0], [2, 1, 1, 1, 5]
    fit = bf.smooth(x, y, bf.Kernel(bandwidth=0.01, kernel=kernel, degree=degree), weights=w)
    midway = 4.5 if (kernel, degree) == ("gaussian", 1) else 4  # The former is a line between both.
    assert_allclose(fit.predict([-1e3, 4, 5, 6, 1e3]), [2, 2, midway, 7, 0], atol=1e-12)


@pytest.mark.parametrize(
    "robust",
    [
        smoother(bf.Loess(span=0.1, robust=5)),
        smoother(bf.Kernel(span=0.4, degree=1, robust=5)),
        smoother(bf.Spline(df=4, robust=True)),
        model("lo(x, span=0.3, robust=8)"),
    ],
)
def test_a_median_residual_of_zero(robust):
    x = np.arange(200.0)
    assert_allclose(robust.fit(x, 2 * x + 50 * (x == 77)).fitted, 2 * x, atol=1e-8)


@pytest.mark.parametrize("distinct", [1, 2])
def test_few_distinct_x(method, rng, distinct):
    x, y = np.arange(40.0) % distinct, rng.normal(size=40) + 9 * (np.arange(40) % distinct)
    try:
        with doubts_allowed():
            fit = method.fit(x, y)
    except ValueError as error:
        assert not method.is_automatic
        assert "distinct values" in str(error)
        assert "(" in str(error)
        return
    if method.is_linear and (distinct == 1 or method.fits_two_groups):
        assert_allclose(fit.fitted, pd.Series(y).groupby(x).transform("mean"))
    is_arbitrary = distinct == 1 and isinstance(fit, bf.LinearFit | bf.HatlinkFit)
    with pytest.warns(bf.AliasingWarning) if is_arbitrary else contextlib.nullcontext():
        assert np.isfinite(fit.interval(method.new(np.array([-1, 0.5, 3])))).all()


def test_zero_weights_equal_dropping(method, xy, rng):
    x, y = xy
    w = rng.uniform(0.5, 2, 120) * (rng.uniform(size=120) < 0.8)
    w[np.argmax(x)] = 0
    kept = w > 0
    fit, dropped = method.fit(x, y, weights=w), method.fit(x[kept], y[kept], weights=w[kept])
    assert_allclose(statistics(fit), statistics(dropped))
    assert_allclose(fit.fitted, dropped.predict(method.new(x)), atol=1e-10)
    assert_allclose(fit.se(), dropped.se(method.new(x)))
    assert_allclose(fit.residuals, y - fit.fitted)
    assert (fit.leverage[~kept] == 0).all()


def test_a_row_of_weight_zero_may_have_holes(method, xy):
    x, y = (np.where(np.arange(120) == k, np.nan, v) for k, v in enumerate(xy))
    fit, rest = method.fit(x, y, weights=np.arange(120) > 1), method.fit(x[2:], y[2:])
    assert_allclose(fit.fitted, [np.nan, *rest.predict(method.new(x[1:]))], atol=1e-9)


def test_tiny_and_scaled_weights(method, xy, rng):
    x, y = xy
    w = rng.uniform(0.5, 2, 120)
    plain, scaled = (method.fit(x, y, weights=w * factor) for factor in (1, 1000))
    assert_allclose([scaled.fitted, scaled.se()], [plain.fitted, plain.se()], atol=1e-7)
    tiny, small, zero = (
        method.fit(x, y, weights=np.where(np.arange(120) % 9, w, e)) for e in (1e-16, 1e-14, 0)
    )
    assert_allclose([tiny.fitted, tiny.se()], [small.fitted, small.se()], atol=1e-6)
    if not method.counts_rows:
        assert np.sqrt(np.mean(((tiny.fitted - zero.fitted) / zero.se()) ** 2)) < 0.05


@pytest.mark.parametrize("fixed", [smoother(bf.Spline(lam=0.3)), model("s(x, lam=0.3)")])
def test_integer_weights_repeat_rows(fixed, xy, rng):
    x, y = xy
    w = rng.integers(1, 4, 120)
    repeated = fixed.fit(np.repeat(x, w), np.repeat(y, w))
    assert_allclose(np.repeat(fixed.fit(x, y, weights=w).fitted, w), repeated.fitted, atol=1e-9)


def test_bad_weights(method, xy):
    with pytest.raises(ValueError, match=r"weights.*row 3"):
        method.fit(*xy, weights=np.where(np.arange(120) == 3, -1, 1))
    with pytest.raises(ValueError, match="All weights are zero"):
        method.fit(*xy, weights=np.zeros(120))


@pytest.mark.parametrize(("level", "slope"), [(0, 0), (0.1, 0), (1, 0.3)])
def test_exact_y(method, xy, level, slope):
    x = xy[0]
    y = level + slope * method.keeps_lines * x
    fit = method.fit(x, y)
    assert_allclose(fit.fitted, y, atol=1e-12)
    assert_allclose(fit.se(), 0, atol=1e-11)
    assert fit.converged
    assert fit.df < 2.01 or not method.is_automatic
    assert not any(p < 0.5 for _, p in p_values(fit))
    assert "Rows" in str(fit.summary())


@pytest.mark.parametrize(
    "terms", ["x", "s(x)", "s(x, df=3)", "s(x, lam=1)", "term(x, RunningLine(span=0.5))"]
)
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_separation(xy, terms, link):
    x = xy[0]
    with pytest.warns(bf.SeparationWarning):
        fit = model(terms).fit(x, x > 5, family="binomial", link=link)
    assert np.isfinite([fit.linear_predictor, fit.se(), fit.leverage]).all()
    assert not fit.converged
    assert "Separation" in str(fit.summary())


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_with_no_events(xy, rng, family):
    g = rng.choice(list("abc"), 120)
    data = {"x": xy[0], "g": g, "y": rng.integers(0, 2, 120) * (g != "b")}
    with pytest.warns(bf.SeparationWarning):
        fit = bf.gam("y ~ s(x, lam=1) + g", data, family=family)
    rest = bf.gam("y ~ s(x, lam=1) + g", {k: v[g != "b"] for k, v in data.items()}, family=family)
    assert_allclose(fit.fitted[g != "b"], rest.fitted, atol=1e-6)
    assert_allclose(fit.se()[g != "b"], rest.se(), rtol=1e-3)


def test_a_rare_level_with_no_events_among_many_rows(rng):
    x = rng.uniform(size=60_000)
    data = {
        "x": x,
        "rare": np.arange(len(x)) < 5,
        "y": (rng.uniform(size=len(x)) < x) * (np.arange(len(x)) >= 5),
    }
    with pytest.warns(bf.SeparationWarning, match="5 rows"):
        bf.gam("y ~ s(x, df=3) + rare", data, family="binomial")


def test_large_counts(xy, rng):
    x = xy[0]
    fit = model("s(x, 4)").fit(x, rng.poisson(np.exp(1.4 * x)), family="poisson")
    assert fit.converged
    assert fit.coef[1] == pytest.approx(1.4, abs=0.01)


@pytest.mark.parametrize(("family", "link"), [("binomial", "log"), ("poisson", "identity")])
def test_a_link_that_leaves_its_domain(xy, family, link):
    x = xy[0]
    with pytest.warns(bf.ConvergenceWarning):
        fit = model("s(x, 3)").fit(x, x > 5, family=family, link=link)
    assert (fit.fitted >= 0).all()
    assert fit.deviance < fit.null_deviance


def test_collinear_predictors(fit_model, xy, rng):
    x, y = xy
    z = rng.normal(size=120)
    data = {"x": x, "y": y, "z": z, "twin": x, "mix": 0.1 * x - z, "one": np.full(120, 0.1)}
    with pytest.warns(bf.AliasingWarning, match="twin, mix, one"):
        fit = fit_model("y ~ x + z + twin + mix + one", data)
    plain = fit_model("y ~ x + z", data)
    assert_allclose([fit.fitted, fit.se()], [plain.fitted, plain.se()])
    assert_allclose(statistics(fit), statistics(plain))


def test_more_coefficients_than_rows(fit_model, rng):
    x, y = rng.normal(size=(5, 9)), rng.normal(size=5)
    with pytest.warns(bf.AliasingWarning):
        fit = fit_model(list(range(9)), x, y)
    assert_allclose(fit.fitted, y)
    assert "Aliased" in str(fit.summary())


def test_forms_of_a_factor(fit_model, xy, rng):
    k, y = rng.integers(0, 3, 120), xy[1]
    text = np.array(["a", "b", "c"])[k]
    forms = [
        ("g", text),
        ("g", pd.Categorical(text, list("zabc"))),
        ("C(g)", np.array([0, 1, 10])[k]),
    ]
    for term, g in [*forms, ("g", k == 1)]:
        fit = fit_model(f"y ~ {term}", {"g": g, "y": y})
        assert_allclose(fit.fitted, pd.Series(y).groupby(np.asarray(g)).transform("mean"))
        assert len(fit.coef) == len(set(g))
    with pytest.raises(ValueError, match="level 'z' in row 1"):
        fit_model("y ~ g", {"g": text, "y": y}).predict({"g": ["a", "z"]})


def test_forms_of_a_binary_response(xy):
    x, event = xy[0], xy[1] > 0
    forms = [
        event * 1,
        event,
        np.where(event, "yes", "no"),
        pd.Categorical(np.where(event, "a", "b"), ["b", "a"]),
    ]
    fits = [model("s(x, 3)").fit(x, y, family="binomial").fitted for y in forms]
    assert_allclose(fits, [fits[0]] * 4)


@pytest.mark.parametrize("text", ["1,5", "12 kg", " 3"])
@pytest.mark.parametrize("which", [0, 1])
def test_numbers_as_text(method, xy, text, which):
    columns = [list(values) for values in xy]
    columns[which][7] = text
    with pytest.raises(ValueError, match=rf"{'xy'[which]}'? must be numeric.*'{text}' in row 7"):
        method.fit(*columns)


def test_awkward_column_names(fit_model, rng):
    names = ["body mass", "dose.mg", "âge", "class", "a-b (µg)"]
    frame = pd.DataFrame(rng.uniform(size=(60, 6)), columns=[*names, "y y"])
    fit = fit_model(
        "`y y` ~ poly(`body mass`, 2) + log(dose.mg) + âge + class + sqrt(`a-b (µg)`)", frame
    )
    assert_allclose(fit.predict(frame[names[::-1]].assign(extra="?")), fit.fitted)
    with pytest.raises(ValueError, match=r"no column 'body mass'. Did you mean 'Body_mass'"):
        fit.predict(frame.rename(columns={"body mass": "Body_mass"}))


HOLES = {
    "nan": lambda v: np.where(np.arange(120) == 4, np.nan, v),
    "none": lambda v: [*v[:4], None, *v[5:]],
    "NA": lambda v: pd.array([*v[:4], pd.NA, *v[5:]], dtype="Float64"),
    "masked": lambda v: np.ma.array(v, mask=np.arange(120) == 4),
}


@pytest.mark.parametrize("hole", HOLES)
def test_missing_values(method, xy, hole):
    x, y = xy
    rest = method.fit(np.delete(x, 4), np.delete(y, 4))
    for columns in ((HOLES[hole](x), y), (x, HOLES[hole](y))):
        with pytest.raises(ValueError, match=r'missing in row 4.*missing="drop"'):
            method.fit(*columns)
        with pytest.warns(bf.MissingDataWarning):
            fit = method.fit(*columns, missing="drop")
        assert_allclose(
            [fit.fitted, fit.se()], np.insert([rest.fitted, rest.se()], 4, np.nan, axis=1)
        )
    assert np.isnan(fit.predict(method.new(HOLES[hole](x)))[4])
    with pytest.raises(ValueError, match="missing in row 4"):
        rest.predict(method.new(HOLES[hole](x)))


def test_infinity_is_always_an_error(method, xy):
    with pytest.raises(ValueError, match="infinite in row 0"):
        method.fit(xy[0], np.append(np.inf, xy[1][1:]), missing="drop")


LAYOUTS = {
    "int": lambda v: v.astype(np.int16),
    "float32": lambda v: v.astype(np.float32),
    "big-endian": lambda v: v.astype(">f8"),
    "read-only": lambda v: np.frombuffer(v.tobytes()),
    "strided": lambda v: np.repeat(v[::-1], 2)[::-2],
    "fortran column": lambda v: np.asfortranarray(v[:, None]),
    "list": lambda v: v.tolist(),
    "shuffled index": lambda v: pd.Series(
        v, index=np.random.default_rng(int(v[0]) % 9).permutation(120)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_array_layouts(method, xy, layout):
    x, y = xy[0] * 64, xy[1] * 1024
    assert np.array_equal(method.fit(*map(LAYOUTS[layout], (x, y))).fitted, method.fit(x, y).fitted)


@pytest.mark.parametrize("n", [0, 1, 2, 3])
def test_hardly_any_rows(method, n):
    x, y = np.arange(float(n)), np.full(n, 2.0) + method.keeps_lines * np.arange(n)
    try:
        with doubts_allowed():
            fit = method.fit(x, y)
    except ValueError as error:
        assert "no rows" in str(error) if n == 0 else "distinct values" in str(error)
        return
    assert_allclose(fit.fitted, y)
    assert "Rows" in str(fit.summary())
    fit.plot()


def test_lengths_that_differ(method, xy):
    with pytest.raises(ValueError, match="119"):
        method.fit(xy[0], xy[1][1:])
    with pytest.raises(ValueError, match="weights has length 3"):
        method.fit(*xy, weights=[1, 2, 3])


def test_offsets_on_new_data(xy, rng):
    t = rng.uniform(1, 5, 120)
    data = {"x": xy[0], "t": t, "o": np.log(t), "y": rng.poisson(3 * t)}
    new = {"x": [2, 2], "t": [1, 10], "o": np.log([1, 10])}
    expected = bf.gam("y ~ s(x, 3) + offset(log(t))", data, family="poisson").predict(new)
    assert expected[1] == pytest.approx(10 * expected[0])
    assert_allclose(
        bf.gam("y ~ s(x, 3)", data, family="poisson", offset="o").predict(new), expected
    )
    by_array = bf.gam("y ~ s(x, 3)", data, family="poisson", offset=np.log(t))
    assert_allclose(by_array.predict(new, offset=new["o"]), expected)
    assert by_array.predict_terms(new).shape == (2, 1)
    with pytest.raises(ValueError, match="pass offset="):
        by_array.predict(new)


def test_prediction_anywhere(method, xy):
    fit, at = method.fit(*xy), np.array([-50, 3.21, 7, 1e4])
    together = np.array([fit.predict(method.new(at)), fit.se(method.new(at))])
    assert np.isfinite(together).all()
    for k, point in enumerate(at):
        assert fit.predict(method.new([point])) == together[0, k]
        assert fit.se(method.new([point])) == pytest.approx(together[1, k], rel=1e-10)
    assert np.shape(fit.interval(method.new([]))) == (2, 0)
    if "cyclic" in repr(fit):  # Nothing lies beyond a circle.
        return
    held = fit.predict(method.new(at), extrapolate="constant")
    assert_allclose(held, fit.predict(method.new(np.clip(at, xy[0].min(), xy[0].max()))))
    with pytest.raises(ValueError, match="row 0, outside"):
        fit.predict(method.new(at), extrapolate="raise")


# The standard errors of LMS take 100 more fits, which is too long for many rows.
for_many_rows = pytest.mark.parametrize("method", [m for m in METHODS if m != "lms"], indirect=True)


@for_many_rows
def test_inference_at_large_n_takes_linear_memory(method, rng):
    n = 100_000
    x = rng.uniform(size=n)
    fit = method.fit(x, np.sin(8 * x) + rng.normal(size=n))
    fit.se(method.new([0.5]))
    tracemalloc.start()
    se, df_err = fit.se(method="frequentist"), fit.df_err
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * n
    if not isinstance(fit, bf.RobustFit):  # Its errors are not those of its last weighted fit.
        w = getattr(fit, "robust_weights", getattr(fit, "weights", 1))
        assert np.sum(w * se**2) == pytest.approx(fit.dispersion * fit.df_var)
    assert fit.leverage.sum() == pytest.approx((n + fit.df_var - df_err) / 2)


def test_stated_limits(fit_model, rng):
    k = np.arange(6000)
    data = {"id": k, "a": k % 100, "b": k // 100, "y": rng.normal(size=6000)}
    with pytest.raises(ValueError, match="6000 levels, and a factor can have 2000"):
        fit_model("y ~ C(id)", data)
    with pytest.raises(ValueError, match="limit is 400"):
        bf.gam("y ~ s(a, by=C(id % 500))", data)
    with pytest.raises(ValueError, match="limit of 3000"):
        fit_model("y ~ C(a) * C(b)", data)
    x = np.column_stack([data["a"], data["b"]])
    for cubic in (bf.ThinPlate(), bf.Kriging()):
        with pytest.raises(ValueError, match=r"limit is 4000.*knots="):
            bf.smooth(x, data["y"], cubic)
    fit = bf.smooth(k, data["y"])
    for request in (fit.hat_matrix, fit.eigenvalues, fit.singular_values):
        with pytest.raises(ValueError, match="limit is 5000"):
            request()
    with pytest.raises(ValueError, match="limit is 5000"):
        bf.gam("y ~ term(id, RunningLine(span=0.001))", data).se()


@pytest.mark.parametrize("fit_model", [bf.gam, bf.lm])
def test_markup_is_shown_as_text(fit_model, xy, rng):
    data = {"$x^$": xy[0], "<script>": rng.choice(["<b>", "$a^$"], 120), "y": xy[1]}
    fit = fit_model("y ~ `$x^$` * `<script>`", data)
    for html in (fit.summary()._repr_html_(), bf.anova(fit)._repr_html_()):
        assert "<script>" not in html
        assert "&lt;script&gt;" in html
        assert "$x^$" not in html
    figure = (fit if fit_model is bf.gam else fit_model("y ~ `$x^$`", data)).plot().figure
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == "$x^$"


def test_a_fit_is_immutable_and_owns_its_data(method, xy):
    x, y = (values.copy() for values in xy)
    fit = method.fit(x, y)
    assert np.array_equal([x, y], xy)
    x[:], y[:] = 0, 0
    copy = pickle.loads(pickle.dumps(fit))
    assert np.array_equal([copy.fitted, copy.se()], [fit.fitted, method.fit(*xy).se()])
    with pytest.raises(AttributeError):
        fit.df = 3
    with pytest.raises(ValueError, match="read-only"):
        copy.fitted[0] = 0


@for_many_rows
def test_thread_count_changes_no_bit(method, rng):
    x = rng.uniform(size=50_000)
    y, w = np.sin(8 * x) + rng.normal(size=len(x)), rng.uniform(1, 2, len(x))
    one, many = (method.fit(x, y, weights=w, threads=threads) for threads in (1, 3))
    assert np.array_equal([one.fitted, one.se()], [many.fitted, many.se()])


@pytest.mark.parametrize("name", ["spline df", "gam reml", "lm", "ridge", "huber", "hatlink"])
def test_influence_at_large_n_takes_linear_memory(name, rng):
    x = rng.uniform(size=100_000)
    fit = METHODS[name].fit(x, np.sin(8 * x) + rng.normal(size=len(x)))
    tracemalloc.start()
    table, band = fit.influence(), fit.se(method="jackknife")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * len(x)
    assert table["studentized"].std() == pytest.approx(1, abs=0.05)
    assert np.mean(band / fit.se(method="frequentist")) == pytest.approx(1, abs=0.1)
