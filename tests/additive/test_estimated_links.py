import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import backfit as bf

MODEL = "y ~ s(x, df=4) + z"


def predictors(rng, n):
    x, z = rng.uniform(size=(2, n))
    return {"x": x, "z": z}, np.sin(5 * x) + 3 * z


@pytest.mark.parametrize(
    ("link", "name", "family"),
    [
        (bf.PowerLink(0.5), "sqrt", "poisson"),
        (bf.PowerLink(-1), "inverse", "gamma"),
        (bf.PowerLink(0), "log", "gamma"),
        (bf.AsymmetricLink(1), "logit", "binomial"),
        (bf.AsymmetricLink(1e-9), "cloglog", "binomial"),
    ],
)
def test_given_powers_are_the_named_links(rng, link, name, family):
    data, eta = predictors(rng, 120)
    data["y"] = (
        rng.uniform(size=120) < eta / 5 + 0.2 if family == "binomial" else rng.poisson(9 + eta) + 1
    )
    one, other = (bf.gam(MODEL, data, family=family, link=own) for own in (link, name))
    new = {"x": [0.5, 0.1], "z": [0.2, 1.5]}
    assert_allclose(one.interval(new), other.interval(new), rtol=1e-6)
    assert one.link_estimate is None


@pytest.mark.parametrize("family", ["gamma", "binomial"])
def test_the_power_minimizes_the_profile_deviance(rng, family):
    data, eta = predictors(rng, 300)
    if family == "gamma":
        kind, truth, data["y"], w = bf.PowerLink, 0.4, rng.gamma(50, (eta + 2) ** 2.5 / 50), None
    else:
        kind, truth, w = bf.AsymmetricLink, 0.3, np.full(300, 40)
        data["y"] = rng.binomial(40, 1 - (1 + truth * np.exp(eta - 1.5)) ** (-1 / truth)) / 40

    def at(power):
        return bf.gam(MODEL, data, family=family, link=kind(power), weights=w)

    fit = pickle.loads(pickle.dumps(at(None)))
    found, fixed = fit.link_estimate, at(fit.link_estimate.power)
    lower, upper = found.interval(0.99)
    assert lower < truth < upper < lower + 0.5
    assert_allclose([fit.deviance, fit.aic], [fixed.deviance, fixed.aic + 2])
    assert fit.deviance < min(at(found.power + step).deviance for step in (-0.002, 0.002))
    cut = stats.chi2.ppf(0.99, 1) if family == "binomial" else stats.f.ppf(0.99, 1, fit.df_err)
    drops = [(at(end).deviance - fit.deviance) / fit.dispersion for end in (lower, upper)]
    assert_allclose(drops, cut, rtol=0.02)
    assert found.p_value < 1e-4
    assert_allclose(found.profile([0.2])["deviance"], at(0.2).deviance)
    assert_allclose(found.inverse(fit.linear_predictor), fit.fitted)
    assert "estimated" in fit.summary().title


@pytest.mark.parametrize("terms", ["s(x) + s(z)", "s(x, shrink=True) + z"])
def test_the_units_of_y_do_not_move_the_power(rng, terms):
    data, eta = predictors(rng, 600)
    y = rng.gamma(50, (eta + 2) ** 2 / 50)
    fits = [
        bf.gam(f"~ {terms}", data, y * scale, family="gamma", link=bf.PowerLink())
        for scale in (1, 1e-6)
    ]
    assert fits[0].link_estimate.power == pytest.approx(0.5, abs=0.05)
    assert fits[1].link_estimate.power == pytest.approx(fits[0].link_estimate.power, abs=1e-3)


def test_the_search_starts_from_the_log_if_the_identity_fails(rng):
    x, z = rng.uniform(-1, 1, (2, 100))
    y = np.exp(1 + 1.5 * x + z) + rng.normal(0, 0.05, 100)
    fit = bf.gam("~ x + z", {"x": x, "z": z}, y, link=bf.PowerLink())
    assert fit.link_estimate.power == pytest.approx(0, abs=0.02)
    assert fit.link_estimate.p_value < 1e-10


def test_a_smooth_link_is_the_least_squares_one(rng):
    data, _ = predictors(rng, 200)
    y = np.tanh(2 * data["x"] + data["z"] - 1) + rng.normal(0, 0.02, 200)
    fit = bf.gam("~ x + z", data, y, link=bf.SmoothLink(df=3))
    knots = np.quantile(bf.lm("~ x + z", data, y).fitted, [0.03, 0.5, 0.97])
    grid = np.linspace(-6, 6, 60_001)

    def errors(theta):
        slope = np.exp(np.interp(grid, knots, [theta[3], theta[4], -theta[3] - theta[4]]))
        h = np.append(0, np.cumsum(slope[1:] + slope[:-1])) * 1e-4
        eta = theta[0] + theta[1] * data["x"] + theta[2] * data["z"]
        return y - (np.interp(eta, grid, h) - np.interp(knots[1], grid, h) + knots[1])

    dense = optimize.least_squares(errors, [0, 1, 1, 0, 0], xtol=1e-12)
    assert_allclose(fit.residuals, dense.fun, atol=2e-4)
    assert fit.link_estimate.df == 2
    assert fit.link_estimate.plot().get_xlabel() == "linear predictor"


def test_a_smooth_link_finds_a_floor_under_the_probability(rng):
    data, eta = predictors(rng, 1500)
    truth, w = 0.2 + 0.8 * special.expit(2.5 * eta - 5), np.full(1500, 30)
    settings = {"y": rng.binomial(30, truth) / 30, "family": "binomial", "weights": w}
    bent, plain = (
        bf.gam("~ s(x) + s(z)", data, link=link, **settings) for link in (bf.SmoothLink(df=6), None)
    )
    assert np.std(bent.fitted - truth) < np.std(plain.fitted - truth) / 3
    assert bent.link_estimate.p_value < 1e-10
    assert (np.diff(bent.link_estimate.inverse(np.linspace(-9, 4, 200))) > 0).all()
    settings["y"] = rng.binomial(30, special.expit(eta - 2)) / 30
    assert (
        bf.gam("~ s(x) + s(z)", data, link=bf.SmoothLink(), **settings).link_estimate.p_value > 0.01
    )


def test_the_bootstrap_estimates_the_link_again(rng):
    data, eta = predictors(rng, 100)
    fit = bf.gam(
        "~ x + z", data, rng.poisson((eta + 3) ** 2), family="poisson", link=bf.PowerLink()
    )
    assert bf.bootstrap(fit, lambda other: other.link_estimate.power, resamples=5).se > 0.01


@pytest.mark.parametrize(
    ("terms", "settings", "message"),
    [
        ("s(x)", {}, "fits alike under every link"),
        ("x + offset(z)", {}, "no offset"),
        ("s(x, lam=1) + z", {}, "give df instead"),
        ("x + z", {"robust": True}, "robust fit"),
        ("x + z", {"link": bf.AsymmetricLink()}, "for a probability"),
    ],
)
def test_a_link_that_cannot_be_estimated(rng, terms, settings, message):
    data, eta = predictors(rng, 50)
    with pytest.raises(ValueError, match=message):
        bf.gam(f"~ {terms}", data, eta + 2, **{"link": bf.PowerLink()} | settings)
