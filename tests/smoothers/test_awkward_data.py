"""Designs that defeat plain binning, and responses that strain double precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from backfit._smoothers import binned, probed


def draw(n):
    rng = np.random.default_rng(0)
    return rng.uniform(0, 10, n), rng.normal(0, 0.3, n), rng.uniform(0, 10, n)


def rms(values):
    return np.sqrt(np.mean(values**2))


DESIGNS = {
    "two units": (
        lambda x, v: np.c_[x, np.round(1.8 * x + 32, 1)],
        bf.Kernel(bandwidth=1, degree=1),
    ),
    "thin": (lambda x, v: np.c_[x, x + 1e-2 * v], bf.Loess(span=0.6, degree=2)),
    "thinner": (lambda x, v: np.c_[x, x + 1e-3 * v], bf.Loess(span=0.6, degree=2)),
    "curved": (lambda x, v: np.c_[x, x * x], bf.Kernel(bandwidth=0.5, degree=1)),
    "clusters": (lambda x, v: np.floor(x) + 1e-4 * v, bf.Loess(span=0.15)),
    "kernel clusters": (lambda x, v: np.floor(x) + 1e-4 * v, bf.Kernel(bandwidth=0.15, degree=1)),
    "light stretch": (lambda x, v: x, bf.Loess(span=0.3, degree=2)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_binning_keeps_its_tolerance(name):
    (x, e, v), (design, smoother) = draw(5000), DESIGNS[name]
    w = np.where((x > 3) & (x < 7), 1e-16, 1) if name == "light stretch" else None
    fit, exact = (
        bf.smooth(design(x, v), np.sin(x) + e, smoother, weights=w, exact=flag)
        for flag in (False, True)
    )
    assert rms((fit.fitted - exact.fitted) / exact.se()) < 0.05
    assert_allclose(fit.se(), exact.se(), rtol=0.05)
    assert fit.df == pytest.approx(exact.df, rel=0.05)
    assert fit.leverage.min() >= 0


def test_df_is_met_on_tight_clusters():
    x, e, v = draw(50_000)
    fit = bf.smooth(np.floor(x) + 1e-4 * v, np.sin(np.floor(x)) + e, bf.Loess(df=15))
    assert fit.df == pytest.approx(15, rel=0.02)


@pytest.mark.parametrize("robust", [0, 1])
def test_a_repair_that_costs_too_much_gives_a_warning(robust, monkeypatch):
    monkeypatch.setattr(binned, "_MOST_PAIRS", 0)
    x, e, v = draw(5000)
    with pytest.warns(bf.FitWarning, match="Binning cannot follow"):
        fit = bf.smooth(np.floor(x) + 1e-4 * v, e, bf.Loess(span=0.15, robust=robust))
    assert "too coarse" in fit.approximation


def test_that_warning_reaches_models_and_local_likelihood(monkeypatch):
    monkeypatch.setattr(binned, "_MOST_PAIRS", 0)
    x, e, v = draw(5000)
    x, loess = np.floor(x) + 1e-4 * v, bf.Loess(span=0.15)
    with pytest.warns(bf.FitWarning, match="Binning cannot follow"):
        bf.gam([bf.term(0, loess)], x, e)
    with pytest.warns(bf.FitWarning, match="Binning cannot follow"):
        bf.local_likelihood(x, e, loess)


@pytest.mark.parametrize("big", [1e15, 9.97e36])
@pytest.mark.parametrize("decimals", [2, 12])
@pytest.mark.parametrize(
    "smoother",
    [
        bf.Spline(df=12, robust=True),
        bf.RunningMedian(span=0.05),
        bf.RunningMedian(),
        bf.Spline(robust=True),
    ],
    ids=repr,
)
def test_the_size_of_an_outlier_does_not_matter(smoother, decimals, big):
    x, e, _ = draw(1000)
    x = x.round(decimals)
    usual, fit = (
        bf.smooth(x, np.where(np.arange(len(x)) < 3, size, np.sin(x) + e), smoother)
        for size in (1e3, big)
    )
    assert rms(fit.fitted - usual.fitted) < 0.05 * rms(usual.se())
    assert_allclose(fit.se(), usual.se(), rtol=0.01)


@pytest.mark.parametrize("decimals", [2, 12])
def test_the_bisquare_sheds_huge_outliers_or_warns(decimals):
    x, e, _ = draw(3000)
    x = x.round(decimals)
    y = np.where(np.arange(len(x)) < 3, 9.97e36, np.sin(x) + e)
    assert rms(bf.smooth(x, y, bf.Loess(span=0.1, robust=3)).fitted - np.sin(x)) < 0.1
    with pytest.warns(bf.FitWarning, match="swamp"):
        bf.smooth(x, y, bf.Loess(span=0.5, robust=1))


def test_robust_cv_with_a_leverage_of_one():
    x, e, _ = draw(3000)
    x[:1800] = 5
    plain, robust = (bf.smooth(x, np.sin(x) + e, bf.Loess(span=0.3, robust=r)) for r in (0, 3))
    assert robust.leverage.max() > 1 - 1e-13
    assert robust.cv == pytest.approx(plain.cv, rel=0.1)


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_a_thin_plate_ignores_a_constant_column(dims, rng):
    x, y = rng.uniform(size=(80, dims)), rng.normal(size=80)
    plain, padded = (bf.smooth(z, y, bf.ThinPlate(df=8)) for z in (x, np.c_[x, np.ones(80)]))
    assert_allclose(padded.fitted, plain.fitted, atol=1e-7)
    assert_allclose(padded.se(), plain.se(), rtol=1e-6)


def test_a_duration_as_a_bandwidth_is_explained():
    with pytest.raises(TypeError, match="Dates count in seconds"):
        bf.Kernel(bandwidth=np.timedelta64(3, "D"))


def test_a_reduced_basis_is_whitened_once(monkeypatch):
    x, e, _ = draw(1100)
    fit = bf.smooth(x, e, bf.Twice(bf.RunningMean(span=0.3)))
    fit.se()
    monkeypatch.setattr(probed, "whiten", None)
    assert fit.se([5]) > 0
