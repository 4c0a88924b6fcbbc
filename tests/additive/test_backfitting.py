"""Fits and their inference against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.additive import PenalizedSplines, backfitting_operators, projection
from reference.smoothers import smoother_rows


def sample(rng, n, step=0.02):
    a = np.round(rng.uniform(size=n) / step) * step
    b = np.round((0.5 * a + 0.5 * rng.uniform(size=n)) / step) * step
    g, u = rng.choice(["p", "q", "r"], n), rng.normal(size=n)
    y = np.sin(5 * a) + b**2 + (g == "q") + 0.3 * u + rng.normal(0, 0.3, n)
    return {"a": a, "b": b, "g": g, "u": u, "y": y, "w": rng.uniform(0.5, 2, n)}


def columns(data):
    return np.column_stack([np.ones(len(data["u"])), data["g"] == "q", data["g"] == "r", data["u"]])


NEW = {"a": np.array([-0.3, 0.333, 1.4]), "b": np.array([0.5, 0.611, -1]), "u": np.arange(3.0)}
NEW["g"] = np.array(["r", "p", "q"])


@pytest.mark.parametrize("backfitting", ["modified", "ordinary"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_splines_solve_the_penalized_problem(rng, family, backfitting):
    data = sample(rng, 150)
    if family == "poisson":
        data["y"] = rng.poisson(np.exp(data["y"]))
    formula = "y ~ g + u + s(a, df=5) + s(b, lam=0.02)"
    fit = bf.gam(formula, data, family=family, weights="w", backfitting=backfitting)
    w = data["w"] * (fit.fitted if family == "poisson" else 1)
    z = fit.linear_predictor + fit.residuals_of("working")
    dense = PenalizedSplines(columns(data), [data["a"], data["b"]], [fit.terms[2].lam, 0.02], w)
    new = dense.design(columns(NEW), [NEW["a"], NEW["b"]])
    close = {"rtol": 1e-7, "atol": 1e-8}

    assert fit.terms["a"].df == pytest.approx(5)
    assert_allclose(fit.linear_predictor, dense.hat @ z, **close)
    assert_allclose(fit.predict(NEW, scale="link"), new @ dense.coef(z), **close)
    assert_allclose(fit.leverage, np.diag(dense.hat), **close)
    assert_allclose(fit.df_var, np.trace(dense.hat @ dense.hat), **close)
    assert_allclose(fit.coef[1:4], dense.coef(z)[1:4], **close)
    assert_allclose(fit.cov[1:4, 1:4], fit.dispersion * dense.frequentist[1:4, 1:4], **close)
    for method in ("bayes", "frequentist"):
        found = fit.se(NEW, method, scale="link") ** 2 / fit.dispersion
        assert_allclose(found, dense.variance(new, method), **close)
        found = fit.terms["b"].se(NEW, method) ** 2 / fit.dispersion
        assert_allclose(found, dense.variance(new, method, 1), **close)
    rest = fit.linear_predictor - fit.predict_terms().sum(axis=1)
    assert np.ptp(rest) < 1e-9
    assert_allclose(w @ fit.predict_terms(), 0, atol=1e-8)


@pytest.mark.parametrize("backfitting", ["modified", "ordinary"])
@pytest.mark.parametrize(
    "smoother",
    [bf.RunningLine(span=0.3), bf.RunningLine(df=5, ties="order"), bf.RunningMean(span=0.2)],
    ids=repr,
)
def test_running_terms_reach_their_fixed_point(rng, smoother, backfitting):
    data = sample(rng, 90)
    y, w, n = data["y"], data["w"], 90
    terms = [bf.term("a", smoother), bf.s("b", df=3), "g", "u"]
    fit = bf.gam(terms, data, "y", weights="w", backfitting=backfitting)
    centre = np.eye(n) - w / w.sum()
    first, second = (smoother_rows(fit.terms[x].smoother, data[x], w) for x in "ab")
    line = projection(np.vander(data["a"], 2), w)
    if backfitting == "modified" and isinstance(smoother, bf.RunningLine):
        first = line + first - line @ first
    parts = backfitting_operators(
        [centre @ first, centre @ second, projection(columns(data), w)], w
    )
    hat = parts.sum(axis=0)
    close = {"rtol": 1e-7, "atol": 1e-8}

    assert_allclose(fit.fitted, hat @ y, **close)
    assert_allclose(fit.leverage, np.diag(hat), **close)
    assert_allclose(fit.df_var, w @ hat**2 @ (1 / w), **close)
    slope = np.linalg.pinv(np.vander(data["a"], 2))[0] @ line @ parts[0]
    assert_allclose(
        [fit.coef[1], fit.cov[1, 1]], [slope @ y, fit.sigma2 * slope**2 @ (1 / w)], **close
    )
    assert_allclose(fit.terms[0].values, parts[0] @ y, **close)
    assert_allclose(fit.se() ** 2, fit.sigma2 * hat**2 @ (1 / w), **close)
    assert_allclose(fit.terms[0].se() ** 2, fit.sigma2 * parts[0] ** 2 @ (1 / w), **close)
    with pytest.raises(ValueError, match="needs all smooth terms to be splines"):
        fit.se(method="bayes")


@pytest.mark.parametrize("n", [100, 700])
@pytest.mark.parametrize("term", ["s(a, 4)", "term(a, RunningLine(span=0.4))", "poly(a, 3)"])
def test_operator_is_consistent(rng, n, term):
    data = sample(rng, n)
    fit = bf.gam(f"y ~ g + {term} + s(b, 3)", data, weights="w")
    operator, y, w = fit._operator, data["y"], data["w"]
    hat = operator.rows(fit._state.problem.points)
    assert_allclose(operator.apply(y), hat @ y, atol=1e-10)
    assert_allclose(operator.apply_transposed(y), y @ hat, atol=1e-10)
    assert_allclose(operator.diagonal(), np.diag(hat), atol=1e-10)
    assert_allclose(operator.variance(None, "frequentist"), hat**2 @ (1 / w), atol=1e-10)
    assert_allclose(
        [operator.trace(), operator.variance_trace()], [np.trace(hat), w @ hat**2 @ (1 / w)]
    )


@pytest.mark.parametrize("shape", ["uniform", "lognormal", "clustered", "tied", "outlier"])
@pytest.mark.parametrize(
    "term", ["s(a, 9)", "term(a, RunningLine(span=0.2))", "term(a, RunningMean(span=0.3))"]
)
def test_reduced_inference_is_within_five_percent(rng, monkeypatch, shape, term):
    data = sample(rng, 600, step=1e-9)
    a = data["a"]
    data["a"] = {
        "uniform": a,
        "lognormal": np.exp(stats.norm.ppf(a)),
        "clustered": np.floor(4 * a) + 0.02 * a,
        "tied": np.where(a < 0.6, 0, a),
        "outlier": np.append(a[1:], 1e5),
    }[shape]
    reduced = bf.gam(f"y ~ {term} + s(b, 4) + g", data, weights="w")
    assert "reduced" in reduced.approximation
    monkeypatch.setattr("backfit._additive.posterior.effects.EXACT_ROWS", 600)
    exact = bf.gam(f"y ~ {term} + s(b, 4) + g", data, weights="w")
    assert exact.approximation is None
    assert_allclose([reduced.df, reduced.df_var], [exact.df, exact.df_var], rtol=0.05)
    for pick in (lambda f: f.se(), lambda f: f.terms[0].se(), lambda f: f.se(method="frequentist")):
        assert np.sqrt(np.mean((pick(reduced) / pick(exact) - 1) ** 2)) < 0.05


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("backfitting", ["modified", "ordinary"])
def test_concurvity_is_solved(rng, noise, backfitting):
    a = np.round(rng.uniform(1, 2, 200), 2)
    b = np.round(a**3 + noise * rng.normal(size=200), 1)
    y = np.sin(6 * a) + rng.normal(0, 0.2, 200)
    fit = bf.gam("y ~ s(a, 10) + s(b, 10)", {"a": a, "b": b, "y": y}, backfitting=backfitting)
    dense = PenalizedSplines(np.ones((200, 1)), [a, b], [t.lam for t in fit.terms], np.ones(200))
    assert fit.converged
    assert fit._state.solution.sweeps < 100
    assert_allclose(fit.fitted, dense.hat @ y, atol=1e-7)
    assert_allclose(
        fit.terms[0].values, dense.x[:, dense.spans[0]] @ dense.coef(y)[dense.spans[0]], atol=1e-5
    )


def test_large_fit_is_a_fixed_point_of_the_lone_spline(rng):
    data = sample(rng, 40_000, step=1e-12)
    fit = bf.gam("y ~ s(a, 8) + s(b, 8) + g", data, weights="w", exact=True)
    for x in "ab":
        term = fit.terms[x]
        alone = bf.smooth(data[x], term.partial_residuals, bf.Spline(df=9), weights=data["w"])
        assert_allclose(term.values, alone.fitted, atol=1e-7)


def test_missing_predictors_take_the_mean_effect(rng):
    data = sample(rng, 80)
    data["a"][:7], data["u"][5:9] = np.nan, np.nan
    data["g"] = np.where(np.arange(80) > 74, None, data["g"])
    fit = bf.gam("y ~ s(a, 4) + s(b, 3) + poly(u, 2) + g", data, missing="mean", weights="w")
    assert_allclose(fit.terms["a"].values[:7], 0, atol=1e-12)
    assert_allclose(fit.terms["u"].values[5:9], 0, atol=1e-12)
    assert "g[(missing)]" in fit.coef_names
    assert_allclose(fit.predict(data), fit.fitted)
    units = [
        bf.gam(
            "y ~ s(a, 4) + s(b, 3) + poly(u, 2) + g", data | {"y": e}, missing="mean", weights="w"
        )
        for e in np.eye(80)
    ]
    hat = np.array([unit.fitted for unit in units]).T
    assert_allclose(
        fit.se(method="frequentist") ** 2, fit.sigma2 * hat**2 @ (1 / data["w"]), rtol=1e-7
    )


@pytest.mark.parametrize(
    ("terms", "settings"),
    [
        ("term(a, RunningMean(span=0.3)) + g", {}),
        ("term(a, RunningMean(span=0.3)) + g - 1", {}),
        ("s(a, 3) + g", {"backfitting": "ordinary"}),
        ("s(a) + g", {}),
        ("s(a) + g - 1", {}),
    ],
)
def test_filled_rows_are_predicted_as_they_were_fitted(rng, terms, settings):
    data = sample(rng, 700)
    data["y"], data["a"][::7] = rng.poisson(np.exp(data["y"])), np.nan
    fit = bf.gam(f"y ~ {terms}", data, family="poisson", missing="mean", **settings)
    assert_allclose(fit.predict(data), fit.fitted)


def test_both_kinds_of_backfitting_alias_the_same_column(rng):
    data = sample(rng, 100)
    with pytest.warns(bf.AliasingWarning):
        fits = [
            bf.gam("y ~ s(a, 3) + a", data, backfitting=kind) for kind in ("modified", "ordinary")
        ]
    assert_allclose(*([fit.coef, fit.coef_se] for fit in fits), atol=1e-8)


@pytest.mark.parametrize("term", ["s(b, 4)", "term(b, RunningLine(span=0.5))"])
def test_tests_hold_their_level_at_fixed_df(rng, term):
    data = sample(rng, 60)
    p_values = []
    for trial in range(400):
        noise = rng.normal(size=60)
        null = bf.gam(f"y ~ a + {term}", data | {"y": data["a"] + noise})
        p_values.append([null.terms[1].p_effect, null.terms[1].p_nonlinear])
        if trial < 10:  # A line in b changes no test of curvature, so one fit serves both nulls.
            line = bf.gam(f"y ~ a + {term}", data | {"y": 9 * data["b"] + noise})
            assert line.terms[1].p_nonlinear == pytest.approx(p_values[-1][1], abs=1e-6)
    assert_allclose(np.mean(np.array(p_values) < 0.1, axis=0), 0.1, atol=0.045)
    bent = bf.gam(f"y ~ a + {term}", data | {"y": 40 * (data["b"] - 0.5) ** 2 + noise})
    assert bent.terms[1].p_nonlinear < 1e-6
