import functools
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf

METHODS = {
    "ace": bf.ace,
    "avas": bf.avas,
    "power": bf.boxcox,
    "spline": functools.partial(bf.boxcox, kind="spline"),
}
MODEL, AUTOMATIC = "y ~ poly(x, 3) + g", "y ~ s(x) + g"
each = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.fixture
def data(rng):
    x, g = rng.uniform(size=80), rng.integers(0, 3, 80)
    y = np.exp(np.sin(4 * x) + g / 2 + 0.25 * rng.normal(size=80))
    return pd.DataFrame({"x": x, "g": np.array(list("abc"))[g], "y": y})


@each
def test_zero_weights_and_missing_values_drop_the_row(method, data):
    fit, w = method(MODEL, data[3:]), np.arange(80) >= 3
    idle = method(MODEL, data.assign(y=data.y.where(w, -1)), weights=1.0 * w)
    assert_allclose(idle.fitted, fit.predict(data), rtol=1e-6)
    holes = data.assign(y=data.y.where(w))
    with pytest.raises(ValueError, match="missing in row 0"):
        method(MODEL, holes)
    with pytest.warns(bf.MissingDataWarning):
        dropped = method(MODEL, holes, missing="drop")
    assert_allclose(dropped.residuals, np.append([np.nan] * 3, fit.residuals), atol=1e-6)
    filled = method("y ~ x + g", data.assign(x=data.x.where(w)), missing="mean")
    assert np.isfinite(filled.fitted).all()


@pytest.mark.parametrize("name", METHODS)
def test_frequencies_are_repeated_rows(name, data, rng):
    counts, model = rng.integers(1, 4, 80), "y ~ s(x, lam=0.01) + g"
    fit = METHODS[name](model, data, weights=counts, frequency=True)
    long = METHODS[name](model, data.loc[data.index.repeat(counts)])
    assert_allclose(fit.fitted, long.predict(data), rtol=1e-5)
    for kind in ("confidence", "prediction"):
        assert_allclose(fit.interval(data, kind=kind), long.interval(data, kind=kind), rtol=1e-5)
    if name == "power":
        assert_allclose(fit.power_interval(), long.power_interval(), atol=1e-6)
        assert fit.log_likelihood == pytest.approx(long.log_likelihood)
    assert fit.summary().facts["Observations"] == counts.sum()


def test_precisions_enter_the_likelihood(data, rng):
    from scipy.stats import norm

    w = rng.uniform(0.5, 4, 80)
    fit = bf.boxcox("y ~ x + g", data, weights=w, power=0.5)
    sd = np.sqrt(fit.model.rss / 80 / w)
    density = norm.logpdf(fit.model.residuals, 0, sd) - 0.5 * np.log(data.y)
    assert fit.log_likelihood == pytest.approx(density.sum())


@each
def test_few_distinct_responses(method, data):
    with pytest.raises(ValueError, match="constant"):
        method(MODEL, data.assign(y=2.5))
    two = data.assign(y=1.0 + (data.y > 2))
    tied = data.assign(y=data.y.clip(data.y.quantile(0.6)))
    if method in (bf.ace, bf.avas):
        expected = (two.y - two.y.mean()) / two.y.std(ddof=0)
        assert_allclose(method(MODEL, two).transformed, expected, atol=1e-9)
        fit = method(MODEL, tied)
    else:
        with pytest.raises(ValueError, match="two distinct"):
            method(MODEL, two)
        with pytest.warns(bf.FitWarning) as caught:
            fit = method(MODEL, tied)
        assert "60% of the responses" in str(caught[0].message)
    assert np.ptp(fit.transformed[tied.y == tied.y.min()]) == 0
    assert np.isfinite(fit.fitted).all()


@each
def test_an_exact_line_stays(method):
    x = np.linspace(1, 2, 30)
    fit = method("y ~ x", {"x": x, "y": 3 * x})
    assert_allclose(fit.fitted, 3 * x, rtol=1e-4)


@each
def test_what_a_fit_offers(method, data):
    fit = method(AUTOMATIC, data, threads=1)
    copy = pickle.loads(pickle.dumps(fit))
    assert_array_equal(copy.fitted, method(AUTOMATIC, data, threads=2).fitted)
    assert isinstance(fit.model, bf.GamFit) and fit.terms["x"].p_nonlinear < 1e-6
    assert not any(a.flags.writeable for a in (fit.fitted, fit.residuals, fit.transformed))
    y = np.geomspace(1e-3, 1e3, 50)
    assert_allclose(fit.inverse(fit.transform(y)), y, rtol=1e-7)
    assert fit.transform(1e3, extrapolate="constant") == pytest.approx(fit.transformed.max())
    with pytest.raises(ValueError, match="outside the fitted range"):
        fit.inverse(50, extrapolate="raise")
    assert np.isfinite(fit.predict({"x": [-3, 3], "g": ["a", "c"]})).all()
    assert fit.predict(data[:0]).shape == fit.transform([]).shape == (0,)
    with pytest.raises(ValueError, match="'d'"):
        fit.predict({"x": [0.5], "g": ["d"]})
    assert "theta(y) ~ s(x) + g" in repr(fit.summary())


