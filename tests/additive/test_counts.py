"""The negative binomial and Tweedie families, and the distribution of new observations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import backfit as bf


@pytest.fixture
def counts(rng):
    x = rng.uniform(size=400)
    return {"x": x, "y": rng.negative_binomial(2, 2 / (2 + np.exp(1 + np.sin(5 * x))))}


def test_negative_binomial_is_the_maximum_likelihood_fit(counts):
    def misfit(p):
        shape, mean = np.exp(p[2]), np.exp(p[0] + p[1] * counts["x"])
        return -stats.nbinom.logpmf(counts["y"], shape, shape / (shape + mean)).sum()

    best = optimize.minimize(misfit, np.zeros(3), method="Nelder-Mead", tol=1e-10)
    fit = bf.gam("y ~ x", counts, family="negative_binomial")
    assert_allclose([*fit.coef, np.log(fit.shape)], best.x, atol=1e-5)
    assert fit.aic == pytest.approx(2 * best.fun + 6)
    given = bf.gam("y ~ x", counts, family=bf.NegativeBinomial(shape=fit.shape))
    assert_allclose([*given.coef, given.aic + 2], [*fit.coef, fit.aic])


def test_negative_binomial_with_a_smooth_term(counts):
    line, fit = (bf.gam(f"y ~ {t}", counts, family=bf.NegativeBinomial()) for t in ("x", "s(x)"))
    assert fit.shape == pytest.approx(2, rel=0.3)
    assert bf.anova(line, fit)["deviance_drop"][1] == pytest.approx(
        line.aic - fit.aic + 2 * (fit.df - 2)
    )
    assert "shape" in str(fit.summary())


def test_no_overdispersion_warns(rng):
    data = {"x": rng.uniform(size=300), "y": rng.binomial(10, 0.5, 300)}
    with pytest.warns(bf.BoundaryWarning, match="poisson"):
        fit = bf.gam("y ~ s(x, 3)", data, family="negative_binomial")
    assert_allclose(fit.fitted, bf.gam("y ~ s(x, 3)", data, family="poisson").fitted, rtol=1e-4)


@pytest.mark.parametrize("power", [1.4, 1.9])
def test_tweedie(rng, power):
    x = rng.uniform(size=300)
    y = rng.gamma(1.5 * rng.poisson(np.exp(x)), 1.0)
    fit = bf.gam("y ~ s(x, 3)", {"x": x, "y": y}, family=bf.Tweedie(power=power))
    own = bf.gam(
        "y ~ s(x, 3)", {"x": x, "y": y}, family=bf.Family(variance=lambda m: m**power, link="log")
    )
    assert_allclose([*fit.fitted, fit.deviance], [*own.fitted, own.deviance], rtol=1e-6)
    with pytest.raises(ValueError, match="needs its power"):
        bf.gam("y ~ x", {"x": x, "y": y}, family="tweedie")


@pytest.mark.parametrize("power", [1.03, 1.1, 1.4, 1.8])
def test_the_tweedie_likelihood(rng, power):
    x = rng.uniform(size=300)
    y = rng.gamma(1.5 * rng.poisson(np.exp(x)), 1.0)
    fit = bf.gam("y ~ s(x, 3)", {"x": x, "y": y}, family=bf.Tweedie(power=power))
    # A Poisson number of gamma variables.
    mean, scale, events = fit.fitted, fit.deviance / 300, np.arange(1, 200)[:, None]
    rate = mean ** (2 - power) / (scale * (2 - power))
    sizes = stats.gamma.pdf(
        y, events * (2 - power) / (power - 1), scale=scale * (power - 1) * mean ** (power - 1)
    )
    density = np.where(
        y > 0, np.sum(stats.poisson.pmf(events, rate) * sizes, axis=0), np.exp(-rate)
    )
    assert fit.aic == pytest.approx(-2 * np.log(density).sum() + 2 * (fit.df + 1))


DISTRIBUTIONS = {
    "gaussian": lambda m, d: stats.norm(m, np.sqrt(d)),
    "poisson": lambda m, d: stats.poisson(m),
    "negative_binomial": lambda m, d: stats.nbinom(3, 3 / (3 + m)),
    "gamma": lambda m, d: stats.gamma(1 / d, scale=m * d),
    "inverse_gaussian": lambda m, d: stats.invgauss(m * d, scale=1 / d),
}


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_prediction_intervals_are_quantiles_of_the_mixture(rng, family):
    x, law = rng.uniform(size=40), DISTRIBUTIONS[family]
    data = {"x": x, "y": law(np.exp(1 + x), 0.1).rvs(random_state=rng)}
    fit = bf.gam(
        "y ~ x",
        data,
        family=bf.NegativeBinomial(shape=3) if "neg" in family else family,
        link="log",
    )
    new = {"x": [1.5]}
    eta = rng.normal(fit.predict(new, scale="link"), fit.se(new, scale="link"), 200_000)
    draws = law(np.exp(eta), fit.dispersion).rvs(random_state=rng)
    is_count = family in ("poisson", "negative_binomial")
    limits = np.ravel(fit.interval(new, 0.9, "prediction"))
    assert_allclose(limits, np.quantile(draws, [0.05, 0.95]), rtol=0.02, atol=is_count)
    assert len(fit.plot_residuals().axes) == 4


def test_prediction_interval_for_a_proportion(rng):
    data = {"y": rng.binomial(50, 0.3, 4000) / 50, "trials": np.full(4000, 50)}
    fit = bf.gam("y ~ 1", data, family="binomial", weights="trials")
    limits = fit.interval({"y": [0]}, kind="prediction", weights=20)
    assert_allclose(np.ravel(limits), stats.binom.ppf([0.025, 0.975], 20, fit.fitted[0]) / 20)
    with pytest.raises(ValueError, match="no prediction intervals"):
        bf.gam("y ~ 1", data, family="quasibinomial").interval(kind="prediction")


def test_residual_plot_shows_a_wrong_family(counts):
    def spread(family):
        points = (
            bf.gam("y ~ s(x, 5)", counts, family=family).plot_residuals().axes[0].collections[1]
        )
        return points.get_offsets()[:, 1].std()

    assert spread("negative_binomial") == pytest.approx(1, abs=0.06)
    assert spread("poisson") > 1.3


def test_a_separated_level_does_not_stop_the_search_for_the_shape(counts):
    rest = bf.gam(
        "y ~ s(x, df=5)", {k: v[:390] for k, v in counts.items()}, family="negative_binomial"
    )
    counts["y"][390:] = 0
    data = counts | {"g": ["a"] * 390 + ["b"] * 10}
    with pytest.warns(bf.SeparationWarning):
        fit = bf.gam("y ~ s(x, df=5) + g", data, family="negative_binomial")
    assert fit.shape == pytest.approx(rest.shape, rel=1e-3)
