"""Every smoother as a term of a model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import backfit as bf
from backfit._additive.posterior import effects
from reference.smoothers import laplace, smoother_rows

LINEAR = [
    ("a", bf.Loess(span=0.5)),
    ("a", bf.Loess(df=6, degree=0)),
    ("a", bf.Kernel(bandwidth=0.4)),
    ("a", bf.Kernel(df=6, degree=2, kernel="epanechnikov")),
    ("a", bf.Kernel(bandwidth=0.4, weighting="priestley_chao")),
    ("a", bf.NearestNeighbors(df=6)),
    ("a", bf.Bins(count=5)),
    ("a", bf.Polynomial(degree=3)),
    ("a", bf.RegressionSpline(knots=3, natural=True)),
    ("a", bf.Kriging(df=6)),
    ("a", bf.Twice(bf.Spline(df=4))),
    ("a", bf.Custom(laplace, parameter=0.4)),
    (["a", "c"], bf.Loess(span=0.6)),
    (["a", "c"], bf.Kernel(bandwidth=0.6)),
    (["a", "c"], bf.ThinPlate(df=10, knots=30)),
    (["a", "c", "d"], bf.Loess(span=0.8)),
]


def sample(rng, n, family="gaussian"):
    a, b, c, d = rng.uniform(0, 4, (4, n))
    frame = pd.DataFrame(
        {"a": np.round(a, 2), "b": (a + 2 * b) / 3, "c": c, "d": d, "g": rng.choice(["u", "v"], n)}
    )
    frame["eta"] = np.sin(1.5 * frame.a) + (frame.b - 2) ** 2 / 3 + 0.5 * (frame.g == "v")
    frame["y"] = (
        rng.poisson(np.exp(frame.eta)) if family == "poisson" else frame.eta + rng.normal(0, 0.4, n)
    )
    return frame.assign(w=rng.uniform(0.5, 2, n))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("family", "backfitting"),
    [("gaussian", "modified"), ("gaussian", "ordinary"), ("poisson", "modified")],
)
@pytest.mark.parametrize(("x", "smoother"), LINEAR, ids=repr)
def test_against_the_dense_fixed_point(x, smoother, family, backfitting, rng):
    frame, n = sample(rng, 70, family), 70
    model = [bf.term(x, smoother), bf.s("b", df=3), "g"]
    fit = bf.gam(model, frame, "y", weights="w", family=family, backfitting=backfitting)
    w = frame.w.to_numpy() * (fit.fitted if family == "poisson" else 1)
    z, eye = fit.linear_predictor + fit.residuals_of("working"), np.eye(n)

    def projection(*columns):
        design = np.column_stack([np.ones(n), *columns])
        return design @ np.linalg.solve(design.T * w @ design, design.T * w)

    own = (
        [frame[x].to_numpy()]
        if smoother._keeps_lines and (backfitting == "modified" or smoother._is_penalized)
        else []
    )
    parts = [projection(*own, frame.b, frame.g == "v")]
    for term, values, line in zip(fit.terms, (frame[x], frame.b), (own, [frame.b]), strict=False):
        off = eye - projection(*line)
        parts.append(
            off @ smoother_rows(term.smoother, values.to_numpy(), w, None, frame.w.to_numpy()) @ off
        )
    system = np.block([[eye if j == k else part for k in range(3)] for j, part in enumerate(parts)])
    hat = np.hstack([eye] * 3) @ linalg.solve(system, np.vstack(parts))
    assert fit.converged
    assert_allclose(fit.linear_predictor, hat @ z, atol=1e-7)
    assert_allclose(fit.leverage, np.diag(hat), atol=1e-7)
    se = np.sqrt(fit.dispersion * hat**2 @ (1 / w))
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(copy.predict(frame, scale="link"), fit.linear_predictor, atol=1e-8)
    assert_allclose(copy.se(frame, "frequentist", scale="link"), se, rtol=1e-6)
    assert np.ptp(fit.linear_predictor - fit.predict_terms(frame).sum(axis=1)) < 1e-8
    plane = bf.gam(list(np.atleast_1d(x)), frame, fit.terms[0].values, weights=w)
    assert_allclose(fit.coef[1 : len(plane.coef)], plane.coef[1:], atol=1e-7)
    assert fit.terms[0].p_effect < 0.01
    assert fit.terms[0].p_nonlinear < 0.2 or len(x) == 3  # Too few rows to tell, then.


@pytest.mark.parametrize(("x", "smoother"), LINEAR, ids=repr)
def test_reduced_inference_is_within_five_percent(x, smoother, rng, monkeypatch):
    frame, model = sample(rng, 520), [bf.term(x, smoother), bf.s("b", df=3), "g"]
    if isinstance(smoother, bf.Custom):
        frame["a"] = np.round(frame.a * 40) / 40

    beyond = frame[:50].assign(a=np.linspace(-0.5, 4.5, 50))

    def inference():
        fit = bf.gam(model, frame, "y", weights="w")
        found = [fit.se(), fit.terms[0].se(), fit.se(beyond), fit.terms[0].se(beyond), fit.coef_se]
        return fit.approximation, [*found, np.array([fit.df, fit.df_var])]

    note, reduced = inference()
    assert "reduced" in note
    monkeypatch.setattr(effects, "EXACT_ROWS", 1000)
    for found, exact in zip(reduced, inference()[1], strict=True):
        assert rms(found / exact - 1) < 0.05


AUTOMATIC = [
    "lo(a)",
    "lo(a, degree=2)",
    "lo(a, c)",
    "term([a, c], ThinPlate(knots=60))",
    *(
        f"term(a, {s})"
        for s in (
            "Kernel()",
            "Loess(select='cv')",
            "NearestNeighbors()",
            "Bins()",
            "Polynomial()",
            "RegressionSpline()",
            "Twice(Spline())",
            "Kriging(knots=30)",
            "RunningMedian()",
            "SuperSmoother()",
        )
    ),
]


@pytest.mark.parametrize("term", AUTOMATIC)
def test_automatic_smoothness(term, rng):
    frame = sample(rng, 300)
    fit = bf.gam(f"y ~ {term} + s(b) + g", frame)
    assert fit.converged
    assert rms(fit.fitted - frame.eta) < (0.2 if "Bins" in term or "Median" in term else 0.15)
    assert_allclose(fit.predict(frame), fit.fitted, atol=1e-7)
    assert max(fit.terms[0].p_nonlinear, fit.terms[1].p_nonlinear) < 1e-4
    assert term in str(fit.summary())
    assert len(fit.plot().axes) == 3


@pytest.mark.parametrize(
    "term", ["lo(c, d)", "term(c, Bins())", "lo(c, d, span=0.5)", "term(c, Polynomial(degree=4))"]
)
def test_terms_with_no_effect_are_seldom_significant(term, rng):
    fits = [bf.gam(f"y ~ poly(a, 5) + poly(b, 2) + g + {term}", sample(rng, 60)) for _ in range(40)]
    assert 0.35 < np.mean([fit.terms[3].p_effect for fit in fits]) < 0.7
    assert 0.35 < np.mean([fit.terms[3].p_nonlinear for fit in fits]) < 0.8


def test_an_interaction_is_not_flat(rng):
    frame = sample(rng, 200)
    fit = bf.gam("I(y - eta + (c - 2) * (d - 2) / 3) ~ lo(c, d) + a", frame)
    assert fit.terms[0].p_nonlinear < 1e-6
    assert fit.coef_names == ["Intercept", "lo(c, d)[c]", "lo(c, d)[d]", "a"]


@pytest.mark.parametrize(
    "term", ["lo(a, span=0.3)", "term(a, Kernel(bandwidth=0.2))", "lo(a, c, span=0.5)"]
)
def test_binned_terms_are_within_five_percent(term, rng):
    frame = sample(rng, 4000 if "c" in term else 6000)
    frame["a"] += rng.uniform(-0.005, 0.005, len(frame))
    fit, exact = (bf.gam(f"y ~ {term} + s(b, df=4) + g", frame, exact=e) for e in (False, True))
    assert "interpolated" in fit.approximation or "c" in term
    assert rms((fit.fitted - exact.fitted) / fit.se()) < 0.05


@pytest.mark.parametrize(
    "term", ["lo(a, span=0.3, robust=3)", "lo(a, robust=3)", "term(a, Spline(robust=True))"]
)
def test_a_robust_term_protects_the_whole_model(term, rng):
    frame = sample(rng, 300)
    clean = bf.gam(f"y ~ {term} + s(b) + g", frame)
    frame.loc[::25, "y"] += 30
    fit = bf.gam(f"y ~ {term} + s(b) + g", frame)
    assert rms(fit.fitted - frame.eta) < 0.15
    assert fit.se().mean() == pytest.approx(clean.se().mean(), rel=0.25)
    assert fit.deviance == pytest.approx(fit.rss)
    with pytest.raises(ValueError, match="Gaussian family"):
        bf.gam(f"I(y > 0) ~ {term}", frame, family="binomial")


def test_a_bound_on_the_models_rss(rng):
    fit = bf.gam("y ~ term(a, Spline(max_rss=17)) + s(b, df=3) + g", sample(rng, 100))
    assert fit.rss == pytest.approx(17, rel=1e-5)


@pytest.mark.parametrize(
    "term",
    ["lo(a, span=0.5)", "lo(a, c, span=0.5, degree=0)", "lo(a, c)", "term(a, Bins(count=4))"],
)
def test_missing_predictors_have_the_average_effect(term, rng):
    frame = sample(rng, 100)
    frame.loc[::9, "a"] = np.nan
    fit = bf.gam(f"y ~ {term} + s(b, df=3)", frame, missing="mean")
    assert np.ptp(fit.terms[0].values[::9]) == 0
    assert_allclose(fit.predict(frame), fit.fitted, atol=1e-8)
    assert_allclose(fit._operator.apply(frame.y.to_numpy()), fit.fitted, atol=1e-7)


def test_a_users_error_reaches_the_caller(rng):
    def broken(x, y, weights, at):
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        bf.gam([bf.term("a", bf.Custom(broken)), bf.s("b", df=3)], sample(rng, 50), "y")


def test_a_users_smoother_that_is_not_linear(rng):
    frame = sample(rng, 100)
    clipped = bf.Custom(lambda x, y, w, at: laplace(x, y, w, at, 0.2).clip(-0.6, 0.6))
    fit = bf.gam([bf.term("a", clipped), bf.s("b"), "g"], frame, "y")
    assert np.ptp(fit.terms[0].values) == pytest.approx(1.2)
    with pytest.raises(ValueError, match="not linear in y"):
        fit.se()


@pytest.mark.parametrize(
    "term", ["s(a, df=4)", "term(a, Kernel(bandwidth=0.4))", "lo(a, c, span=0.5)"]
)
def test_speckman(term, rng):
    frame = sample(rng, 80)
    fit = bf.speckman(f"y ~ b + {term} + g + offset(d)", frame, weights="w")
    x, w, y = (
        frame[["a", "c"] if "c," in term else "a"].to_numpy(),
        frame.w.to_numpy(),
        frame.y - frame.d,
    )
    columns, s = np.column_stack([frame.b, frame.g == "v"]), smoother_rows(fit.smoother, x, w)
    rough = columns - s @ columns
    to_coef = np.linalg.solve(rough.T * w @ rough, rough.T * w) @ (np.eye(80) - s)
    hat = s + rough @ to_coef
    to_coef = np.vstack([w @ s @ (np.eye(80) - columns @ to_coef) / w.sum(), to_coef])
    assert_allclose(fit.coef, to_coef @ y)
    assert_allclose(fit.cov, fit.sigma2 * to_coef / w @ to_coef.T)
    assert_allclose([fit.fitted, fit.predict(frame)], [hat @ y + frame.d] * 2)
    assert_allclose(
        [fit.leverage, fit.se(frame) ** 2], [np.diag(hat), fit.sigma2 * hat**2 @ (1 / w)]
    )
    assert_allclose(fit._operator.apply_transposed(w), w @ hat)
    assert (fit.interval(kind="simultaneous")[1] > fit.interval()[1]).all()
    assert "g[v]" in str(fit.summary())
    with pytest.raises(ValueError, match="exactly one"):
        bf.speckman(f"y ~ {term} + s(b, df=3)", frame)


@pytest.mark.parametrize(
    "smoother", [bf.Kernel(bandwidth=0.1), bf.RunningMean(span=0.3), bf.Bins(count=4)], ids=repr
)
def test_the_bias_on_a_line_is_no_curvature(smoother, rng):
    x, noise = rng.uniform(size=100), rng.normal(size=100)

    def p_value(y):
        return bf.gam([bf.term("x", smoother)], {"x": x, "y": y}, "y").terms[0].p_nonlinear

    assert p_value(30 * x + noise) >= p_value(noise) > 0.01
    assert p_value(20 * (x - 0.5) ** 2 + noise) < 1e-6


def test_supersmoother_tests_hold_their_level_with_ties(rng):
    x = rng.uniform(size=150) * (rng.uniform(size=150) > 0.9)

    def p_value(y):
        return bf.gam("y ~ term(x, SuperSmoother())", {"x": x, "y": y}).terms[0].p_nonlinear

    assert min(p_value(y) for y in rng.normal(size=(10, 150))) > 1e-3
    assert p_value(x) > 0.05
    assert p_value(np.sin(6 * x) + rng.normal(0, 0.1, 150)) < 1e-6


@pytest.mark.parametrize("term", ["lo(x, degree=2)", "term(x, RunningLine())"])
def test_curvature_is_tested_at_full_df(term, rng):
    x = np.arange(150) % 3 * 1.0
    data = {"x": x, "y": (x == 1) + rng.normal(0, 0.3, 150)}
    assert bf.gam(f"y ~ {term}", data).terms[0].p_nonlinear < 1e-30


def outlier_in_a_level(rng, size):
    x, is_b = rng.uniform(size=200), np.arange(200) >= 200 - size
    y = np.sin(6 * x) + 5 * is_b + rng.normal(0, 0.3, 200)
    y[-1] += 20
    return {"x": x, "y": y, "g": np.where(is_b, "b", "a")}


def test_an_outlier_does_not_take_its_level_with_it(rng):
    data = outlier_in_a_level(rng, 4)
    fit = bf.gam("y ~ lo(x, span=0.3, robust=3) + g", data)
    assert fit.coef[-1] == pytest.approx(5, abs=0.5)
    assert fit.robust_weights[-1] == 0 < fit.robust_weights[-4:-1].min()
    assert (bf.gam("y ~ x", data, weights=1 + data["x"]).robust_weights == 1).all()


@pytest.mark.parametrize("levels", [1, 30])
def test_a_level_that_loses_all_its_weight_is_reported(levels, rng):
    data = outlier_in_a_level(rng, 2)
    data["g"] = [f"a{k % levels}" for k in range(198)] + ["b"] * 2
    with pytest.warns(bf.FitWarning, match="reject every row behind some level or effect of g"):
        bf.gam("y ~ lo(x, span=0.3, robust=3) + g", data)


@pytest.mark.parametrize("other", ["lo(a, span=0.5, degree=2)", "poly(a, 2)", "a:c", "te(a, c)"])
def test_a_shared_quadratic_is_refused(other, rng):
    with pytest.raises(ValueError, match="same square or product"):
        bf.gam(f"y ~ {other} + lo(a, c, span=0.5, degree=2)", sample(rng, 100))


def test_local_quadratics_in_separate_predictors_are_fitted(rng):
    model = "y ~ lo(a, span=0.5, degree=2) + lo(b, c, span=0.5, degree=2) + poly(d, 2) + g"
    assert bf.gam(model, sample(rng, 100)).converged
