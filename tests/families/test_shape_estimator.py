"""The shape of the negative binomial, against a plain maximization of its likelihood."""

from unittest import mock

import numpy as np
import pytest
from scipy import optimize, special

import backfit as bf
from backfit._families.distribution import resolve_family

estimator_of = resolve_family("negative_binomial", None).shape_estimator
STARTS = (1e-9, 1e-3, 1.0, 1e3, 1e6)


def doubts_at(shape):
    return resolve_family("negative_binomial", None)._replace(shape=shape).shape_doubts()


def counts_and_means(rng, shape, level, n=2000):
    mean = level * np.exp(rng.uniform(-1, 1, n))
    return rng.poisson(rng.gamma(shape, mean / shape)).astype(float), mean


def best_shape(y, mean, w):
    def loss(log_shape):
        shape = np.exp(log_shape)
        ways = -special.betaln(y + 1, shape) - np.log(y + shape)
        terms = ways - shape * np.log1p(mean / shape) - y * np.log1p(shape / mean)
        return -np.average(terms, weights=w)

    return np.exp(optimize.minimize_scalar(loss, bounds=(-13, 13), options={"xatol": 1e-9}).x)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("shape", "level"), [(0.02, 3), (2, 0.3), (2, 10), (50, 100), (5000, 3e4), (3, 1e12)]
)
def test_the_shape_maximizes_the_likelihood_from_any_start(rng, shape, level, is_weighted):
    y, mean = counts_and_means(rng, shape, level)
    w = rng.uniform(0.1, 3, len(y)) if is_weighted else None
    estimator = estimator_of(y, w)
    found = [estimator.update(mean, start) for start in STARTS]
    assert found[0] == pytest.approx(best_shape(y, mean, w), rel=1e-4)
    assert found == pytest.approx([found[0]] * len(found), rel=1e-7)
    assert estimator.first_guess() == pytest.approx(best_shape(y, y.mean(), w), rel=1e-4)
    assert doubts_at(found[0]) == ()


def test_counts_need_not_be_whole(rng):
    y, mean = counts_and_means(rng, 2, 10)
    found = estimator_of(y / 2, None).update(mean / 2, 1.0)
    assert found == pytest.approx(best_shape(y / 2, mean / 2, None), rel=1e-4)


@pytest.mark.parametrize("start", STARTS)
def test_the_shape_stops_at_its_bounds(rng, start):
    estimator = estimator_of(rng.binomial(10, 0.5, 500).astype(float), None)
    assert estimator.first_guess() == estimator.update(np.full(500, 5.0), start) == 1e6
    assert [type(doubt) for doubt in doubts_at(1e6)] == [bf.BoundaryWarning]
    assert estimator_of(np.zeros(50), None).update(np.full(50, 1e-9), start) == 1e-6


def test_a_warm_start_takes_two_passes(rng):
    y, mean = counts_and_means(rng, 2, 10)
    estimator = estimator_of(y, None)
    best = estimator.update(mean, 1.0)
    with mock.patch.object(estimator, "_derivatives", wraps=estimator._derivatives) as passes:
        found = estimator.update(mean, 1.01 * best)
    assert passes.call_count == 2
    assert estimator.has_settled(best, found, mean)
    assert not estimator.has_settled(1.01 * best, found, mean)
