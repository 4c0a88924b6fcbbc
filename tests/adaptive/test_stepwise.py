import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference import stepwise as dense
from reference.cases import Case

OZONE = ["vh", "wind", "humidity", "temp", "ibh", "dpg", "ibt", "vis", "doy"]
LOG_OZONE = "log(ozone) ~ " + " + ".join(OZONE)


def sample(n=150, seed=0):
    rng = np.random.default_rng(seed)
    data = {name: rng.uniform(size=n) for name in "abc"}
    data["g"], data["w"] = rng.choice(["u", "v", "w"], n), rng.uniform(0.5, 2, n)
    data["eta"] = np.sin(5 * data["a"]) + data["b"]
    return data | {"y": data["eta"] + rng.normal(0, 0.3, n)}


def dfs_of(fit, names):
    return [fit.terms[fit.selected.index(x)].df if x in fit.selected else 0 for x in names]


def labels(fit):
    return [term.name for term in fit.terms]


def test_stepwise_case():
    case = Case("extensions", "la-stepwise")
    fit = bf.stepwise(LOG_OZONE, case.data)
    case.check({"df": np.round(dfs_of(fit, OZONE), 8), "rss": fit.rss})
    assert " ".join(fit.path["term"][1:]) == "doy dpg ibh vis humidity temp ibt wind"


def test_bruto_cases():
    case = Case("extensions", "la-bruto-dense")
    fits = {charge: bf.bruto(LOG_OZONE, case.data, charge=charge) for charge in (1, 2)}
    found = {f"df_{c}": dfs_of(fit, OZONE) for c, fit in fits.items()}
    case.check(found | {f"gcv_{c}": fit.path["gcv"][-1] for c, fit in fits.items()})
    selected, first = fits[2].selected, fits[2].path["term"][1]
    Case("extensions", "la-bruto").check(
        {"selected": [OZONE.index(x) + 1 for x in selected], "first": OZONE.index(first) + 1}
    )


@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "binomial", "gamma", "negative_binomial"]
)
def test_stepwise_follows_literal_refits(family):
    data, rng = sample(), np.random.default_rng(1)
    eta, settings = data["eta"], {"family": family, "offset": data["w"] / 4}
    if family == "gaussian":
        settings["weights"] = "w"
    elif family == "binomial":
        data["y"], settings["link"] = rng.normal(size=150) < eta - 1, "probit"
    elif family == "gamma":
        data["y"], settings["link"] = rng.gamma(5, np.exp(eta)), "log"
    else:
        data["y"] = rng.poisson(
            np.exp(eta) * (1 if family == "poisson" else rng.gamma(3, size=150))
        )
    names = ["a", "b", "c"]
    moves, values = dense.stepwise(names, data, **settings)
    fit = bf.stepwise(names, data, "y", **settings)
    assert moves
    assert list(fit.path["term"][1:]) == moves
    assert_allclose(fit.path["aic"], values, atol=0.05 if family == "gaussian" else 1e-5)
    same = bf.gam("y ~ " + " + ".join(labels(fit)), data, **settings)
    assert_allclose(fit.se(), same.se(), rtol=1e-8)


def test_bic_charge_and_exact():
    data, names = sample(), ["a", "b", "c"]
    values = dense.stepwise(names, data, np.log(150))[1]
    fit = bf.stepwise(names, data, "y", criterion="bic", exact=True)
    assert_allclose(fit.path["bic"], np.add(values, np.log(150) - 2), atol=1e-6)
    assert bf.stepwise(names, data, "y", charge=1000).selected == []


def test_bruto_follows_dense_smoothers():
    data = sample(120)
    data |= {name: data[name].round(2) for name in "abc"}
    dfs, path = dense.bruto([data[x] for x in "abc"], data["y"], data["w"], 1.5, 10)
    fit = bf.bruto("y ~ a + b + c", data, weights="w", charge=1.5)
    assert_allclose(dfs_of(fit, "abc"), dfs, atol=0.02)
    assert_allclose(fit.path["gcv"][[0, 1, 2, -1]], np.array(path)[[0, 1, 2, -1]], rtol=1e-4)
    assert (np.diff(fit.path["gcv"]) < 0).all()


