import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf

MODEL = "y ~ s(x, lam=0.01) + z"


def sample(rng, family, n=150):
    x, z = rng.uniform(size=(2, n))
    mean = np.exp(np.sin(5 * x)) + z
    draws = {
        "gaussian": mean + rng.normal(0, 0.3, n),
        "poisson": rng.poisson(4 * mean),
        "gamma": rng.gamma(20, mean / 20),
        "binomial": rng.binomial(8, mean / (1 + mean)) / 8,
    }
    y = draws[family] * 1.0
    y[::15] = 1 - y[::15].round() if family == "binomial" else 8 * y[::15] + 10
    return {
        "x": x,
        "z": z,
        "y": y,
        "w": np.full(n, 8.0) if family == "binomial" else rng.uniform(1, 2, n),
    }, mean


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "binomial"])
def test_the_fit_is_a_fixed_point_of_reweighting(rng, family):
    data, settings = (
        sample(rng, family)[0],
        {"family": family, "link": "log" if family == "gamma" else None},
    )
    fit = bf.gam(MODEL, data, weights="w", robust=True, cut=1.5, **settings)
    sizes = np.abs(fit.residuals_of("deviance"))
    is_free = family in ("gaussian", "gamma")
    assert fit.scale == pytest.approx(np.median(sizes) / 0.67448975 if is_free else 1)
    assert_allclose(fit.robust_weights, np.minimum(1, 1.5 * fit.scale / sizes))
    plain = bf.gam(MODEL, data, weights=data["w"] * fit.robust_weights, **settings)
    assert_allclose(fit.fitted, plain.fitted, rtol=1e-6)
    assert fit.df == pytest.approx(plain.df)
    assert fit.deviance == pytest.approx(np.sum(sizes**2))
    assert "Robust scale" in str(fit.summary())
    assert bf.anova(fit)["p_value"][1] < 1e-4


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("select", ["reml", "gcv"])
def test_the_size_of_outliers_does_not_matter(rng, n, select):
    data, mean = sample(rng, "gaussian", n)
    fits = []
    for size in (1e3, 1e12, 1e30):
        data["y"][::15] = size
        fits.append(bf.gam("y ~ s(x) + s(z)", data, robust=True, select=select))
    assert all(fit.converged for fit in fits)
    assert fits[0].terms[0].df > 4
    assert np.std(fits[0].fitted - mean) < 0.12
    for fit in fits[1:]:
        assert_allclose(fit.fitted, fits[0].fitted, atol=0.02 * fits[0].se().mean())
        assert_allclose(fit.se(), fits[0].se(), rtol=0.01)


@pytest.mark.parametrize("term", ["s({})", "term({}, Spline(robust=True))"])
def test_outliers_pass_neither_for_curvature_nor_for_doubt(rng, term):
    x, z, noise = *rng.uniform(size=(2, 60)), rng.normal(0, 0.2, 60)
    data = {"x": x, "z": z, "y": np.sin(5 * x) + noise + 1e4 * (np.arange(60) < 5)}
    fit = bf.gam(f"y ~ {term.format('x')} + {term.format('z')}", data, robust=term[0] == "s")
    assert fit.terms[0].p_nonlinear < 1e-3
    assert fit.terms[1].p_nonlinear > 0.01
    assert fit.se().max() < 0.3


def test_errors_agree_with_the_robust_linear_model(rng):
    x = rng.uniform(size=2000)
    data = {"x": x, "y": x + rng.standard_t(2, 2000)}
    fit, line = bf.gam("y ~ x", data, robust=True), bf.robust("y ~ x", data)
    assert_allclose(fit.coef, line.coef, atol=0.05 * line.coef_se.min())
    assert_allclose(fit.coef_se, line.coef_se, rtol=0.03)


def test_an_exact_majority():
    x = np.arange(200.0)
    fit = bf.gam("y ~ s(x, df=4)", {"x": x, "y": 2 * x + 50 * (x == 77)}, robust=True)
    assert_allclose(fit.fitted, 2 * x, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "settings", "message"),
    [
        ("x", {"sigma": 1}, "go with robust=True"),
        ("x", {"robust": True, "sigma": 0}, "sigma must lie"),
        ("x", {"robust": True, "family": "negative_binomial"}, "would rule the shape"),
        ("lo(x, robust=2)", {"robust": True}, "its own rule"),
    ],
)
def test_bad_settings(rng, terms, settings, message):
    with pytest.raises(ValueError, match=message):
        bf.gam(f"y ~ {terms}", sample(rng, "poisson")[0], **settings)


@pytest.mark.parametrize("seed", [65, 97])
def test_a_scale_that_creeps_is_still_found(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=40)
    y = np.exp(np.sin(5 * x) + rng.normal(0, 1, 40))
    fit = bf.gam("y ~ s(x, df=5)", {"x": x, "y": y}, robust=True)
    assert_allclose(fit.scale, np.median(np.abs(fit.residuals)) / 0.6744897502, rtol=1e-6)
