"""Random effects, few and many, against the dense algebra of mixed models."""

import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import backfit as bf
from reference.bases import b_splines
from reference.chunks import assert_same_fit, split

KNOTS = [0.2, 0.4, 0.6, 0.8]


def mixed(rng, n=2400, a=260, b=40, is_nested=False):
    first = rng.permutation(np.arange(n) % a)
    second = first % b if is_nested else rng.permutation(np.arange(n) % b)
    x, g = rng.uniform(size=n), rng.choice(list("pqrs"), n)
    v = rng.normal(size=a)[first]  # varies only between the levels of a
    eta = np.sin(5 * x) + 0.3 * v + 0.5 * (g == "q")
    eta += rng.normal(0, 0.6, a)[first] + rng.normal(0, 0.4, b)[second]
    return pd.DataFrame(
        {"x": x, "g": g, "v": v, "a": first, "b": second, "w": rng.uniform(0.5, 2, n)}
        | {"y": eta + rng.normal(size=n), "count": rng.poisson(np.exp(eta))}
        | {"event": rng.uniform(size=n) < special.expit(eta)}
    )


class Dense:
    """The model v + g + s(x) + re(a) + re(b). The spline holds the constant."""

    def __init__(self, data, lams, w):
        self.spline, _, bends = b_splines(np.array([data.x.min(), *KNOTS, data.x.max()]))
        self.levels = data.a.max() + 1, data.b.max() + 1
        self.x, self.w = self.columns(data), w
        ends = np.cumsum([0, 1, 3, len(bends), *self.levels])
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        ridges = (lam * np.eye(count) for lam, count in zip(lams[1:], self.levels, strict=True))
        self.penalty = linalg.block_diag(np.zeros((4, 4)), lams[0] * bends, *ridges)
        self.gram = self.x.T * w @ self.x
        self.bayes = np.linalg.inv(self.gram + self.penalty)
        between = self.penalty.copy()
        between[self.spans[2], self.spans[2]] = 0
        self.frequentist = self.bayes @ (self.gram + between) @ self.bayes
        self.shares = self.bayes @ self.gram
        self.log_prior = (len(bends) - 2) * np.log(lams[0]) + np.log(lams[1:]) @ self.levels

    def columns(self, data):
        dummies = [data.g.to_numpy()[:, None] == np.array(list("qrs"))]
        ones = (
            data[k].to_numpy()[:, None] == np.arange(c)
            for k, c in zip("ab", self.levels, strict=True)
        )
        return np.column_stack([data.v, *dummies, self.spline(data.x), *ones])

    def variances(self, covariance, x=None):
        x = self.x if x is None else x
        return np.einsum("ij,ij->i", x @ covariance, x)

    def criterion(self, select, z, dispersion):
        n, theta, df = len(z), self.bayes @ (self.x.T @ (self.w * z)), np.trace(self.shares)
        rss = self.w @ (z - self.x @ theta) ** 2
        if select == "gcv":
            return rss / (n - df) ** 2
        misfit = rss + theta @ self.penalty @ theta
        misfit = misfit / dispersion if dispersion else (n - 6) * np.log(misfit)
        return misfit - np.linalg.slogdet(self.bayes)[1] - self.log_prior


def formula(response, lams=None):
    given = [f", lam={lam}" for lam in lams] if lams else [""] * 3
    return f"{response} ~ v + g + s(x, knots={KNOTS}{given[0]}) + re(a{given[1]}) + re(b{given[2]})"


