import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference.interactions import error_df, loess_matrix, pseudo_hat

MODEL = "y ~ s(a, df=3) + s(b, df=3)"


def sample(n=80):
    rng = np.random.default_rng(3)
    a, b, c = rng.integers(0, 4096, (3, n)) / 4096
    mean = np.sin(3 * a) + b + 2 * a * b
    y, k = mean + rng.normal(0, 0.2, n), rng.poisson(np.exp(mean))
    g = rng.choice(["p", "q", "$x^$"], n)
    return {"a": a, "b": b, "c": c, "g": g, "y": y, "k": k, "w": rng.uniform(0.5, 2, n)}


def hat_of(fit):
    return fit._operator.rows(fit._state.problem.points)


@pytest.mark.parametrize(
    ("n", "model", "tol"),
    [(80, MODEL, 1e-7), (80, "y ~ lo(a, span=0.5) + b", 1e-7), (520, MODEL + " + s(c, 5)", 0.02)],
)
def test_screening_against_dense(n, model, tol):
    d = sample(n)
    fit, w = bf.gam(model, d, weights="w"), d["w"]
    r, smoother = hat_of(fit), loess_matrix(np.column_stack([d["a"], d["b"]]), w, 0.5)
    both = r + smoother @ (np.eye(n) - r)
    table = bf.screen_pairs(fit, ["a", "b"])
    df, rss = error_df(r, w) - error_df(both, w), w @ (d["y"] - both @ d["y"]) ** 2
    found = [table[key][0] for key in ("df", "deviance", "statistic")]
    assert_allclose(found, [df, rss, (fit.rss - rss) / df / (rss / error_df(both, w))], rtol=tol)


def test_screening_counts_is_local_scoring():
    d = sample()
    fit, f = bf.gam("k ~ a + b", d, family="poisson"), np.zeros(80)
    for _ in range(10):
        mean = fit.fitted * np.exp(f)
        f = loess_matrix(np.column_stack([d["a"], d["b"]]), mean, 0.5) @ (f + d["k"] / mean - 1)
    drop = 2 * np.sum(d["k"] * f - fit.fitted * np.expm1(f))
    assert_allclose(bf.screen_pairs(fit)["deviance_drop"], drop, rtol=1e-4)


def test_screening_factors_matches_anova():
    d = sample()
    d["h"] = d["a"] > 0.5
    fit = bf.gam("y ~ g + h", d)
    table, exact = bf.screen_pairs(fit), bf.anova(fit, bf.gam("y ~ g * h", d))
    for key in ("df", "deviance_drop", "p_value"):
        assert_allclose(table[key][0], exact[key][1])
    fit = bf.gam("y ~ g + a", d)
    assert_allclose(bf.screen_pairs(fit, smoother=bf.Loess(span=1e5))["df"], 2, atol=1e-5)
    assert np.isnan(bf.screen_pairs(bf.gam("y ~ g * h", d))["p_value"][0])


def test_screening_in_bins():
    d = sample(2100)
    fit = bf.gam(MODEL, d)
    coarse, fine = (bf.screen_pairs(fit, bins=bins) for bins in (24, None))
    for key in ("df", "deviance_drop"):
        assert_allclose(coarse[key], fine[key], rtol=0.03)


def test_friedman():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(10, 1000))
    y = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    fit = bf.gam([bf.s(j) for j in range(10)], x.T, y + rng.normal(size=1000))
    table = bf.screen_pairs(fit)
    assert (table["first"][0], table["second"][0], len(table)) == ("x0", "x1", 45)
    assert table["p_adjusted"][0] < 1e-16 < 0.01 < table["p_adjusted"][1]


@pytest.mark.parametrize(("y", "family"), [("y", "gaussian"), ("k", "poisson")])
def test_products(y, family):
    d = sample()
    model = f"{y} ~ s(a, lam=0.05) + s(b, lam=0.05)"
    fit = bf.gam(model + " + offset(c)", d, family=family)
    u = np.prod([(t.values - t.values.mean()) / t.values.std() for t in fit.terms], axis=0)
    d["u"] = u - np.average(u, weights=fit.fitted if y == "k" else None)
    expected = {
        True: bf.gam(model + " + u + offset(c)", d, family=family),
        False: bf.gam(f"{y} ~ u - 1", d, family=family, offset=fit.linear_predictor),
    }
    for joint, other in expected.items():
        found = pickle.loads(pickle.dumps(bf.fit_product(fit, "a", "b", joint=joint)))
        assert_allclose([found.gamma, found.deviance], [other.coef[-1], other.deviance], rtol=1e-5)
        assert_allclose([found.fitted, found.predict(d)], [other.fitted] * 2, rtol=1e-5)
        assert "Gamma" in repr(found.summary())
        if joint:
            assert_allclose(found.gamma_se, other.coef_se[-1], rtol=1e-5)
        elif y == "y":
            row = d["u"] @ (np.eye(80) - hat_of(fit)) / (d["u"] @ d["u"])
            assert_allclose(found.gamma_se**2, row @ row * found.dispersion)


