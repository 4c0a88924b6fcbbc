import numpy as np
import pytest
from scipy import stats

import backfit as bf


def test_f_test_of_linear_models_is_the_classical_one(rng):
    data = {"g": rng.choice(list("abcd"), 40), "y": rng.normal(size=40)}
    null, full = bf.gam("y ~ 1", data), bf.gam("y ~ g", data)
    classical = stats.f_oneway(*(data["y"][data["g"] == level] for level in "abcd"))
    for table in (bf.anova(null, full), bf.anova(full, null), bf.anova(full)):
        assert table["statistic"][1] == pytest.approx(classical.statistic)
        assert table["p_value"][1] == pytest.approx(classical.pvalue)
    assert full.terms["g"].p_effect == pytest.approx(classical.pvalue)


def test_chi_square_on_kyphosis():
    data, settings = bf.datasets.kyphosis(), {"family": "binomial", "df_rule": "marginal"}
    small = bf.gam("kyphosis ~ s(age, 3) + s(start, 3)", data, **settings)
    large = bf.gam("kyphosis ~ s(age, 3) + s(number, 3) + s(start, 3)", data, **settings)
    table = bf.anova(small, large)
    drop, df = 50.58127 - 45.21498, 72.8948 - 69.43876
    assert [table["deviance_drop"][1], table["df"][1]] == pytest.approx([drop, df], abs=1e-4)
    assert table["p_value"][1] == pytest.approx(stats.chi2.sf(drop, df), abs=1e-5)
    assert bf.anova(large)["p_value"][2] == pytest.approx(table["p_value"][1])


def test_a_model_against_a_smoother(rng):
    data = {"x": rng.uniform(size=40), "y": rng.normal(size=40)}
    line, curve = bf.gam("y ~ x", data), bf.smooth(data["x"], data["y"], bf.Spline(df=5))
    assert bf.anova(line, curve)["p_value"][1] == pytest.approx(
        bf.anova(line, bf.gam("y ~ s(x, 4)", data))["p_value"][1]
    )


def test_terms_inside_an_interaction_stay(rng):
    data = dict(zip("aby", rng.normal(size=(3, 30)), strict=True))
    assert list(bf.anova(bf.gam("y ~ a * b", data))["model"]) == ["full model", "without a:b"]


def test_fits_that_cannot_be_compared(rng):
    data = {"x": rng.uniform(size=30), "y": rng.uniform(1, 2, 30)}
    base = bf.gam("y ~ 1", data)
    for other, reason in [
        (bf.gam("log(y) ~ x", data), "response"),
        (bf.gam("y ~ x", data, weights="x"), "weights"),
        (bf.gam("y ~ x", data, family="gamma"), "family"),
    ]:
        with pytest.raises(ValueError, match=reason):
            bf.anova(base, other)
    with pytest.raises(TypeError, match="found by a search"):
        bf.anova(base, bf.tree("cpeptide ~ age", bf.datasets.diabetes(), leaves=2))
    with pytest.raises(TypeError, match="separate arguments"):
        bf.anova([base, base])


@pytest.fixture
def outliers(rng):
    x, v = rng.uniform(size=(2, 200))
    y = np.sin(6 * x) + rng.normal(0, 0.3, 200)
    y[::20] += 30
    return {"x": x, "v": v, "y": y}


@pytest.mark.parametrize(
    "term", ["lo(x, span=0.3, robust=3)", "term(x, Spline(df=7, robust=True))"]
)
def test_robust_models_are_compared_under_the_larger_ones_weights(term, outliers):
    small, large = bf.gam(f"y ~ {term}", outliers), bf.gam(f"y ~ {term} + v", outliers)
    each = bf.anova(large)["p_value"]
    assert each[1] < 1e-10
    assert each[2] == pytest.approx(large.terms["v"].p_effect, abs=0.1)
    assert bf.anova(small, large)["p_value"][1] == pytest.approx(each[2])
    assert bf.anova(bf.gam("y ~ x", outliers), small)["p_value"][1] < 1e-10
    assert "Deviance explained (robust weights)" in str(large.summary())
    with pytest.raises(ValueError, match="must be robust too"):
        bf.anova(small, bf.gam("y ~ s(x, df=20) + v", outliers))


@pytest.mark.parametrize(
    "smoother",
    [bf.Loess(span=0.3, robust=3), bf.Spline(df=7, robust=True), bf.RunningMedian(span=0.2)],
    ids=repr,
)
def test_lone_resistant_smooths_are_refused(smoother, outliers):
    fits = [bf.smooth(outliers["x"], outliers["y"], s) for s in (bf.Polynomial(degree=1), smoother)]
    with pytest.raises(ValueError, match="p_nonlinear"):
        bf.anova(*fits)