def test_the_plot_starts_with_the_transformation(data):
    fit = bf.avas(AUTOMATIC, data)
    axes = fit.plot().axes
    assert [ax.get_xlabel() for ax in axes] == ["y", "x", "g"]
    y, theta = axes[0].lines[0].get_data()
    assert_allclose(theta, fit.transform(y))


@each
def test_the_bootstrap_repeats_the_procedure(method, data, rng):
    model, rows = "y ~ s(x, df=4) + g", rng.integers(0, 80, (2, 80))
    fit = method(model, data)
    found = bf.bootstrap(fit, indices=rows).replicates[1]
    assert_allclose(found, method(model, data.iloc[rows[1]]).predict(data), rtol=1e-5)
    assert bf.bootstrap(fit, lambda f: f.r2, kind="parametric", resamples=2).se > 0


def test_a_categorical_response(data):
    fit = bf.ace("g ~ x + y", data)
    assert list(fit.scores) == ["a", "b", "c"]
    assert_allclose(fit.transform(data.g), fit.fitted + fit.residuals)
    codes = data.assign(g=data.g.map({"a": 0, "b": 1, "c": 10}))
    assert_allclose(bf.ace("g ~ x + y", codes, categorical=True).transformed, fit.transformed)
    assert bf.bootstrap(fit, lambda f: f.scores["a"], resamples=5).replicates.max() < 0
    with pytest.raises(ValueError, match="did not see"):
        fit.transform(["z"])
    with pytest.raises(ValueError, match="Only 2 solutions"):
        bf.ace("g ~ x + y", data, solutions=3)


@pytest.mark.parametrize("power", [-2, -0.01, 0, 0.5])
def test_a_power_keeps_its_digits_and_stays_finite(power, data):
    fit, large = (bf.boxcox("y ~ x", data.assign(y=u * data.y), power=power) for u in (1, 1e12))
    assert_allclose(fit.transform(2.0), (2**power - 1) / power if power else np.log(2))
    # So poor a power leaves residuals that rule the smearing.
    with pytest.warns(bf.FitWarning, match="Smearing") if power == -2 else nullcontext():
        assert_allclose(large.fitted / 1e12, fit.fitted, rtol=1e-7)
    assert np.isfinite(fit.inverse([-50, 50])).all()


def test_avas_names_an_outlier_that_swamps_it(data):
    with pytest.warns(bf.FitWarning, match="Row 5 holds most"):
        bf.avas("y ~ x + g", data.assign(y=data.y.where(data.index != 5, 1e8)), iterations=2)


def test_a_power_at_its_bound(data):
    with pytest.warns(bf.BoundaryWarning):
        fit = bf.boxcox(MODEL, data, bounds=(1, 2))
    assert fit.power == 1 and "bound" in repr(fit.summary())


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda d: bf.boxcox("y ~ x", d.assign(y=d.y.where(d.index != 7, 0))), "0 in row 7"),
        (lambda d: bf.boxcox("y ~ x", d).transform(-1), "positive"),
        (lambda d: bf.boxcox("y ~ x", d, knots=3), "goes with"),
        (lambda d: bf.boxcox("y ~ x", d, kind="spline", knots=[99]), "inside"),
        (lambda d: bf.boxcox("y ~ x", d, power=1).power_interval(), "was given"),
        (lambda d: bf.boxcox([bf.term("x", bf.SuperSmoother())], d, "y"), "normal likelihood"),
        (lambda d: bf.avas("g ~ x", d), "must be numeric"),
        (lambda d: bf.avas("y ~ x - 1", d), "intercept"),
        (lambda d: bf.avas("y ~ g + offset(x)", d), "no offset"),
        (lambda d: bf.ace("y ~ 1", d), "at least one term"),
        (lambda d: bf.ace("y ~ x", d.assign(y=[f"{v:.1f} kg" for v in d.y])), "must be numeric"),
        (lambda d: bf.ace("y ~ x", d, monotone=True, solutions=2), "linear smoothers"),
        (lambda d: bf.ace("g ~ x", d, smoother=bf.Spline()), "no smoother"),
        (lambda d: bf.ace("y ~ x", {"y": list("aabb"), "x": list("uvuv")}), "no solution"),
    ],
)
def test_clear_errors(call, text, data):
    with pytest.raises(ValueError, match=text):
        call(data)


def test_smearing_that_one_outlier_rules(rng):
    x, z = rng.uniform(-1, 1, (2, 200))
    y = np.where(np.arange(200) == 0, 1e4, np.exp(x + z + rng.normal(0, 0.3, 200)))
    fit = bf.boxcox("y ~ x + z", {"x": x, "z": z, "y": y})
    with pytest.warns(bf.FitWarning, match="Smearing gives a mean"):
        fit.predict()