@pytest.mark.parametrize("term", ["te(a, b, df=8)", "lo(a, b, span=0.5)"])
def test_split(term):
    d = sample()
    fit = bf.gam(f"y ~ c + {term}", d, weights="w")
    split = pickle.loads(pickle.dumps(bf.split_surface(fit)))
    assert_allclose(split.values.sum(axis=1), fit.terms[1].values, atol=1e-12)
    assert_allclose(split.predict(d), split.values, atol=1e-9)
    others = np.column_stack([np.ones(80), d["a"], d["b"], split.values[:, :2]])
    assert_allclose(d["w"] * split.values[:, 2] @ others, 0, atol=1e-9)
    assert 0.01 < split.share < 0.2


def test_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    d = sample()
    fit = bf.gam("y ~ te(a, b, df=6) + I(a * c) + c", d)
    axes = bf.plot_slices(fit, "a", "b", level=None).axes
    for ax, at in zip(axes, np.quantile(d["b"], [1 / 6, 3 / 6, 5 / 6]), strict=True):
        x, y = ax.lines[0].get_data()
        assert_allclose(y, fit.predict({"a": x, "b": 0 * x + at, "c": 0 * x + np.median(d["c"])}))
    assert [len(ax.collections[0].get_offsets()) for ax in axes] == [27, 26, 27]
    assert len(bf.split_surface(fit).plot().axes) == 3
    product = bf.fit_product(bf.gam("y ~ a + g", d), "a", "g")
    assert bf.plot_slices(product, "a", "g").axes[0].get_title() == "g = $x^$"
    pyplot.close("all")


def results(d, **settings):
    fit, surface = bf.gam(MODEL, d, **settings), bf.gam("y ~ te(a, b, df=6)", d, **settings)
    low_rank = bf.gam("y ~ s(a, df=3, rank=5) + ns(b, spacing='stone_koo')", d, **settings)
    table = bf.screen_pairs(fit)
    tests = [bf.fit_product(fit, 0, 1, joint=joint).statistic for joint in (False, True)]
    return [*table["df"], *table["statistic"], *tests, bf.split_surface(surface).share, low_rank.r2]


def test_hard_inputs():
    d = sample()
    expected = results(d, weights="w")
    moved = d | {"a": d["a"] + 1.7e9, "b": d["b"] * 1e-6, "y": d["y"] * 1e-9, "w": d["w"] * 1000}
    assert_allclose(results(moved, weights="w"), expected, rtol=1e-5)
    padded = {name: np.append(v, v[:2])[::-1].copy() for name, v in d.items()}
    padded["w"][0], padded["a"][1] = 0, np.nan
    with pytest.warns(bf.MissingDataWarning):
        assert_allclose(results(padded, weights="w", missing="drop"), expected, rtol=1e-5)
    assert np.isfinite(results(padded, weights="w", missing="mean")).all()


@pytest.mark.parametrize(("n", "tol"), [(80, 1e-7), (600, 1e-3)])
def test_low_rank_against_dense(n, tol):
    d = sample(n)
    d["a"], d["b"] = np.round(d["a"] * 200) / 200, np.round(d["b"] * 20) / 20
    fit = bf.gam("y ~ s(a, lam=0.001, rank=5) + s(b, lam=0.001, rank=5)", d, weights="w")
    hat = pseudo_hat([d["a"], d["b"]], d["w"], 5, 0.001)
    assert_allclose(fit.predict(d), hat @ d["y"], atol=tol)
    assert_allclose(fit.df, np.trace(hat), atol=tol)


def test_low_rank_smoothness():
    d = sample()
    fit = bf.gam("k ~ s(a, df=4, rank=5) + s(b, rank=3) + s(c, df=3, rank=3)", d, family="poisson")
    assert_allclose([fit.terms[0].df, fit.terms[2].df], [4, 3], rtol=1e-5)
    assert 1 <= fit.terms[1].df + 1e-6 <= 3
    d["a"] = np.round(4 * d["a"])
    cut, whole = (bf.gam(f"y ~ s(a, lam=1{rank})", d).fitted for rank in (", rank=9", ""))
    assert_allclose(cut, whole)


@pytest.mark.parametrize("fitter", [bf.lm, bf.gam])
def test_stone_koo(fitter):
    d = sample()
    knots = np.linspace(*np.sort(d["a"])[[4, -5]], 5)
    ramps = (d["a"][:, None] - knots).clip(0) ** 3
    ramps = (ramps[:, :4] - ramps[:, 4:]) / (knots[4] - knots[:4])
    design = np.column_stack([np.ones(80), d["a"], ramps[:, :3] - ramps[:, 3:]])
    expected = design @ np.linalg.lstsq(design, d["y"])[0]
    assert_allclose(fitter("y ~ ns(a, spacing='stone_koo')", d).fitted, expected)
