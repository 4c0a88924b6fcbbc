"""Responses that are exact, separated or huge."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from hard_inputs.methods import among, model, operators, p_values, smoother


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


@operators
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


@among(["mars", "turbo", "tree", "hatlink search", "min mse"])
@pytest.mark.parametrize(("level", "slope"), [(0, 0), (0.1, 0), (1, 0.3)])
def test_a_search_stops_at_an_exact_fit(method, xy, level, slope):
    slope *= method.keeps_lines
    fit = method.fit(xy[0], level + slope * xy[0])
    at = np.array([-5, 2.2, 30])
    assert_allclose(fit.predict(method.new(at)), level + slope * at, atol=1e-12)
    assert getattr(fit, "df", 1) < 1.01 + bool(slope)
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


@pytest.mark.parametrize("seed", range(12))
def test_rounding_in_an_exact_line_is_no_curvature(seed):
    x = np.round(np.random.default_rng(seed).uniform(0, 8, 40) * 64) / 64
    fit = bf.gam("y ~ term(x, RunningLine(span=0.3))", {"x": x, "y": 1 + 0.3 * x})
    assert fit.terms[0].p_nonlinear > 0.99
