"""Each family's variance, cdf and draws describe one distribution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from backfit._families import registry
from backfit._families.distribution import resolve_family
from backfit._families.gamma import GammaFamily
from backfit._families.predictive import draw_responses

NAMES = [name for family in registry.FAMILIES for name in family.names()]
WITH_LIKELIHOOD = [name for name in NAMES if resolve_family(name, None).has_likelihood]


@pytest.mark.parametrize("argument", [*WITH_LIKELIHOOD, bf.Tweedie(1.5), bf.Tweedie(3)], ids=str)
def test_draws_follow_the_variance_and_the_cdf(rng, argument):
    family = resolve_family(argument, None)
    family = family._replace(shape=2.0) if family.estimates_shape else family
    mean, w, dispersion = np.array([0.3, 0.7]), np.array([1.0, 6.0]), family.dispersion or 0.5
    draws = draw_responses(family, mean, w, dispersion, rng, 100_000)
    response = family.response_family
    assert not response.response_range.excludes(draws).any()
    assert_allclose(draws.mean(axis=0), mean, atol=0.01)
    variance = response.native_variance().evaluate(mean, mean, 1 - mean)[0]
    assert_allclose(draws.var(axis=0), dispersion * variance / w, rtol=0.05)
    if family.has_cdf:
        values = np.round(draws * w) if response.is_discrete else draws
        at = np.sort(values, axis=0)[60_000]
        shares = (values <= at).mean(axis=0)
        assert_allclose(response.cdf(at, mean, w, dispersion), shares, atol=0.01)


@pytest.mark.parametrize(
    ("quasi", "parent"),
    [
        ("quasi", "gaussian"),
        ("quasibinomial", "binomial"),
        ("quasipoisson", "poisson"),
        (bf.Family(variance="mu^2"), "gamma"),
        (bf.Tweedie(1), "poisson"),
    ],
)
def test_a_quasi_family_has_the_variance_of_its_parent_but_no_likelihood(quasi, parent):
    quasi, parent = resolve_family(quasi, None), resolve_family(parent, None)
    assert type(quasi.response_family) is type(parent.response_family)
    assert np.isnan(quasi.log_likelihood(np.ones(2), np.ones(2), 1.0))
    assert not quasi.has_cdf


def test_a_new_family_needs_only_its_class_in_the_registry(rng, monkeypatch, tmp_path):
    class ExponentialFamily(GammaFamily):
        name = variance_key = "exponential"
        default_link, known_dispersion = "log", 1.0

    monkeypatch.setattr(registry, "FAMILIES", (*registry.FAMILIES, ExponentialFamily))
    x = rng.uniform(size=100)
    data = {"x": x, "y": rng.exponential(np.exp(x))}
    bf.gam("y ~ x", data, family="exponential").save(tmp_path / "fit")
    fit = bf.load(tmp_path / "fit")
    assert (fit.family, fit.link, fit.dispersion) == ("exponential", "log", 1)
    assert_allclose(fit.fitted, bf.gam("y ~ x", data, family="gamma", link="log").fitted)
