"""Every approximation moves a fit by under 5% of its standard error, and those by under 5%."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import distance

import backfit as bf
from backfit._smoothers import probed

SHAPES = {
    "uniform": lambda rng, n: rng.uniform(size=n),
    "lognormal": lambda rng, n: rng.lognormal(-1.5, 1, n),
    "tied": lambda rng, n: np.round(rng.uniform(size=n), 2),
    "mostly equal": lambda rng, n: np.where(rng.uniform(size=n) < 0.7, 0.5, rng.uniform(size=n)),
    "outlier": lambda rng, n: np.append(rng.uniform(size=n - 1), 1e6),
    "gap": lambda rng, n: rng.uniform(size=n) / 3 + 0.6 * rng.integers(0, 2, n),
}
BINNED = [
    bf.Kernel(bandwidth=0.03),
    bf.Kernel(bandwidth=0.05, degree=1),
    bf.Kernel(bandwidth=0.2, degree=2, kernel="epanechnikov"),
    bf.Kernel(bandwidth=0.3, kernel="box"),
    bf.Kernel(bandwidth=0.05, kernel="butler"),
    bf.Kernel(bandwidth=0.05, weighting="priestley_chao"),
    bf.Kernel(bandwidth=0.02, kernel="tricube", weighting="gasser_muller"),
    bf.Loess(span=0.1, robust=3),
    bf.Loess(span=0.6),
    bf.Loess(span=0.3, degree=2, ties="distinct"),
    bf.NearestNeighbors(k=700),
    bf.NearestNeighbors(k=150, weighting="triangular"),
]


def rms(values):
    return np.sqrt(np.mean(values**2))


def check_rule(fit, exact, y, at):
    for points in (None, at):
        se = exact.se(points)
        gap = rms(fit.predict(points) - exact.predict(points))
        assert gap <= max(0.05 * rms(se), 1e-6 * y.std())
        assert rms(fit.se(points) - se) <= 0.05 * rms(se)
    assert_allclose([fit.df, fit.df_var], [exact.df, exact.df_var], rtol=0.05)
    if fit.approximation is None:
        assert_allclose(fit.fitted, exact.fitted, atol=1e-9 * np.abs(exact.fitted).max())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("smoother", BINNED, ids=repr)
def test_binning_in_one_predictor(smoother, shape, rng):
    x, w = SHAPES[shape](rng, 5000), rng.uniform(0.5, 2, 5000)
    y = np.sin(8 * x.clip(0, 2)) + rng.normal(0, 0.3, len(x)) / np.sqrt(w)
    fit, exact = (bf.smooth(x, y, smoother, weights=w, exact=e) for e in (False, True))
    check_rule(fit, exact, y, rng.uniform(0, 1, 200))
    assert_allclose(fit.predict(x), fit.fitted, atol=1e-10 * np.abs(fit.fitted).max())
    assert exact.approximation is None


@pytest.mark.parametrize("noise", [0.3, 0.003, 0])
@pytest.mark.parametrize(
    "smoother",
    [bf.Kernel(bandwidth=0.02), bf.Loess(span=0.1), bf.Loess(span=0.7, degree=2)],
    ids=repr,
)
def test_binning_of_many_rows(smoother, noise, rng):
    """Here the standard errors are small beside the bias, which the bins must then keep."""
    x = rng.uniform(size=300_000)
    y = np.sin(8 * x) + rng.normal(0, noise, len(x))
    fit, at = bf.smooth(x, y, smoother), x[:150]
    assert "bins" in fit.approximation
    exact = smoother._bind(smoother._sites(x, 2, True), np.ones(len(x)), np.ones(len(x)), 2)
    expected = exact.fit_at(*exact.targets(at), y[np.argsort(x)][None]).values[0]
    assert rms(fit.fitted[:150] - expected) <= max(0.05 * rms(fit.se(at)), 1e-6 * y.std())


@pytest.mark.parametrize(
    "smoother",
    [
        bf.Kernel(bandwidth=0.6, degree=1),
        bf.Loess(span=0.5),
        bf.Loess(span=0.8, degree=2, robust=1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("shape", ["square", "cloud", "grid"])
def test_binning_in_two_predictors(smoother, shape, rng):
    x = (
        rng.normal(size=(9000, 2)) @ [[1, 0.8], [0, 0.6]]
        if shape == "cloud"
        else rng.uniform(-2, 2, (9000, 2))
    )
    x = np.round(4 * x) / 4 if shape == "grid" else x
    y = np.sin(x[:, 0]) * x[:, 1] + rng.normal(size=len(x))
    fit, exact = (bf.smooth(x, y, smoother, exact=e) for e in (False, True))
    check_rule(fit, exact, y, x[:100] + 0.01)
    assert shape == "cloud" or "interpolated" in fit.approximation


@pytest.mark.parametrize(
    "smoother", [bf.Loess(span=0.3), bf.Kernel(bandwidth=0.1, weighting="gasser_muller")], ids=repr
)
def test_a_binned_operator_is_consistent(smoother, rng):
    x, w = SHAPES["lognormal"](rng, 20_000), rng.uniform(0.5, 2, 20_000)
    y, v, at = np.sin(x) + rng.normal(size=len(x)), rng.normal(size=len(x)), [-1, x[5], 0.3, 7, 99]
    fit = bf.smooth(x, y, smoother, weights=w)
    assert "bins" in fit.approximation
    rows = fit.equivalent_kernel(at)
    assert_allclose(rows @ y, fit.predict(at), atol=1e-9)
    assert_allclose(np.sqrt(fit.sigma2 * rows**2 @ (1 / w)), fit.se(at), rtol=0.01)
    assert fit._operator.apply_transposed(v) @ y == pytest.approx(v @ fit.fitted)
    order = rng.permutation(len(x))
    assert_allclose(
        bf.smooth(x[order], y[order], smoother, weights=w[order]).fitted,
        fit.fitted[order],
        atol=1e-9,
    )


@pytest.mark.parametrize("select", ["gcv", "cv"])
@pytest.mark.parametrize("shape", ["uniform", "tied", "outlier"])
@pytest.mark.parametrize("kind", [bf.Kernel, bf.Loess])
def test_a_search_on_bins_finds_the_minimum(kind, shape, select, rng):
    x = SHAPES[shape](rng, 30_000)
    y = np.sin(20 * x.clip(0, 2)) + rng.normal(size=len(x))
    fit = bf.smooth(x, y, kind(select=select))
    table = fit.criterion_curve()
    assert getattr(fit, select) <= np.nanmin(table[select]) * (1 + 0.5 / len(x))
    assert bf.smooth(x, y, kind(df=20)).df == pytest.approx(
        20, rel=0.1 if shape == "tied" else 0.01
    )


def test_a_search_on_bins_finds_fine_detail(rng):
    x = rng.uniform(size=40_000)
    truth = np.sin(1500 * x)
    fit = bf.smooth(x, truth + rng.normal(0, 0.3, len(x)), bf.Kernel(degree=1))
    assert rms(fit.fitted - truth) < 0.1


@pytest.mark.parametrize("shape", ["uniform", "lognormal", "gap"])
@pytest.mark.parametrize(
    "smoother",
    [
        bf.SuperSmoother(),
        bf.SuperSmoother(span=0.2),
        bf.Twice(bf.Spline(df=8)),
        bf.Twice(bf.RunningMean(span=0.2)),
        bf.Twice(bf.Kernel(df=9)),
    ],
    ids=repr,
)
def test_inference_from_a_reduced_basis(smoother, shape, rng, monkeypatch):
    x = SHAPES[shape](rng, 1100)
    y, at = np.sin(8 * x.clip(0, 2)) + rng.normal(0, 0.3, len(x)), rng.uniform(0, 1, 50)
    fit = bf.smooth(x, y, smoother)
    assert "reduced basis" in fit.approximation
    monkeypatch.setattr(probed, "DENSE_SITES", 2000)
    exact = bf.smooth(x, y, smoother)
    check_rule(fit, exact, y, at)
    assert rms(fit.leverage - exact.leverage) < 0.05 * rms(exact.leverage)


def gaussian(x, y, weights, at):
    x, at = x.reshape(len(x), -1), at.reshape(len(at), -1)
    kernel = weights * np.exp(-4 * distance.cdist(at, x, "sqeuclidean"))
    return kernel @ y / kernel.sum(axis=1)


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_a_users_smoother_on_a_reduced_basis(dims, rng, monkeypatch):
    monkeypatch.setattr(probed, "DENSE_SITES", 100)
    x = rng.uniform(size=(300, dims))
    y, smoother = x[:, 0] + rng.normal(size=300), bf.Custom(gaussian)
    fit = bf.smooth(x, y, smoother)
    assert "reduced basis" in fit.approximation
    monkeypatch.undo()
    check_rule(fit, bf.smooth(x, y, smoother), y, x[:20] * 0.99)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_binned_local_likelihood(family, rng):
    x = rng.uniform(size=4000)
    mean = 1 / (1 + np.exp(-2 * np.sin(6 * x)))
    y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(5 * mean)
    fit, exact = (
        bf.local_likelihood(x, y, bf.Loess(span=0.3), family=family, exact=e) for e in (False, True)
    )
    assert "interpolated" in fit.approximation
    check_rule(fit, exact, y, np.linspace(-0.1, 1.1, 30))


def test_two_moments_from_probes(rng, monkeypatch):
    from backfit._inference import moments

    x = rng.uniform(size=600)
    y = x + rng.normal(size=600)
    fits = [bf.smooth(x, y, s) for s in (bf.Spline(df=2), bf.Spline(df=5), bf.RunningLine(df=9))]
    exact = bf.anova(*fits, two_moment=True)
    monkeypatch.setattr(moments, "_DENSE_ROWS", 100)
    found = bf.anova(*fits, two_moment=True)
    for name in ("df_numerator", "df_denominator"):
        assert_allclose(found[name], exact[name], rtol=0.05)
