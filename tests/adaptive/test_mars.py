import os
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from reference import mars as dense
from reference.cases import Case

EXHAUSTIVE = {"spacing": 1, "end_span": 0}
OZONE = "I(ozone ** (1 / 3)) ~ radiation + temperature + wind"


def friedman(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2**16, (n, 10)) / 2**16
    a, b, c, d, e = x.T[:5]
    truth = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e
    return x, truth + rng.normal(size=n), truth


def fit_of(x, y, **settings):
    return bf.mars(range(x.shape[1]), x, y, degree=2, **settings)


def mixed(n=300):
    rng = np.random.default_rng(3)
    x, g = rng.uniform(size=n), rng.choice(["a", "b", "$c^$"], n)
    y = 4 * abs(x - 0.5) + (g == "b") * (1 + 5 * x) + 0.1 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "g": g, "z": rng.normal(size=n), "y": y})


@pytest.mark.parametrize(
    ("name", "method", "settings"),
    [("ny-turbo", bf.turbo, {"max_steps": 6}), ("ny-mars", bf.mars, {"max_steps": 5, "degree": 2})],
)
def test_ozone(name, method, settings):
    case = Case("extensions", name)
    fit = method(OZONE, case.data, **EXHAUSTIVE, **settings)
    path = fit.forward_path()
    # A knot at the least value is shown as a line.
    expected = [term.replace("(radiation-7)+", "(radiation-7)") for term in case.values["forward"]]
    assert list(path["added"]) == expected
    found = {"forward_rss": path["rss"], "final_terms": len(fit.coef) - 1}
    case.check(found | {"final_rss": fit.rss, "final_gcv": fit.gcv}, ignore=["forward"])


def test_ozone_structure():
    data = Case("extensions", "ny-mars-structure").data
    groups = {
        steps: list(bf.mars(OZONE, data, degree=2, max_steps=steps, **EXHAUSTIVE).groups()["group"])
        for steps in (5, 7, 10)
    }
    assert groups[5] == ["temperature", "wind", "radiation:temperature", "temperature:wind"]
    assert "radiation:wind" in groups[7]
    assert "radiation:wind" in groups[10]


@pytest.mark.parametrize(("degree", "end_span"), [(0, 0), (0, 5), (1, 0), (2, 0), (2, 3), (3, 0)])
def test_dense_search(degree, end_span):
    rng = np.random.default_rng(degree + end_span)
    x, w = rng.normal(size=(45, 3)).round(1), rng.uniform(0.2, 3, 45)
    y = abs(x[:, 0]) * (1 + x[:, 1]) * (1 + x[:, 2]) + 0.3 * rng.normal(size=45)
    settings = {"weights": w, "max_steps": 6, "spacing": 1, "end_span": end_span}
    method, more = (bf.mars, {"degree": degree}) if degree else (bf.turbo, {})
    fit = method(range(3), x, y, **settings, **more)
    columns, path = dense.forward(x, y, w, degree or 1, 6, (1, -1) if degree else (1,), end_span)
    assert_allclose(fit.forward_path()["rss"], path, rtol=1e-9)
    back = fit.backward_path()
    assert_allclose(back["rss"], dense.backward(columns, y, w), rtol=1e-9)
    assert_allclose([fit.gcv, fit.rss], [back["gcv"].min(), *back["rss"][back["chosen"]]])


def test_friedman():
    errors = []
    for seed in range(6):
        x, y, truth = friedman(1000, seed)
        fit = fit_of(x, y)
        assert "x0:x1" in fit.groups()["group"]
        assert sorted(fit.importance()["predictor"][:5]) == [f"x{j}" for j in range(5)]
        errors.append(np.sqrt(np.mean((fit.fitted - truth) ** 2)))
    assert np.mean(errors) < 0.45