def test_tests_are_f_and_chi_squared():
    data = sample()
    fit = bf.stepwise("y ~ b + c", data, df=1, criterion="test", direction="forward")
    small, large = bf.lm("y ~ 1", data).rss, bf.lm("y ~ b", data).rss
    assert_allclose(fit.path["p_value"][1], stats.f.sf((small - large) / large * 148, 1, 148))
    data["y"] = np.random.default_rng(0).poisson(np.exp(data["eta"]))
    fit = bf.stepwise("y ~ a + b + c", data, family="poisson", criterion="test", alpha=0.01)
    path = fit.path
    assert list(path["to"][1:3]) == ["(absent)", "s(a, df=4)"]  # Moves down come first.
    assert path["p_value"][1] > 0.01 > path["p_value"][2:].max()
    expected = stats.chi2.sf(abs(np.diff(path["deviance"])), abs(np.diff(path["df"])))
    assert_allclose(path["p_value"][1:], expected)


def test_quasi_likelihood_takes_the_largest_models_dispersion():
    data = sample()
    data["y"] = 10 * np.random.default_rng(0).poisson(np.exp(data["eta"]))
    fit = bf.stepwise("y ~ a + c", data, family="quasipoisson")
    full = bf.gam("y ~ s(a, df=4) + s(c, df=4)", data, family="quasipoisson")
    scale = (full.residuals_of("pearson") ** 2).sum() / (150 - 9)
    assert_allclose(fit.path["aic"], fit.path["deviance"] / scale + 2 * fit.path["df"])


def test_regimens_starts_and_directions():
    data, model = sample(), "y ~ a + b + c + g"
    data["y"] += data["g"] == "w"
    data["is_w"] = data["g"] == "w"
    own = {"g": [None, "is_w", "g"], "a": ["a", bf.lo("a", span=0.4)]}
    fit = bf.stepwise(model, data, regimens=own, force="c", criterion="bic", start="y ~ c + g")
    assert labels(fit) == ["lo(a, span=0.4)", "b", "c", "is_w"]
    assert fit.path["df"][0] == 5
    up = bf.stepwise(model, data, direction="forward", df=[2, 5]).path["df"]
    down = bf.stepwise(model, data, direction="backward", df=[2, 5]).path["df"]
    assert (up[0], down[0]) == (1, 18)
    assert np.diff(up).min() > 0 > np.diff(down).max()


def test_an_interaction_keeps_its_margins():
    data = sample()
    data["y"] = data["y"] - data["eta"] + 9 * (data["b"] - 0.5) * (data["c"] - 0.5)
    assert bf.stepwise("y ~ b * c", data, df=1).selected == ["b", "c", "b:c"]
    with pytest.raises(ValueError, match="b:c without"):
        bf.stepwise("y ~ b * c", data, force="b:c", start="null")


def test_bruto_forces_caps_and_takes_factors():
    data = sample()
    data["y"] += data["g"] == "w"
    with pytest.warns(bf.BoundaryWarning, match="of a reached the cap"):
        fit = bf.bruto("y ~ a + linear(b) + c + g", data, max_df=2, force="c")
    assert_allclose(dfs_of(fit, "abcg"), [2, 1, 1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"force": "aa"}, "not a term"),
        ({"regimens": {"a": ["b + c"]}}, "one term"),
        ({"regimens": {"a": [None]}, "force": "a"}, "forced"),
        ({"start": "s(a, df=9)"}, "no regimen"),
        ({"alpha": 0.1}, "alpha goes"),
        ({"criterion": "bic", "charge": 3}, "charge goes"),
        ({"df": []}, "at least one"),
        ({"regimens": {"a": ["s(a, df=170)"]}}, "at most 149"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        bf.stepwise("y ~ a + b", sample(), **settings)