LAYOUTS = {
    "few": {"n": 600, "a": 60, "b": 7},
    "crossed": {},
    "nested": {"is_nested": True},
    "both many": {"b": 210},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_statistic_at_given_variances(rng, layout, family):
    data, lams = mixed(rng, **LAYOUTS[layout]), [0.01, 3.0, 5.0]
    response = {"gaussian": "y", "poisson": "count"}[family]
    fit = bf.gam(formula(response, lams), data, weights="w", family=family)
    w = data.w.to_numpy() * (fit.fitted if family == "poisson" else 1)
    dense, z = Dense(data, lams, w), fit.linear_predictor + fit.residuals_of("working")
    to_theta = dense.bayes @ dense.x.T * w
    theta, close = to_theta @ z, {"rtol": 2e-5, "atol": 1e-8}
    assert_allclose(fit.linear_predictor, dense.x @ theta, atol=1e-7)
    assert_allclose(fit.leverage, w * dense.variances(dense.bayes), **close)
    assert_allclose(
        [fit.df, fit.df_var],
        [np.trace(dense.shares), np.sum(dense.shares * dense.shares.T)],
        **close,
    )
    shares = [np.trace(dense.shares[own, own]) for own in dense.spans]
    assert_allclose([term.edf for term in fit.terms], np.subtract(shares, [0, 0, 1, 0, 0]), **close)
    assert_allclose(fit.cov[1:, 1:], fit.dispersion * dense.frequentist[:4, :4], **close)

    new = data[:40].assign(x=data.x[40:80].to_numpy(), a=data.a[80:120].to_numpy())
    for method in "bayes", "frequentist":
        covariance = fit.dispersion * getattr(dense, method)
        for at, x in (None, dense.x), (new, dense.columns(new)):
            assert_allclose(
                fit.se(at, method, scale="link") ** 2, dense.variances(covariance, x), **close
            )
        for j, name in (3, "a"), (4, "b"):
            wanted = covariance.diagonal()[dense.spans[j]][new[name]]
            assert_allclose(fit.terms[j].se(new, method) ** 2, wanted, **close)

    posterior, points = fit._operator, fit._query(new, None, "extend").points
    rows, noise = dense.columns(new) @ to_theta, rng.uniform(0.2, 3, len(w))
    assert_allclose(posterior.rows(points), rows, **close)
    assert_allclose(posterior.responses(noise[None], points)[1][0], rows @ noise, **close)
    assert_allclose(posterior.noise_variance(points, noise), rows**2 @ noise, **close)
    assert_allclose(posterior.apply_transposed(noise), noise @ dense.x @ to_theta, **close)
    sampling = dense.bayes @ dense.gram @ dense.bayes
    assert_allclose(posterior.column_norms(), w * dense.variances(sampling), **close)
    own = dense.spans[3]
    of_term = dense.bayes[:, own] @ dense.gram[own, own] @ dense.bayes[own]
    assert_allclose(fit._effects.column_norms(3), w * dense.variances(of_term), **close)

    for j in 3, 4:  # What the other terms can fit of a term, and its test in two moments.
        own = dense.spans[j]
        precision, values = np.linalg.inv(dense.bayes[own, own]), dense.x[:, own] @ theta[own]
        total = w @ (values - np.average(values, weights=w)) ** 2
        left = theta[own] @ (precision - dense.penalty[own, own]) @ theta[own]
        assert fit.terms[j].concurvity == pytest.approx(1 - left / total, abs=1e-5)
        kept = dense.shares[own, own]
        df = np.trace(kept) ** 2 / np.sum(kept**2)
        statistic = theta[own] @ precision @ theta[own] / np.trace(kept) / fit.dispersion
        tail = stats.f.logsf(statistic, df, fit.df_err if family == "gaussian" else 1e9)
        if tail > -600:
            assert np.log(fit.terms[j].p_effect) == pytest.approx(tail, rel=0.01)


@pytest.mark.parametrize("layout", ["crossed", "nested"])
@pytest.mark.parametrize(
    ("family", "select"), [("gaussian", "reml"), ("gaussian", "gcv"), ("binomial", "reml")]
)
def test_the_variances_minimize_the_dense_criterion(rng, layout, family, select):
    data = mixed(rng, **LAYOUTS[layout])
    fit = bf.gam(
        formula("y" if family == "gaussian" else "event"), data, family=family, select=select
    )
    w = np.ones(len(data)) if family == "gaussian" else fit.fitted * (1 - fit.fitted)
    z, lams = (
        fit.linear_predictor + fit.residuals_of("working"),
        [t.lam for t in list(fit.terms)[2:]],
    )

    def criterion(shift):
        return Dense(data, lams * np.exp(shift), w).criterion(select, z, family == "binomial")

    shifts = [size * np.eye(3)[k] for size in (-0.02, 0.02) for k in range(3)]
    assert fit.converged
    assert criterion(np.zeros(3)) < min(map(criterion, shifts))


def test_elimination_changes_no_result(rng, monkeypatch):
    """The same model with the large factor in the dense core, where its test is simulated."""
    data = mixed(rng, n=1500)
    data["y"] = np.sin(5 * data.x) + rng.normal(0, 0.17, 260)[data.a] + rng.normal(size=1500)
    model = "y ~ v + s(x, monotone='decreasing') + s(w) + re(a)"

    def results():
        fit = bf.gam(model, data)
        band = fit.interval(data[:50], kind="simultaneous")[1] - fit.predict(data[:50])
        term = fit.terms[3].interval(data[:50], kind="simultaneous")
        return fit.fitted, fit.coef_se, fit.se(), band, term[1] - term[0], fit.terms[3].p_effect

    eliminated = results()
    for module in "design", "posterior.base", "posterior.effects":
        monkeypatch.setattr(f"backfit._additive.{module}.MANY_LEVELS", 1000)
    dense = results()
    assert 0.002 < dense[-1] < 0.4
    for found, wanted, rtol in zip(
        eliminated, dense, [1e-5, 1e-5, 0.05, 0.05, 0.1, 0.25], strict=True
    ):
        assert_allclose(found, wanted, rtol=rtol, atol=1e-6)


def test_backfitting_beside_many_levels(rng):
    data = mixed(rng, n=1200)
    fit = bf.gam("y ~ s(x, df=5) + v + re(a)", data)
    exact = bf.gam("y ~ s(x, df=5) + v + re(a)", data, exact=True)
    assert np.sqrt(np.mean(((fit.fitted - exact.fitted) / exact.se()) ** 2)) < 0.01
    assert_allclose(fit.coef_se, exact.coef_se, rtol=0.01)
    local = bf.gam("y ~ lo(x, df=5) + v + re(a)", data)
    assert local.coef_se[2] == pytest.approx(exact.coef_se[2], rel=0.02)
    assert 1 + sum(term.edf for term in local.terms) == pytest.approx(local.df)


def test_chunks_saving_and_pickling(rng, tmp_path):
    data = mixed(rng, n=9000, a=2500, b=60)
    data["a"] = "level " + data.a.astype(str)
    model, new = "count ~ v + g + s(x) + re(a) + re(b)", data[:30]
    whole = bf.gam(model, data, family="poisson")
    assert_same_fit(whole, bf.gam(model, split(data, (10, 4000)), family="poisson"), new)
    for rows in True, False:
        whole.save(tmp_path / "fit", rows=rows)
        assert_same_fit(whole, bf.load(tmp_path / "fit"), new)
    assert_same_fit(whole, pickle.loads(pickle.dumps(whole)), new)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "negative_binomial", "gamma"])