def test_rounding():
    x = np.arange(101.0)
    y = 3 * np.maximum(30 - x, 0) + np.maximum(x - 30, 0)
    fit = bf.mars([0], x[:, None], y, cubic=True, **EXHAUSTIVE)
    upper = dense.rounded_hinge(x, 15, 30, 65)
    assert_allclose(fit.basis()[:, 1:], np.column_stack([upper, upper - x + 30]), atol=1e-12)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_final_fit_is_the_glm_on_the_basis(family):
    x, y, _ = friedman(400)
    y = {
        "gaussian": y,
        "binomial": np.sin(40 * y) * 8 + y > 14,
        "poisson": (y / 3).round().clip(0),
    }[family]
    fit, new = fit_of(x, y, family=family, max_terms=9), x[:7] * 1.1
    glm = bf.gam(range(1, len(fit.coef)), fit.basis(), y, family=family)
    assert_allclose(fit.coef, glm.coef, rtol=1e-6)
    assert_allclose(fit.se(new), glm.se(fit.basis(new)), rtol=1e-6)
    for kind in ("confidence", "prediction"):
        assert_allclose(fit.interval(new, kind=kind), glm.interval(fit.basis(new), kind=kind))
    assert_allclose(fit.predict_terms(new).sum(1) + fit.intercept, fit.predict(new, scale="link"))
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(new), fit.predict(new))
    assert_allclose(fit.influence()["cooks"], glm.influence()["cooks"], rtol=1e-5)
    assert family in repr(fit.summary())


def test_importance_is_the_loss_on_refitting():
    x, y, _ = friedman(300)
    fit = fit_of(x, y)
    table = fit.importance()
    for name, loss in zip(table["predictor"], table["r2_loss"], strict=True):
        kept = [c for c, n in zip(fit.basis().T, fit.coef_names, strict=True) if name not in n]
        rise = dense.rss(kept, y, np.ones(300)) - fit.rss
        assert loss == pytest.approx(rise / fit.null_deviance, abs=1e-10)


@pytest.mark.parametrize("cubic", [False, True])
def test_units_order_and_copies(cubic):
    x, y, _ = friedman(300)
    fit, order = fit_of(x, y, cubic=cubic), np.random.default_rng(0).permutation(300)
    for other in (x * 1e-6, x * 1e6, x + 1.7e9, np.hstack([x, 3 * x[:, :1]])):
        assert_allclose(fit_of(other, y, cubic=cubic).fitted, fit.fitted, atol=1e-6)
    assert_allclose(fit_of(x, y + 1e9, cubic=cubic).fitted - 1e9, fit.fitted, atol=1e-5)
    assert_allclose(fit_of(x, y * 1e-9, cubic=cubic).fitted * 1e9, fit.fitted, atol=1e-6)
    assert fit_of(x[order], y[order], cubic=cubic).coef_names == fit.coef_names


def test_threads_and_instruction_sets(tmp_path):
    x, y, _ = friedman(20_000)
    one, two = (fit_of(x, y, threads=k, max_terms=15) for k in (1, 2))
    assert_array_equal(one.fitted, two.fitted)
    np.savez(tmp_path / "data.npz", x=x, y=y)
    code = (
        "import sys, numpy, backfit; d = numpy.load(sys.argv[1])\n"
        "print(*backfit.mars(range(10), d['x'], d['y'], degree=2, max_terms=15).coef_names)"
    )
    command = [sys.executable, "-c", code, tmp_path / "data.npz"]
    names = subprocess.check_output(
        command, env=os.environ | {"BACKFIT_CPU": "baseline"}, text=True
    )
    assert names.split() == one.coef_names


