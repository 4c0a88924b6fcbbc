"""The smoothers that are not linear."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference.smoothers import smoother_rows, spline_penalty


@pytest.fixture
def data(rng):
    x, w = np.round(rng.uniform(0, 10, 150), 1), rng.uniform(0.5, 2, 150)
    return x, np.sin(x) + rng.normal(0, 0.2, 150) + 9 * (np.arange(150) % 15 == 0), w


@pytest.mark.parametrize(
    "plain", [bf.Loess(span=0.3), bf.Kernel(bandwidth=0.6, degree=1)], ids=repr
)
def test_bisquare_refits(plain, data):
    x, y, w = data
    shares = np.ones(len(x))
    for _ in range(2):
        errors = np.sqrt(w) * (y - smoother_rows(plain, x, w * shares) @ y)
        shares = (1 - (errors / (6 * np.median(np.abs(errors)))) ** 2).clip(0) ** 2
    fit = bf.smooth(x, y, plain._replace(robust=2), weights=w)
    assert_allclose(fit.robust_weights, shares, atol=1e-9)
    assert_allclose(fit.fitted, smoother_rows(plain, x, w * shares) @ y, atol=1e-9)
    assert_allclose(fit.hat_matrix() @ y, fit.fitted, atol=1e-9)
    assert fit.rss == pytest.approx(w @ fit.residuals**2)


def test_the_resistant_spline_minimizes_hubers_loss(data):
    x, y, w = data
    fit = bf.smooth(x, y, bf.Spline(lam=0.5, robust=True), weights=w)
    errors = np.sqrt(w) * fit.residuals
    corner = 1.345 * np.median(np.abs(errors)) / 0.67448975
    knots, site = np.unique(x, return_inverse=True)
    pull = np.bincount(site, np.sqrt(w) * errors.clip(-corner, corner))
    assert_allclose(pull, 0.5 * spline_penalty(knots) @ fit.predict(knots), atol=1e-6)
    assert fit.converged


@pytest.mark.parametrize(
    "smoother",
    [bf.Spline(robust=True), bf.Loess(robust=3), bf.Kernel(degree=1, robust=3), bf.RunningMedian()],
    ids=repr,
)
def test_outliers_do_not_drive_the_choice(smoother, data):
    x, y, _ = data
    assert np.sqrt(np.mean((bf.smooth(x, y, smoother).fitted - np.sin(x)) ** 2)) < 0.16


@pytest.mark.parametrize(
    "smoother",
    [bf.Spline(df=6, robust=True), bf.Loess(span=0.4, robust=3), bf.RunningMedian(span=0.2)],
    ids=repr,
)
@pytest.mark.parametrize("tails", [2, 1000])
def test_standard_errors_match_the_spread_of_the_fit(smoother, tails, rng):
    x, at = np.linspace(0, 1, 400), np.linspace(0.1, 0.9, 9)
    fits = [bf.smooth(x, rng.standard_t(tails, len(x)), smoother) for _ in range(150)]
    spread = np.std([fit.predict(at) for fit in fits], axis=0)
    se = np.mean([fit.se(at, "frequentist") for fit in fits], axis=0)
    assert se.mean() == pytest.approx(spread.mean(), rel=0.1)


def weighted_median(y, w):
    costs = np.abs(y[:, None] - y) @ w
    best = y[costs <= costs.min() + 1e-10]
    return (best.min() + best.max()) / 2


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ties", ["rows", "distinct", "weight", "order"])
@pytest.mark.parametrize("span", [0.05, 0.3, 2])
def test_running_median(span, ties, weighted, data):
    x, y, w = data
    y, w = np.round(y, 1), np.round(2 * w) / 10 if weighted else np.ones(len(x))
    fit = bf.smooth(x, y, bf.RunningMedian(span=span, ties=ties), weights=w)
    windows = smoother_rows(bf.RunningMean(span=span, ties=ties), x, w) > 0
    assert_allclose(fit.fitted, [weighted_median(y[k], w[k]) for k in windows], atol=1e-12)
    others = windows & ~np.eye(len(x), dtype=bool)
    if others.any(axis=1).all():
        misses = y - [weighted_median(y[k], w[k]) for k in others]
        assert fit.press == pytest.approx(w @ misses**2)


def test_a_long_running_median_and_its_twicing(rng):
    y = rng.normal(size=60_000)
    x, once = np.arange(len(y)), bf.RunningMedian(span=7 / len(y), ends="keep")
    fit = bf.smooth(x, y, once)
    expected = np.median(np.lib.stride_tricks.sliding_window_view(y, 7), axis=1)
    assert_allclose(fit.fitted, np.r_[y[:3], expected, y[-3:]], atol=1e-14)
    again = bf.smooth(x, fit.residuals, once).fitted
    assert_allclose(bf.smooth(x, y, bf.Twice(once)).predict(x), fit.fitted + again, atol=1e-14)


def test_kept_ends_have_the_variance_of_one_row(data):
    x, y, w = data
    fit = bf.smooth(x, y, bf.RunningMedian(span=0.2, ends="keep"), weights=w)
    at = np.linspace(-1, 11, 200)
    assert_allclose(fit.se(at) ** 2, fit.dispersion * fit.equivalent_kernel(at) ** 2 @ (1 / w))
    assert_allclose(fit.hat_matrix(), fit.equivalent_kernel(x), atol=1e-12)


def test_the_supersmoother_is_linear_given_its_spans(data):
    x, y, w = data
    fit = bf.smooth(x, y, bf.SuperSmoother(bass=2), weights=w)
    hat = fit.hat_matrix()
    assert_allclose([hat @ y, hat @ x, np.diag(hat)], [fit.fitted, x, fit.leverage], atol=1e-10)


@pytest.mark.parametrize("share", [0.95, 0.7])
def test_the_smoothest_spline_within_a_bound(share, rng):
    x, w = rng.uniform(0, 10, 80), rng.uniform(0.5, 2, 80)
    y = np.sin(x) + rng.normal(0, 0.3, 80)
    line = bf.smooth(x, y, bf.Spline(df=2), weights=w)
    fit = bf.smooth(x, y, bf.Spline(max_rss=share * line.rss), weights=w)
    assert fit.rss == pytest.approx(share * line.rss, rel=1e-9)
    assert bf.smooth(x, y, bf.Spline(max_rss=line.rss / share), weights=w).lam == np.inf
    assert_allclose(bf.smooth(x, y, bf.Spline(max_rss=0)).fitted, y, atol=1e-10)
    with pytest.raises(ValueError, match="tied x alone"):
        bf.smooth(np.round(x), y, bf.Spline(max_rss=1))