def test_a_hundred_thousand_levels_take_linear_memory(rng, family):
    n, levels = 400_000, 100_000
    g, x = np.arange(n) % levels, rng.uniform(size=n)
    eta = np.sin(5 * x) + rng.normal(0, 0.5, levels)[g] + rng.normal(0, 0.3, 100)[g % 100]
    y = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: rng.logistic(size=n) < eta,
        "negative_binomial": lambda: rng.negative_binomial(8, 8 / (8 + np.exp(eta + 2))),
        "gamma": lambda: rng.gamma(5, np.exp(eta) / 5),
    }[family]()
    data, link = {"x": x, "g": g, "h": g % 100, "y": y}, "log" if family == "gamma" else None
    tracemalloc.start()
    fit = bf.gam("y ~ s(x) + re(h) + re(g)", data, family=family, link=link)
    text, se = str(fit.summary()), fit.se(scale="link")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.converged
    assert peak < 300e6
    assert "re(g)" in text
    assert np.sqrt(fit.dispersion / fit.terms["g"].lam) == pytest.approx(0.5, rel=0.2)
    errors = fit.linear_predictor - eta - 2 * (family == "negative_binomial")
    assert np.mean(np.abs(errors) < 1.96 * se) == pytest.approx(0.95, abs=0.05)


@pytest.mark.parametrize("clusters", [40, 400])
@pytest.mark.parametrize("beside", ["", " + s(x, df=3)", " + lo(x, span=0.5)"])
def test_an_effect_between_clusters_has_the_error_of_their_means(rng, clusters, beside):
    g = np.arange(5 * clusters) // 5
    y = rng.normal(size=clusters)[g] + rng.normal(0, 0.3, len(g))
    data = {"y": y, "treated": g % 2, "g": g, "x": rng.uniform(size=len(g))}
    fit, means = bf.gam("y ~ treated + re(g)" + beside, data), y.reshape(-1, 5).mean(axis=1)
    test = stats.ttest_ind(means[1::2], means[::2])
    assert fit.coef[1] / fit.coef_se[1] == pytest.approx(test.statistic, rel=0.05, abs=0.02)
    assert fit.terms[0].p_effect == pytest.approx(test.pvalue, abs=0.03)
    without = bf.gam("y ~ re(g)" + beside, data)
    for table in bf.anova(fit), bf.anova(without, fit), bf.anova(fit, without):
        assert abs(table["df"][1]) == pytest.approx(1, abs=0.02)
        assert table["p_value"][1] == pytest.approx(
            test.pvalue, abs=0.05 if "lo" in beside else 0.03
        )


