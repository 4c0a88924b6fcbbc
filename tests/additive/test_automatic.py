"""Automatic smoothness, the two routes, and the inference that goes with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from backfit import _core
from backfit._inference.penalties import Rescaling
from reference.additive import PenalizedSplines


def sample(rng, n, family="gaussian", step=1e-12):
    shared = rng.normal(size=n)
    a, b, c = (
        np.round(stats.norm.cdf((rng.normal(size=n) + shared) / 2**0.5) / step) * step
        for _ in "abc"
    )
    eta = np.sin(6 * a) + 4 * (b - 0.5) ** 2
    y = {
        "gaussian": lambda: eta + rng.normal(0, 0.5, n),
        "binomial": lambda: rng.logistic(size=n) < eta,
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "gamma": lambda: rng.gamma(4, np.exp(eta) / 4),
    }[family]()
    return {"a": a, "b": b, "c": c, "y": y, "eta": eta}


def dense_criterion(select, dense, z, dispersion):
    n, theta, df = len(z), dense.coef(z), np.trace(dense.hat)
    rss = dense.w @ (z - dense.x @ theta) ** 2
    if select == "gcv":
        return rss / (n - df) ** 2
    if select != "reml":
        return (rss / dispersion if dispersion else n * np.log(rss)) + 2 * df
    eigenvalues = [np.linalg.eigvalsh(dense.penalty[own, own])[1:] for own in dense.spans]
    log_det = -np.linalg.slogdet(dense.bayes)[1] - np.log(np.concatenate(eigenvalues)).sum()
    misfit = rss + theta @ dense.penalty @ theta
    return (misfit / dispersion if dispersion else (n - 4) * np.log(misfit)) + log_det


@pytest.mark.parametrize("select", ["reml", "gcv", "aic", "cp"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_choice_minimizes_the_dense_criterion_of_the_working_model(rng, family, select):
    data = sample(rng, 300, family, step=0.1)
    formula, link = "y ~ s(a) + s(b) + s(c, df=3)", {"gamma": "log"}.get(family)
    fit = bf.gam(formula, data, family=family, link=link, select=select)
    w = fit.fitted if family == "poisson" else np.ones(300)
    z, lams = (
        fit.linear_predictor + fit.residuals_of("working"),
        np.array([t.lam for t in fit.terms]),
    )
    dispersion = 1 if family == "poisson" else None
    if select == "cp" and dispersion is None:
        by_reml = bf.gam("z ~ s(a) + s(b) + s(c, df=3)", data | {"z": z})
        dispersion = by_reml.rss / by_reml.df_resid

    def criterion(shift):
        dense = PenalizedSplines(
            np.ones((300, 1)), [data[x] for x in "abc"], lams * np.exp(shift), w
        )
        return dense_criterion(select, dense, z, dispersion)

    assert fit.converged
    assert fit.terms["c"].df == pytest.approx(3)
    shifts = [size * np.eye(3)[k] for size in (-3, -0.02, 0.02, 3) for k in range(2)]
    assert criterion(np.zeros(3)) < min(map(criterion, shifts))


@pytest.mark.parametrize("select", ["reml", "gcv"])
@pytest.mark.parametrize("n", [200, 4000, 60_000])
def test_one_term_matches_the_lone_spline(rng, n, select):
    data = sample(rng, n)
    fit, alone = (
        bf.gam("y ~ s(a)", data, select=select),
        bf.smooth(data["a"], data["y"], bf.Spline(select=select)),
    )
    assert fit.terms[0].df + 1 == pytest.approx(alone.df, rel=0.02)
    assert np.sqrt(np.mean(((fit.fitted - alone.fitted) / alone.se()) ** 2)) < 0.05
    assert (fit.approximation is None) == (n <= 500)


SHAPES = {
    "uniform": lambda u: u,
    "lognormal": lambda u: np.exp(stats.norm.ppf(u.clip(1e-9, 1 - 1e-9))),
    "clustered": lambda u: np.floor(5 * u) + 0.05 * u,
    "tied": lambda u: np.where(u < 0.7, np.round(u, 1), u),
    "outlier": lambda u: np.append(u[1:], 1e6),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [6000, 60_000])
@pytest.mark.parametrize(
    ("family", "setting"), [("gaussian", ""), ("binomial", ""), ("gaussian", ", df=4")]
)
def test_the_two_routes_agree_within_five_percent(rng, shape, n, family, setting):
    data = sample(rng, n, family)
    data["a"], w = SHAPES[shape](data["a"]), rng.integers(1, 3, n)
    fit = bf.gam(f"y ~ s(a{setting}) + s(b{setting}) + c", data, family=family, weights=w)
    same = [bf.s(x, df=4) if setting else bf.s(x, lam=fit.terms[x].lam) for x in "ab"]
    exact = bf.gam([*same, "c"], data, "y", family=family, weights=w, exact=True)
    se = exact.se(scale="link", method="frequentist")
    assert "fewer knots" in fit.approximation
    assert (
        np.sqrt(np.mean((fit.linear_predictor - exact.linear_predictor) ** 2) / np.mean(se**2))
        < 0.05
    )
    assert np.sqrt(np.mean((fit.se(scale="link", method="frequentist") / se - 1) ** 2)) < 0.05
    assert_allclose([t.df for t in fit.terms], [t.df for t in exact.terms], rtol=0.02)
    assert_allclose(fit.predict(data), fit.fitted, atol=1e-8)


@pytest.mark.parametrize("noise", [0.3, 0.03])
@pytest.mark.parametrize("twist", ["plain", "missing", "twin", "product", "no intercept"])
def test_binned_sums_lead_where_exact_ones_do(rng, monkeypatch, twist, noise):
    n = 60_000
    data = sample(rng, n) | {"g": rng.choice(list("pqr"), n)}
    data["y"] = data["eta"] + (data["g"] == "q") + rng.normal(0, noise, n)
    data["c"] = {"twin": data["a"] ** 2, "product": data["a"] * data["b"]}.get(twist, data["c"])
    if twist == "missing":
        data["c"][::9] = np.nan
    formula = "y ~ s(a) + s(b) + s(c) + g" + " - 1" * (twist == "no intercept")
    binned = bf.gam(formula, data, missing="mean")
    monkeypatch.setattr("backfit._additive.rows.memory._BINNED_ROWS", n + 1)
    plain = bf.gam(formula, data, missing="mean")
    assert "binned" not in plain.approximation
    assert twist != "plain" or "binned" in binned.approximation
    for pick in (lambda f: (f.fitted, f.se()), lambda f: (f.terms[0].values, f.terms[0].se())):
        (first, _), (second, se) = pick(binned), pick(plain)
        assert np.sqrt(np.mean((first - second) ** 2) / np.mean(se**2)) < 0.05


@pytest.mark.parametrize("n", [3000, 60_000])
def test_knots_grow_to_find_fine_detail(rng, n):
    data = sample(rng, n)
    truth = 10 * data["eta"] + 0.3 * np.sin(250 * data["c"])
    fit = bf.gam("y ~ s(a) + s(b) + s(c)", data | {"y": truth + rng.normal(0, 0.3, n)})
    assert fit.terms["c"].df > 80
    assert np.std(fit.fitted - truth) < 0.1


def test_too_much_detail_for_the_knots_warns(rng):
    x = rng.uniform(size=20_000)
    with pytest.warns(bf.BoundaryWarning, match="limit on knots"):
        fit = bf.gam("y ~ s(x)", {"x": x, "y": np.sin(1500 * x) + rng.normal(0, 0.1, len(x))})
    assert np.std(fit.fitted - np.sin(1500 * x)) < 0.1


@pytest.mark.parametrize("n", [400, 3000])
def test_terms_shrink_to_a_line_or_to_nothing(rng, n):
    data = sample(rng, n)
    # Noise with no trace of the smooth functions of c, so that nothing there is worth fitting.
    noise = bf.gam("y ~ s(a, 12) + s(c, 12)", data | {"y": rng.normal(size=n)}).residuals
    data["y"] = 2 * data["a"] + 0.3 * noise
    lines, shrunk = (bf.gam("y ~ s(a) + s(c)", data, shrink=shrink) for shrink in (False, True))
    assert_allclose([t.df for t in lines.terms], 1, atol=1e-3)
    assert_allclose([t.df for t in shrunk.terms], [1, 0], atol=0.02)
    assert_allclose(shrunk.terms["c"].values, 0, atol=1e-5)
    assert_allclose(bf.gam("a ~ s(a, shrink=True)", data).fitted, data["a"], atol=1e-11)


def test_noise_free_responses(rng):
    data = sample(rng, 3000)
    fit = bf.gam("eta ~ s(a) + s(b)", data)
    assert_allclose(fit.fitted, data["eta"], atol=2e-5)
    assert fit.df < 600
    assert bf.gam("exp(1 + a) ~ s(a)", data, family="gamma", link="log").df < 2.01
    assert bf.gam("s(a)", data, np.full(3000, 3), family="poisson").converged


def test_without_an_intercept_both_routes_give_the_same_levels(rng):
    data = sample(rng, 3000, "poisson") | {"g": rng.choice(list("pq"), 3000)}
    data["a"] += 1e6
    reduced, exact = (
        bf.gam("y ~ 0 + g + s(a)", data, family="poisson", exact=e) for e in (False, True)
    )
    assert np.abs((reduced.coef - exact.coef) / exact.coef_se).max() < 0.05


def test_anova_finds_nothing_in_a_term_that_shrank_away(rng):
    data = sample(rng, 200) | {"g": np.arange(200) % 20}
    data["y"] -= bf.gam("y ~ s(a) + C(g)", data).terms["g"].values
    fit = bf.gam("y ~ s(a) + re(g)", data)
    assert fit.terms[1].df < 1e-3
    assert bf.anova(fit)["p_value"][2] > 0.9


def test_an_automatic_running_line_takes_the_df_of_a_spline(rng):
    data = sample(rng, 400)
    fit, splines = (bf.gam(f"y ~ {a} + s(b)", data) for a in ("term(a, RunningLine())", "s(a)"))
    assert fit.terms[0].df == pytest.approx(splines.terms[0].df, abs=0.1)
    assert fit.terms[0].p_nonlinear < 1e-10


def test_rescaling_matches_refitting(rng):
    x, z = rng.normal(size=(30, 6)), rng.normal(size=30)
    own, other = np.array([0, 0, 1, 4, 9, 0.0]), np.array([0, 0, 0, 2, 0, 3.0])

    def fit(c):
        total = c * own + other
        inverse = np.linalg.inv(x.T @ x + np.diag(total))
        theta = inverse @ x.T @ z
        return (
            inverse,
            theta,
            z @ (z - x @ theta),
            -np.linalg.slogdet(inverse)[1] - np.log(total[2:]).sum(),
        )

    (inverse, theta, *before), (_, moved, *after) = fit(1), fit(20)
    change = Rescaling.of(inverse[2:5, 2:5], theta[2:5], own[2:5], (own + other)[2:5])
    factors, *differences = change.changes(np.log([20]))
    assert_allclose(np.ravel(differences), np.subtract(after, before))
    assert_allclose(
        theta - inverse[:, 2:5] @ change.directions @ (factors[0] * change.projections), moved
    )


@pytest.mark.parametrize("n", [150, 1000])
def test_intervals_allow_for_the_choice_of_smoothness(rng, n):
    data = sample(rng, n)
    fit = bf.gam("y ~ s(a) + s(b)", data)
    fixed = bf.gam([bf.s(x, lam=fit.terms[x].lam) for x in "ab"], data, "y")
    assert 1.005 < np.mean(fit.se() / fixed.se()) < 1.3
    assert_allclose(fit.se(method="frequentist"), fixed.se(method="frequentist"), rtol=0.01)


def test_tests_hold_their_level_after_selection(rng):
    x, p_values = rng.integers(0, 30, (600, 2)), []
    for _ in range(200):
        fit = bf.gam([bf.s(0), bf.s(1)], x, 0.1 * x[:, 0] + rng.normal(size=600))
        p_values.append([fit.terms[0].p_nonlinear, fit.terms[1].p_effect])
    assert_allclose(np.mean(np.array(p_values) < 0.15, axis=0), 0.15, atol=0.075)


@pytest.mark.parametrize("n", [120, 3000])
def test_simultaneous_band_of_a_line_is_scheffes(rng, n):
    data = sample(rng, n)
    fit, new = bf.gam("y ~ a", data), {"a": 0.5 + 0.3 * np.tan(np.linspace(-1.56, 1.56, 300))}
    upper = fit.interval(new, kind="simultaneous")[1]
    assert_allclose(
        (upper - fit.predict(new)) / fit.se(new),
        np.sqrt(2 * stats.f.ppf(0.95, 2, n - 2)),
        rtol=0.02,
    )


def test_simultaneous_band_covers_the_expected_fit(rng):
    data = sample(rng, 120, step=0.02)
    formula = "y ~ s(a, 6) + s(b, 4)"
    expected, hits = bf.gam(formula, data | {"y": data["eta"]}), []
    settings = {"level": 0.8, "kind": "simultaneous", "method": "frequentist"}
    for _ in range(100):
        fit = bf.gam(formula, data | {"y": data["eta"] + rng.normal(size=120)})
        pairs = (fit, expected.fitted), (fit.terms[0], expected.terms[0].values)
        limits = [(*part.interval(**settings), truth) for part, truth in pairs]
        hits.append([((low <= truth) & (truth <= high)).all() for low, high, truth in limits])
    assert_allclose(np.mean(hits, axis=0), 0.8, atol=0.12)


@pytest.mark.parametrize("n", [200, 2000])
@pytest.mark.parametrize("other", ["s(b, 5)", "term(b, RunningLine(span=0.3))"])
def test_concurvity_is_what_the_other_terms_can_fit(rng, n, other):
    data = sample(rng, n)
    data["b"] = data["a"] ** 2 + rng.normal(0, 0.1, n)
    fit = bf.gam(f"y ~ s(a, 5) + {other} + c", data)
    values = fit.terms[0].values
    rest = bf.gam(f"{other} + c", data, values)
    assert fit.terms[0].concurvity == pytest.approx(
        values @ rest.fitted / (values @ values), abs=2e-3
    )
    assert fit.terms[0].concurvity > 0.4


def test_progress_is_shown_on_request(rng, capsys):
    data = sample(rng, 200, "poisson")
    bf.gam("y ~ s(a)", data, family="poisson")
    assert capsys.readouterr().err == ""
    bf.gam("y ~ s(a)", data, family="poisson", progress=True)
    assert "passes" in capsys.readouterr().err


def test_an_interrupted_fit_leaves_no_freed_arrays_in_its_traceback(rng, monkeypatch):
    def restart(self, w, residual, theta):
        raise KeyboardInterrupt

    monkeypatch.setattr("backfit._additive.fitting.penalized_step.PenalizedStep.restart", restart)
    with pytest.raises(KeyboardInterrupt) as caught:
        bf.gam("eta ~ s(a)", sample(rng, 1000))
    assert caught.traceback[-1].name == "restart"
    assert "residual" not in caught.traceback[-1].frame.f_locals


@pytest.mark.parametrize("size", [1, 4, 37, 300])
def test_cholesky_against_numpy(rng, size):
    x = rng.normal(size=(size, size + 3))
    matrix = x @ x.T
    factor = _core.Cholesky.of(matrix, matrix.diagonal(), 2)
    assert_allclose(factor.root(), np.linalg.cholesky(matrix), atol=1e-10)
    assert_allclose(factor.inverse(2), np.linalg.inv(matrix), atol=1e-10)
    assert_allclose(matrix @ factor.solve(x[:, 0]), x[:, 0], atol=1e-10)
    assert factor.log_det() == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert (
        _core.Cholesky.of(matrix, matrix.diagonal() - 1.001 * np.linalg.eigvalsh(matrix)[0], 2)
        is None
    )


@pytest.mark.parametrize("seed", range(40))
def test_cholesky_skips_only_zeros(seed):
    """Dense columns stand before and after some blocks, and a few columns meet no others."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, rng.choice([2, 7, 60]), rng.integers(3, 12) * (1 + 9 * (seed % 2)))[:25]
    before, after = rng.integers(0, 14, 2)
    level = np.concatenate([[-1] * before, np.repeat(np.arange(len(sizes)), sizes), [-1] * after])
    rows = np.arange(2 * len(level))[:, None] % len(sizes)
    x = rng.normal(size=(len(rows), len(level))) * ((level < 0) | (level == rows))
    x[:, rng.uniform(size=len(level)) < 0.03] = 0
    matrix = x.T @ x + np.eye(len(level))
    factor = _core.Cholesky.of(matrix, matrix.diagonal(), 2)
    assert_allclose(factor.root() @ factor.root().T, matrix, atol=1e-10)
    assert_allclose(factor.inverse(2), np.linalg.inv(matrix), atol=1e-12)
    assert_allclose(matrix @ factor.solve(x[0]), x[0], atol=1e-10)
    assert factor.log_det() == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize(("term", "n"), [("s(x)", 100), ("lo(x)", 5)])
def test_five_distinct_values(term, n):
    data = {"x": np.arange(n) % 5 + 1.0, "y": np.random.default_rng(0).normal(size=n)}
    assert 1 - 1e-4 < bf.gam(f"y ~ {term}", data).terms[0].df <= 4
