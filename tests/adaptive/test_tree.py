"""Trees against published values, a dense reference and literal refits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from backfit import _core
from backfit._additive.posterior.term_tests import blind_dispersion
from backfit._smoothers.tree_growth import Growth, Rows, _folds
from reference import tree as dense
from reference.cases import Case

MODEL = "y ~ a + b + g"
pytestmark = pytest.mark.filterwarnings("ignore::backfit.SeparationWarning")


def sample(n=80, seed=0):
    rng = np.random.default_rng(seed)
    a, b, g = rng.uniform(size=n), rng.integers(0, 9, n) * 1.0, rng.choice(list("pqrst"), n)
    y = 2 * (a > 0.5) + np.sin(b) + np.isin(g, ["p", "s"]) + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"a": a, "b": b, "g": g, "y": y, "w": rng.uniform(0.5, 2, n)})


def test_steroid():
    case = Case("remedial", "steroid_tree")
    two, five = (
        bf.tree("steroid ~ age", case.data, leaves=k, min_leaf=1, cut="value") for k in (2, 5)
    )
    case.check(
        {
            "cuts_in_order": five.splits()["cut"],
            "leaf_means_1_to_4": five.rules()["mean"][:4],
            "two_region_sse_parts": two.rules()["deviance"],
            "two_region_sse": two.rss,
            "ssto": two.null_deviance,
            "two_region_r2": two.r2,
            "two_region_mse": two.sigma2,
            "pred_at_12_5": five.predict({"age": [12.5]}),
        }
    )
    # The printed 22.2 is a misprint.
    assert abs(five.rules()["mean"][4] - 22.26875) < Case("remedial", "steroid_leaf5").tol["mean"]


def test_admissions():
    case = Case("remedial", "admissions_tree")
    is_training = case.data["sample"] == "training"
    held = case.data[~is_training]
    fit = bf.tree(
        "gpa ~ act + rank", case.data[is_training], validation=held, min_leaf=1, cut="value"
    )
    error = np.mean((held.gpa - fit.predict(held)) ** 2)
    found = {"best_regions": fit.leaves, "mspr": fit.prediction_error, "mse": fit.sigma2}
    case.check(found | {"r2_training": fit.r2, "r2_validation": 1 - error / held.gpa.var(ddof=0)})
    expected = [0.377188, 0.337701, 0.326356, 0.333600, 0.317958]
    assert_allclose(fit.growth()["error"][:5], expected, atol=1e-6)


def test_new_york():
    case = Case("extensions", "ny-tree")
    names, y = ["radiation", "temperature", "wind"], np.cbrt(case.data.ozone)
    fits = [bf.tree(names, case.data, y, cost=cost) for cost in (0, 0.5, 1, 2, 5)]
    splits = fits[0].splits()
    assert splits["predictor"][0] == case.values["root_variable"]
    found = {"leaves": [fit.leaves for fit in fits], "rss": [fit.rss for fit in fits]}
    case.check(found | {"root_cut": splits["cut"][0]}, ["root_variable"])


def test_new_york_semiparametric():
    case = Case("extensions", "ny-tree-semiparametric")
    data, names, curve = case.data, ["temperature", "wind"], bf.s("radiation", df=4)
    y = np.cbrt(data.ozone)
    grown = bf.smooth(data[names], bf.gam([curve], data, y).residuals, bf.Tree(leaves=10))
    fit = bf.gam([curve, bf.term(names, grown.smoother)], data, y)
    case.check({"rss": fit.rss})
    assert fit.terms[1].df == pytest.approx(9)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(("seed", "is_weighted"), [(0, False), (1, True), (2, True)])
def test_dense_reference(family, seed, is_weighted):
    data = sample(60, seed)
    if family == "binomial":
        data["y"] = np.clip(data.y / 3, 0, 1) if seed else (data.y > 1.5) * 1.0
    columns = data.a.to_numpy(), data.b.to_numpy(), data.g.to_numpy(str)
    y, w = data.y.to_numpy(), data.w.to_numpy() if is_weighted else np.ones(60)
    limits = {"min_leaf": 2 + 2 * seed, "min_split": 8}
    settings = {"weights": w if is_weighted else None, "family": family, **limits}
    root = dense.grow(columns, y, w, 4, binomial=family == "binomial", **limits)
    fit = bf.tree(MODEL, data, leaves=4, **settings)
    assert_allclose(fit.fitted, dense.fitted(dense.prune(root, 0), y, w), atol=1e-12)
    assert fit.deviance == pytest.approx(np.sum(fit.residuals_of("deviance") ** 2))
    assert fit.importance()["gain"].sum() == pytest.approx(fit.null_deviance - fit.deviance)
    root = dense.grow(columns, y, w, binomial=family == "binomial", **limits)
    table = bf.tree(MODEL, data, cost=0, **settings).pruning()
    for k, cost in enumerate(table["cost"]):
        leaves, fit = dense.prune(root, cost), bf.tree(MODEL, data, cost=cost, **settings)
        assert fit.leaves == len(leaves) == table["leaves"][k]
        assert table["deviance"][k] == pytest.approx(sum(leaf["deviance"] for leaf in leaves))
        assert_allclose(fit.fitted, dense.fitted(leaves, y, w), atol=1e-12)
        assert cost == 0 or len(dense.prune(root, cost - 1e-6)) > len(leaves)


def test_subset_that_is_not_in_the_order_of_the_means():
    g, y = list("a" + "b" * 6 + "c" * 3), np.array([-1.0] + [0] * 6 + [9] * 3)
    fit = bf.tree(["g"], {"g": g}, y, leaves=2, min_leaf=4)
    assert list(fit.rules()["rule"]) == ["g in {a, c}", "g = b"]


def test_cross_validation_equals_refits():
    data = sample()
    x, y, w = data[["a", "b"]].to_numpy(), data.y.to_numpy(), data.w.to_numpy()
    fit = bf.tree([0, 1], x, y, weights=w, folds=3)
    fold = _folds(Rows(x.T, y, w), Growth(None, None, 5, None, None, "", 3, False, 0), None)
    table, squares = fit.pruning(), np.empty(len(y))
    for k, cost in enumerate([1e9, *np.sqrt(table["cost"][1:] * table["cost"][:-1])]):
        for out in fold == np.arange(3)[:, None]:
            part = bf.tree([0, 1], x, y, weights=w * ~out, cost=cost * w[~out].sum() / w.sum())
            squares[out] = part.residuals[out] ** 2
        mean = np.average(squares, weights=w)
        assert table["error"][k] == pytest.approx(mean)
        spread = np.average((squares - mean) ** 2, weights=w)
        assert table["error_se"][k] == pytest.approx(np.sqrt(spread * (w @ w)) / w.sum())
    best = np.argmin(table["error"])
    assert fit.leaves == table["leaves"][best]
    near = table["leaves"][table["error"] <= table["error"][best] + table["error_se"][best]]
    assert bf.tree([0, 1], x, y, weights=w, folds=3, one_se=True).leaves == near[0]


def test_surrogates():
    a = np.arange(40.0)
    data = pd.DataFrame({"a": a, "b": -a, "g": np.where(a < 17, "p", "q"), "y": (a >= 15) * 1.0})
    data.loc[[3, 30], "b"] = -39, 0
    data.loc[5, "a"] = np.nan
    data.loc[[20, 21, 22], "g"] = "p"
    fit = bf.tree(MODEL, data, leaves=2, missing="surrogate")
    assert fit.rss == 0
    assert fit.splits()["surrogates"][0] == "b >= -14.5 (95%); g = p (87%)"
    new = {"a": [1, None, None, None], "b": [-30, -2, None, None], "g": ["q", "q", "p", None]}
    assert_array_equal(fit.predict(new), [0, 0, 0, 1])
    with pytest.raises(ValueError, match="'a' is missing in row 5"):
        bf.tree(MODEL, data)
    with pytest.warns(bf.MissingDataWarning):
        fit = bf.tree(MODEL, data, missing="drop")
    assert np.isnan(fit.fitted[5])
    assert_array_equal(fit.leaf(new), [0, -1, -1, -1])


def test_missing_rows_are_placed_alike_in_fitting_and_prediction():
    data, rng = sample(300), np.random.default_rng(0)
    for name in "abg":
        data[name] = data[name].mask(rng.uniform(size=300) < 0.2)
    fit = bf.tree(MODEL, data, weights="w", cost=0.5, missing="surrogate")
    assert_array_equal(np.bincount(fit.leaf(data)), fit.rules()["rows"])
    assert fit.rss == pytest.approx(data.w @ fit.residuals**2)
    assert fit.importance()["gain"].sum() == pytest.approx(fit.null_deviance - fit.rss)


def test_inference_is_that_of_the_indicators():
    data = sample()
    fit = bf.tree(MODEL, data, weights="w", leaves=5)
    linear = bf.lm("y ~ C(leaf)", data.assign(leaf=fit.leaf()), weights="w")
    for name in ("fitted", "residuals", "leverage", "df", "df_err", "rss", "r2", "sigma2"):
        assert_allclose(getattr(fit, name), getattr(linear, name), atol=1e-10)
    assert_allclose(fit.se(), linear.se())
    for kind in ("confidence", "prediction"):
        assert_allclose(fit.interval(kind=kind), linear.interval(kind=kind))


@pytest.mark.parametrize("leaves", [1, 5])
def test_influence_is_that_of_the_indicators(leaves):
    data = sample()
    data.loc[:3, "w"], data.loc[[0, 9], "a"] = 0, np.nan
    with pytest.warns(bf.MissingDataWarning):
        fit = bf.tree(MODEL, data, weights="w", leaves=leaves, missing="drop")
        known = data.assign(leaf=np.where(fit.leaf() < 0, np.nan, fit.leaf()))
        linear = bf.lm("y ~ C(leaf)", known, weights="w", missing="drop")
    found, expected = fit.influence(), linear.influence()
    for column in expected:
        assert_allclose(found[column], expected[column], atol=1e-10, err_msg=column)
    assert "held fixed" in found.approximation


def test_a_term_is_tested_against_the_dispersion_of_its_stand_in(rng):
    data = {"x": rng.uniform(size=60), "y": rng.normal(size=60)}
    fit = bf.gam("y ~ term(x, Tree(leaves=8, min_leaf=2))", data)
    spline = bf.gam("y ~ s(x, df=7)", data)
    assert fit.dispersion < 0.8 * spline.dispersion
    assert blind_dispersion(fit._effects) == pytest.approx(spline.dispersion, rel=1e-3)
    assert fit.terms[0].p_effect > 0.05


def test_binary_labels_and_separation():
    from scipy.stats import binomtest

    data = sample().assign(y=lambda d: np.where(d.a > 0.5, "yes", "no"))
    with pytest.warns(bf.SeparationWarning):
        fit = bf.tree(MODEL, data, family="binomial", validation=data[:30])
    assert_array_equal(fit.fitted, data.a > 0.5)
    assert "separation" in repr(fit.summary())
    root = bf.tree(MODEL, data, family="binomial", leaves=1)
    wilson = binomtest(int(sum(data.a > 0.5)), 80).proportion_ci(method="wilson")
    assert_allclose(np.ravel(root.interval(data[:1])), wilson)


def test_bootstrap_repeats_the_search():
    data, rows = sample(), np.random.default_rng(0).integers(0, 80, (2, 80))
    found = bf.bootstrap(bf.tree(MODEL, data, cost=2), indices=rows).replicates
    assert_allclose(found, [bf.tree(MODEL, data.iloc[r], cost=2).predict(data) for r in rows])
    noise = bf.tree(MODEL, data.assign(y=np.random.default_rng(1).normal(size=80)), min_leaf=1)
    sizes = bf.bootstrap(noise, lambda fit: fit.leaves, resamples=20).replicates
    assert np.median(sizes) < 5  # Copies of a row in different folds would make it some 30.


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("names", [["a"], ["a", "b"]])
def test_term_is_a_joint_fit_of_the_indicators(family, names):
    data = sample(300).assign(z=np.linspace(0, 6, 300))
    data["y"] += np.sin(data.z)
    if family == "binomial":
        data["y"] = data.y + 2 * np.random.default_rng(1).normal(size=300) > 1.5
    term = bf.term(names, bf.Tree(leaves=4, min_leaf=30))
    fit = bf.gam([bf.s("z", df=4), term], data, "y", family=family)
    data["leaf"] = np.unique(fit.terms[1].values.round(6), return_inverse=True)[1]
    other = bf.gam("y ~ s(z, df=4) + C(leaf)", data, family=family)
    assert data.leaf.nunique() == 4
    assert fit.terms[1].df == pytest.approx(3)
    assert fit.summary().tables["terms"]["p_effect"][1] < 1e-3
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(data), other.fitted, atol=1e-6)
    assert_allclose(fit.se(data), other.se(), rtol=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(a=d.a * 1e-6, b=d.b * 1e-6),
        lambda d: d.assign(b=d.b + 1.7e9),
        lambda d: d.assign(b=pd.to_datetime(d.b, unit="D")),
        lambda d: d.assign(y=d.y + 1e9),
        lambda d: d.assign(y=d.y * 1e-9),
        lambda d: d.assign(w=d.w * 1000),
        lambda d: d.assign(g=pd.Categorical(d.g, list("opqrst"))),
        lambda d: d.sample(frac=1, random_state=1),
        lambda d: pd.concat([d, d[:9].assign(w=0.0, y=99.0).rename(lambda k: k + 1000)]),
    ],
)
def test_invariance_with_many_ties(change):
    data = sample(200).round({"a": 1, "y": 0}).assign(w=lambda d: np.ceil(d.w))
    other = change(data)
    fit, moved = (bf.tree(MODEL, d, weights="w", min_leaf=1) for d in (data, other))
    assert_array_equal(pd.Series(moved.leaf(), other.index)[data.index], fit.leaf())
    assert_array_equal(moved.pruning()["leaves"], fit.pruning()["leaves"])
    errors = [f.pruning()["error"] / f.pruning()["error"][0] for f in (fit, moved)]
    assert_allclose(*errors, rtol=1e-6)


def test_weights_tiny_and_whole():
    data = sample()
    counts, settings = np.arange(80) % 3 + 1, {"leaves": 6, "min_leaf": 1}
    repeated = bf.tree(MODEL, data.loc[data.index.repeat(counts)], **settings)
    assert_allclose(bf.tree(MODEL, data, weights=counts, **settings).fitted, repeated.predict(data))
    tiny = bf.tree(MODEL, data, weights=np.where(counts == 1, 1e-16, 1), **settings)
    assert_allclose(tiny.fitted[counts > 1], bf.tree(MODEL, data[counts > 1], **settings).fitted)


def test_trivial_data():
    for n in (1, 2, 30):
        fit = bf.tree([0], np.arange(n)[:, None], np.full(n, 0.1))
        assert (fit.leaves, fit.rss, fit.predict([[1e300]])[0]) == (1, 0, 0.1)
        assert "all rows" in repr(fit.summary())
        assert len(fit.splits()) == len(fit.predict(np.empty((0, 1)))) == 0
    x = np.array([1, np.nextafter(1, 2)])
    twice = bf.tree([0, 1], np.column_stack([x, x]), [0, 1], leaves=2, min_leaf=1)
    assert_array_equal(twice.fitted, [0, 1])
    assert_array_equal(twice.importance()["splits"], [1, 0])


def test_ordered_levels_stay_in_order():
    g = pd.Categorical(list("lmh") * 5, list("lmh"), ordered=True)
    fit = bf.tree("y ~ g", {"g": g, "y": [0, 5, 1] * 5}, leaves=2)
    assert list(fit.rules()["rule"]) == ["g = l", "g in {m, h}"]


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("y ~ s(a)", {}, "lists only its predictors"),
        ("y ~ 1", {}, "at least one predictor"),
        ("y ~ a + offset(b)", {}, "no offset"),
        ("g ~ a", {}, "must be numeric"),
        ("g ~ a", {"family": "binomial"}, "two labels"),
        ("y ~ b", {"leaves": 10}, "10 distinct values"),
        (MODEL, {"family": "binomial"}, r"lie in \[0, 1\]"),
        (MODEL, {"leaves": 3, "cost": 1}, "only one of"),
        (MODEL, {"leaves": 3, "validation": sample()}, "only one of"),
        (MODEL, {"validation": sample().assign(g="z")}, "In validation: 'g' has the level 'z'"),
        (MODEL, {"min_leaf": 0}, "min_leaf"),
        (MODEL, {"weights": -np.ones(80)}, "negative"),
    ],
)
def test_bad_input(model, settings, message):
    with pytest.raises(ValueError, match=message):
        bf.tree(model, sample(), **settings)


def test_core_checks_its_links():
    with pytest.raises(ValueError, match="out of range"):
        _core.tree_ends([[1, 0, 0, 0]], np.empty((0, 4)), [], [], [[0.0]], 1)


def test_reports():
    from matplotlib.figure import Figure

    data = sample().assign(g=lambda d: d.g + "$x^$<script>")
    with pytest.warns(bf.BoundaryWarning, match="of the 40 leaves"):
        fit = pickle.loads(pickle.dumps(bf.tree(MODEL, data, leaves=40)))
    assert "<script>" not in fit.summary()._repr_html_()
    assert not fit.fitted.flags.writeable
    ax = fit.plot(ax=Figure().add_subplot(), leaves=6)
    ax.figure.draw_without_rendering()
    assert sum("lea" in text.get_text() for text in ax.texts) == 6
    numeric = bf.tree("y ~ a + b", data, cost=0)
    for leaf, rule in enumerate(numeric.rules()["rule"]):
        assert_array_equal(data.eval(rule), numeric.leaf() == leaf)


def test_the_summary_credits_no_criterion_with_the_size_of_a_tree():
    data, tree = bf.datasets.diabetes(), "cpeptide ~ term(age, Tree(leaves=3))"
    assert "chosen by REML" not in str(bf.gam(tree, data).summary())
    assert "chosen by REML" in str(bf.gam(f"{tree} + s(base_deficit)", data).summary())
