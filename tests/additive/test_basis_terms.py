"""Separate curves, varying coefficients, cyclic and monotone curves, surfaces, random effects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.interpolate import CubicSpline

import backfit as bf
from reference.bases import b_splines
from reference.smoothers import natural_basis, spline_penalty


@pytest.fixture
def data(rng):
    n = 250
    x, z, v = np.round(rng.uniform(size=n), 2), rng.uniform(0, 50, n), rng.normal(1, 1, n)
    g = rng.choice(list("pqr"), n)
    y = np.sin(2 * np.pi * x) * (1 + (g == "q")) + v * x + rng.normal(0, 0.3, n)
    return {
        "x": x,
        "z": z,
        "v": v,
        "g": g,
        "k": rng.integers(0, 12, n),
        "y": y,
        "w": rng.uniform(0.5, 2, n),
    }


def check_against(fit, design, penalty, data):
    w = data["w"]
    posterior = np.linalg.inv(design.T * w @ design + penalty)
    hat = design @ posterior @ design.T * w
    assert_allclose(fit.fitted, hat @ data["y"], atol=1e-7)
    assert_allclose(fit.predict(data), fit.fitted, atol=1e-9)
    assert_allclose(fit.leverage, np.diag(hat), atol=1e-7)
    assert_allclose(fit.se() ** 2, fit.sigma2 * np.diag(hat) / w, rtol=1e-6)
    assert fit.approximation is None


@pytest.mark.parametrize(
    "terms", ["s(x, by=g, df=4)", "g + s(x, by=g, df=4)", "s(x, by=g, df=4) + g - 1"]
)
def test_separate_curves_are_separate_fits(data, terms):
    fit = bf.gam(f"y ~ {terms}", data, weights="w")
    for level in "pqr":
        own = data["g"] == level
        alone = bf.smooth(data["x"][own], data["y"][own], bf.Spline(df=5), weights=data["w"][own])
        assert_allclose(fit.fitted[own], alone.fitted, atol=1e-7)
        assert_allclose(
            fit.predict({"x": [-1, 0.333], "g": [level] * 2}), alone.predict([-1, 0.333]), atol=1e-6
        )
    assert fit.df == pytest.approx(15)
    assert fit.terms["s(x, by=g, df=4)"].df == pytest.approx(12)


def test_each_level_chooses_its_own_smoothness(rng):
    x, code = rng.uniform(size=3000), rng.integers(0, 2, 3000)
    data = {"x": x, "code": code, "y": np.where(code, np.sin(15 * x), x) + rng.normal(0, 0.3, 3000)}
    fit = bf.gam([bf.s("x", by=bf.factor("code"))], data, "y")
    assert fit.terms[0].lam[0] > 100 * fit.terms[0].lam[1]
    assert_allclose(bf.gam("y ~ s(x, by=C(code))", data).fitted, fit.fitted)


@pytest.mark.parametrize("extra", ["", " + v"])
def test_varying_coefficient(data, extra):
    fit = bf.gam("y ~ s(x, by=v, lam=0.01)" + extra, data, weights="w")
    knots = np.unique(data["x"])
    design = np.column_stack([np.ones(250), data["v"][:, None] * natural_basis(knots, data["x"])])
    check_against(fit, design, np.pad(0.01 * spline_penalty(knots), (1, 0)), data)


@pytest.mark.parametrize("cyclic", ["True", "1", "(0, 1)"])
def test_cyclic_spline(data, cyclic):
    data["x"][:2] = 0, 1
    fit = bf.gam(f"y ~ s(x, cyclic={cyclic}, lam=0.01)", data, weights="w")
    knots = np.unique(data["x"])
    spline = CubicSpline(
        knots, np.eye(len(knots) - 1)[np.r_[: len(knots) - 1, 0]], bc_type="periodic"
    )
    half = np.diff(knots)[:, None] / 2
    bends = spline((knots[:-1, None] + half * (1 + np.array([-1, 1]) / 3**0.5)).ravel(), 2)
    check_against(fit, spline(data["x"]), 0.01 * bends.T * np.repeat(half, 2) @ bends, data)
    assert_allclose(
        fit.predict({"x": [-0.75, 7.25]}, extrapolate="raise"), fit.predict({"x": [0.25] * 2})
    )


def test_given_knots(data):
    fit = bf.gam("y ~ s(x, knots=c(0.2, 0.5, 0.6), lam=0.001)", data, weights="w")
    spline, _, bends = b_splines(np.array([data["x"].min(), 0.2, 0.5, 0.6, data["x"].max()]))
    check_against(fit, spline(data["x"]), 0.001 * bends, data)
    assert bf.gam("y ~ s(x, knots=5, lam=0)", data).df == pytest.approx(7)


def test_surface(data):
    fit = bf.gam("y ~ te(x, z, lam=(1e-4, 300), knots=(6, 4))", data, weights="w")
    knots = fit._state.solution.bases[0].blocks[0].knots
    (first, mass1, bends1), (second, mass2, bends2) = map(b_splines, knots)
    design = (first(data["x"])[:, :, None] * second(data["z"])[:, None, :]).reshape(250, -1)
    check_against(fit, design, 1e-4 * np.kron(bends1, mass2) + 300 * np.kron(mass1, bends2), data)
    assert bf.gam("y ~ te(x, z, df=12)", data).df == pytest.approx(13)


def test_surface_adapts_to_each_margin_whatever_its_units(rng):
    x, z = rng.uniform(size=(2, 4000))
    truth = np.sin(20 * x) * z
    data = {"x": x, "z": z, "y": truth + rng.normal(0, 0.1, 4000)}
    fit = bf.gam("y ~ te(x, z)", data)
    assert np.std(fit.fitted - truth) < 0.015
    assert fit.df < 60
    assert_allclose(
        bf.gam("y ~ te(x, z)", data | {"x": 1e6 * x, "z": z - 50}).fitted, fit.fitted, atol=1e-6
    )
    assert np.std(bf.gam("y ~ s(x) + z + te(x, z)", data).fitted - truth) < 0.02


def test_random_effects(data):
    fit = bf.gam("y ~ x + re(k, lam=4)", data, weights="w")
    design = np.column_stack([np.vander(data["x"], 2), data["k"][:, None] == np.arange(12)])
    check_against(fit, design, np.diag([0, 0] + [4.0] * 12), data)
    with pytest.raises(ValueError, match="level 99"):
        fit.predict({"x": [0], "k": [99]})


@pytest.mark.parametrize("levels", [10, 1000])
def test_variance_component_is_the_classical_one_when_balanced(rng, levels):
    y = rng.normal(size=(levels, 1)) + rng.normal(size=(levels, 5))
    fit = bf.gam("y ~ re(g)", {"g": np.repeat(np.arange(levels), 5), "y": y.ravel()})
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert fit.terms[0].lam == pytest.approx(within / (between - within / 5), rel=1e-3)
    assert fit.terms[0].p_effect < 0.01
    assert np.isnan(fit.terms[0].p_nonlinear)


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_monotone_spline_solves_its_quadratic_program(data, direction, sign):
    knots = np.linspace(data["x"].min(), data["x"].max(), 8)
    fit = bf.gam([bf.s("x", monotone=direction, lam=1e-3, knots=knots)], data, "y")
    spline, _, bends = b_splines(knots)
    values, vectors = np.linalg.eigh(1e-3 * bends)
    stacked = np.vstack([spline(data["x"]), (vectors * values.clip(0) ** 0.5).T]) @ (
        sign * np.tri(10)
    )
    steps = optimize.lsq_linear(
        stacked, np.pad(data["y"], (0, 10)), ([-np.inf] + [0] * 9, np.inf), "bvls"
    ).x
    assert_allclose(fit.fitted, (stacked @ steps)[:250], atol=1e-7)


@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.parametrize(("far", "value"), [(1e4, 1), (100, 0)])
def test_an_outlier_does_not_flatten_a_monotone_curve(rng, n, far, value):
    x = rng.uniform(size=n)
    data = {"x": np.append(x, far), "y": np.append(x + rng.normal(0, 0.3, n), value)}
    fitted = bf.gam("y ~ s(x, monotone=True)", data).fitted
    assert np.std(fitted[:-1] - x) < 0.05
    assert np.diff(fitted[np.argsort(data["x"])]).min() > -1e-8


def test_a_monotone_curve_against_the_trend_has_no_effect(data):
    term = bf.gam("y ~ s(x, monotone=True)", data | {"y": data["v"] - 9 * data["x"]}).terms[0]
    assert_allclose(term.values, 0, atol=1e-8)
    assert term.p_effect > 0.9


def test_a_level_of_one_row_gets_a_constant(rng):
    x, g = rng.uniform(size=2500), np.append("z", rng.choice(list("ab"), 2499))
    data = {"x": x, "g": g, "y": np.sin(6 * x) + rng.normal(0, 0.3, 2500)}
    assert bf.gam("y ~ s(x, by=g, monotone=True)", data).residuals[0] == pytest.approx(0, abs=1e-9)


def test_surface_on_skewed_and_binary_margins(rng):
    u, z = rng.normal(size=3000), rng.uniform(size=3000)
    data = {
        "x": np.exp(3 * u),
        "z": z,
        "two": 1.0 * (z > 0.5),
        "y": np.tanh(u) + z + rng.normal(0, 0.2, 3000),
    }
    assert np.std(bf.gam("y ~ te(x, z)", data).fitted - np.tanh(u) - z) < 0.1
    assert np.std(bf.gam("y ~ te(z, two)", data | {"y": data["y"] - np.tanh(u)}).fitted - z) < 0.03


@pytest.mark.parametrize(
    "terms", ["s(x, knots=8) + s(w, knots=8)", "s(x, by=g) + s(w, by=g)", "x + s(x, shrink=True)"]
)
def test_repeated_lines_warn(data, terms):
    with pytest.warns(bf.AliasingWarning):
        fit = bf.gam(f"y ~ {terms}", data | {"w": data["x"]})
    assert fit.terms[1].concurvity == 1


@pytest.mark.parametrize("n", [300, 3000, 60_000])
def test_monotone_term_in_a_logistic_model(rng, n):
    x, z = rng.uniform(size=(2, n))
    y = rng.logistic(size=n) < 3 * (x > 0.5) - 1.5 + np.sin(5 * z)
    fit = bf.gam("y ~ s(x, monotone=True) + s(z)", {"x": x, "z": z, "y": y}, family="binomial")
    curve = fit.terms[0].predict({"x": np.linspace(-1, 2, 900), "z": np.zeros(900)})
    assert fit.converged
    assert np.diff(curve).min() > -1e-9
    assert curve[570] - curve[330] > 2


@pytest.mark.parametrize(
    "term",
    ["s(x, by=g)", "s(x, by=v)", "s(x, cyclic=True)", "te(x, z)", "re(k)", "s(x, monotone=True)"],
)
@pytest.mark.parametrize("beside", ["s(z)", "term(z, RunningLine(span=0.5))"])
def test_reports(data, term, beside):
    fit = bf.gam(f"y ~ {term} + {beside}", data)
    table = fit.summary().tables["terms"]
    assert ((table["p_effect"] >= 0) & (table["concurvity"] < 1.01)).all()
    assert np.ptp(fit.linear_predictor - fit.predict_terms().sum(axis=1)) < 1e-9
    assert len(bf.anova(fit)) == 3
    figure = fit.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == term[term.index("(") + 1]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, cyclic=True, monotone=True)", "both cyclic and monotone"),
        ("s(x, monotone='up')", "monotone must be one of"),
        ("s(x, cyclic=(2, 1))", "cyclic must be"),
        ("s(x, df=3, shrink=True)", "choose their own smoothness"),
        ("s(x, df=9, knots=4)", "at most 5 df"),
        ("s(k, by=g, df=20)", "at least 21 distinct"),
        ("0 + s(x)", "needs an intercept or a factor"),
        ("te(x, g)", "must be numeric"),
        ("te(x, z, lam=(1, 2, 3))", "one number or two"),
        ("term(x, Spline(select='cv'))", "select= to the model"),
    ],
)
def test_bad_terms(data, term, message):
    with pytest.raises(ValueError, match=message):
        bf.gam(f"y ~ {term}", data)