def test_weights_and_missing_rows():
    data, w = mixed(), np.r_[np.zeros(20), np.ones(280)]
    plain = bf.mars("y ~ .", data[20:], degree=2)
    fit = bf.mars("y ~ .", data, weights=1000 * w, degree=2)
    assert_allclose(fit.fitted, plain.predict(data))
    assert_allclose(fit.se(), plain.se(data))
    deleted = fit.influence()["deleted_residual"]
    assert_allclose(deleted, np.r_[fit.residuals[:20], plain.influence()["deleted_residual"]])
    assert_allclose([fit.gcv, fit.n], [plain.gcv, 280])
    data.loc[:19, "x"] = np.nan
    with pytest.warns(bf.MissingDataWarning):
        fit = bf.mars("y ~ .", data, missing="drop", degree=2)
    assert_allclose(fit.fitted, np.r_[np.full(20, np.nan), plain.fitted])
    assert_allclose(fit.predict(data), fit.fitted)
    assert_allclose(fit.interval(data, kind="prediction"), fit.interval(kind="prediction"))


def test_exact_and_tiny_data():
    x = friedman(100)[0]
    assert fit_of(x, np.full(100, 0.1)).coef_names == ["Intercept"]
    line = fit_of(x, 1e9 + 3 * x[:, 2])
    assert line.df == pytest.approx(2)
    assert_allclose(line.predict(x - 5) - 1e9, 3 * x[:, 2] - 15, atol=1e-5)
    assert line.predict(x[:0]).shape == (0,)
    for n in (1, 2, 3):
        fit = fit_of(x[:n], x[:n, 0])
        assert_allclose(fit.predict(x), x[:n, 0].mean())
        assert "Intercept" in repr(fit.summary())


@pytest.mark.parametrize("kind", ["outlier", "ties", "close", "lognormal"])
def test_awkward_x(kind):
    rng = np.random.default_rng(1)
    x = rng.uniform(size=400)
    x = {
        "outlier": np.r_[1e7, x[1:]],
        "ties": np.r_[np.full(360, 0.5), x[360:]],
        "close": np.r_[x[:200], x[:200] + 1e-9],
        "lognormal": np.exp(3 * rng.normal(size=400)),
    }[kind]
    truth = 4 * np.maximum(0.5 - x, 0)
    fit = bf.mars([0], x[:, None], truth + 0.1 * rng.normal(size=400))
    assert np.sqrt(np.mean((fit.fitted - truth) ** 2)) < 0.03
    assert fit.rss == pytest.approx(*(b := fit.backward_path())["rss"][b["chosen"]], rel=1e-6)


def test_factors_dates_and_plots():
    data = mixed()
    data["x"] = np.datetime64("2020-01-01") + (data["x"] * 1000).to_numpy().astype("m8[D]")
    fit = bf.mars("y ~ .", data, degree=2)
    assert fit.r2 > 0.99
    assert "x:g" in fit.groups()["group"]
    assert any("2021-" in name for name in fit.coef_names)
    with pytest.raises(ValueError, match="level 'new' in row 0"):
        fit.predict(data.assign(g="new"))
    assert len(fit.plot().axes) == len(fit.groups())
    plt.close("all")


def test_the_bootstrap_repeats_the_search():
    data = mixed(100)
    fit = bf.mars("y ~ x + z", data, cost=1)
    assert bf.bootstrap(fit, lambda other: other.df, resamples=12, seed=0).se > 0
    assert (bf.bootstrap(fit, new=data[:3], resamples=12, seed=0).se > 0).all()
    plain, at_rows = (bf.bootstrap(fit, new=new, resamples=12, seed=0) for new in (None, data))
    assert plain.se == pytest.approx(at_rows.se)
    assert bf.jackknife(fit, groups=np.arange(100) % 5).estimate == pytest.approx(fit.fitted)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("y ~ s(x)", {}, "plainly"),
        ("y ~ x * z", {}, "degree=2"),
        ("y ~ x - 1", {}, "intercept"),
        ("y ~ x + offset(z)", {}, "offset"),
        ("y ~ C(x)", {}, "limit is 200"),
        ("y ~ x", {"degree": 0}, "degree"),
        ("y ~ x", {"max_terms": 10**6}, "401"),
        ("y ~ x", {"missing": "mean"}, "missing"),
    ],
)
def test_refusals(model, settings, message):
    with pytest.raises(ValueError, match=message):
        bf.mars(model, mixed(), **settings)