@pytest.mark.parametrize("kind", ["cox", "ordinal"])
def test_other_likelihoods_include_the_variance_between_groups(rng, kind):
    g = np.arange(1200) // 20
    eta = rng.normal(size=60)[g]
    data = {"treated": g % 2, "g": g, "time": rng.exponential(np.exp(-eta))}
    data["grade"] = np.digitize(eta + rng.logistic(size=1200), [-1, 0, 1])
    fit = getattr(bf, kind)(f"{'time' if kind == 'cox' else 'grade'} ~ treated + re(g)", data)
    assert fit.coef_se[0] == pytest.approx(2 * eta.std() / 60**0.5, rel=0.2)
    assert sum(term.edf for term in fit.terms) == pytest.approx(fit.df - 3 * (kind == "ordinal"))


@pytest.mark.parametrize("term", ["age", "s(age, df=3)", "s(age)"])
def test_null_terms_between_groups_hold_their_level(rng, term):
    g, p_values = np.arange(600) // 10, []
    for _ in range(200):
        y = rng.normal(size=60)[g] + rng.normal(size=600)
        data = {"y": y, "age": rng.uniform(20, 70, 60)[g], "g": g}
        p_values.append(bf.gam(f"y ~ {term} + re(g)", data).terms[0].p_effect)
    assert np.mean(np.array(p_values) < 0.1) == pytest.approx(0.1, abs=0.06)


def test_the_test_of_many_levels_holds_its_level(rng):
    g = np.arange(1200) % 300
    fits = (bf.gam("y ~ re(g)", {"g": g, "y": rng.normal(size=1200)}) for _ in range(300))
    assert np.mean([fit.terms[0].p_effect < 0.1 for fit in fits]) == pytest.approx(0.1, abs=0.05)


def test_transformations_and_screening_beside_many_levels(rng):
    data = mixed(rng)
    fit = bf.boxcox("exp(y / 2) ~ s(x) + re(a)", data)
    assert abs(fit.power) < 0.1
    table = bf.screen_pairs(bf.gam("I(y + 3 * x * w) ~ s(x) + s(w) + v + re(a)", data))
    assert {table["first"][0], table["second"][0]} == {"x", "w"}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(("levels", "lam"), [(30, 0), (230, 0), (230, 1e-15), (230, 1e-7)])
def test_unpenalized_levels_are_a_factor(rng, levels, lam, family):
    data = mixed(rng, 20 * levels, levels).eval("count = count + 1")
    fit, factor = (
        bf.gam(f"count ~ x + {term}", data, family=family) for term in (f"re(a, lam={lam})", "C(a)")
    )
    assert fit.df == pytest.approx(levels + 1)
    assert_allclose(fit.leverage, factor.leverage, rtol=1e-6)
    assert_allclose(fit.se(), factor.se(), rtol=1e-6)
    assert fit.coef_se[1] == pytest.approx(factor.coef_se[1])
    assert fit.terms["a"].p_effect < 1e-10


@pytest.mark.parametrize("levels", [100, 300])
@pytest.mark.parametrize("noise", [0, 1e-7])
def test_a_response_that_is_constant_within_levels_warns(rng, levels, noise):
    g = np.arange(4 * levels) % levels
    data = {"g": g, "t": g % 2, "y": rng.normal(size=levels)[g] + rng.normal(0, noise, len(g))}
    with pytest.warns(bf.BoundaryWarning, match="one row for each"):
        bf.gam("y ~ t + re(g)", data)


def test_anova_compares_two_given_variances(rng):
    data = mixed(rng, 600, 30)
    small, large = (bf.gam(f"y ~ s(x, df=4) + re(a, lam={lam})", data) for lam in (200, 1))
    table = bf.anova(small, large)
    assert table["df"][1] == pytest.approx(small.df_err - large.df_err)
    assert table["deviance_drop"][1] == pytest.approx(small.deviance - large.deviance)
    assert table["p_value"][1] < 1e-6


@pytest.mark.filterwarnings("ignore::backfit.BoundaryWarning")
def test_anova_does_not_let_a_curve_stand_in_for_the_groups(rng):
    """Without them the counts are overdispersed, and a new choice would give s(x) more df."""
    data = mixed(rng, 800, 20)
    data["count"] = rng.poisson(np.exp(3 + np.sin(3 * data.x) + rng.normal(size=20)[data.a]))
    table = bf.anova(bf.gam("count ~ s(x) + re(a)", data, family="poisson"))
    assert table["df"][2] == pytest.approx(19, abs=1)
    assert table["p_value"][2] < 1e-100


def test_a_plot_of_many_levels_joins_them_all(rng):
    fit = bf.gam("y ~ re(a)", mixed(rng, 5000, 1000))
    (line,) = (line for line in fit.plot().axes[0].lines if len(line.get_xdata()) == 1000)
    assert_allclose(line.get_ydata(), np.sort(fit.terms["a"].predict({"a": np.arange(1000)})))
