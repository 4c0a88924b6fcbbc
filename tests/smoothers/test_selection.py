"""The choice of each smoother's parameter."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference.smoothers import laplace, smoother_rows

N = 60
GRIDS = [
    (bf.Kernel(), "bandwidth", np.geomspace(0.1, 3, 60)),
    (bf.Kernel(degree=1, kernel="tricube"), "bandwidth", np.geomspace(0.8, 9, 40)),
    (bf.Kernel(nearest=True), "span", np.arange(3, N) / N),
    (bf.Loess(degree=2), "span", np.arange(8, N + 1) / N),
    (bf.NearestNeighbors(), "k", range(2, N)),
    (bf.Bins(), "count", range(1, 25)),
    (bf.Polynomial(), "degree", range(1, 15)),
    (bf.RegressionSpline(natural=True), "knots", range(20)),
    (bf.Kriging(length=2), "lam", np.geomspace(1e-3, 10, 60)),
    (bf.Custom(laplace, candidates=[4, 1, 0.5, 0.2, 0.05]), "parameter", [4, 1, 0.5, 0.2, 0.05]),
]


@pytest.fixture
def data(rng):
    x, w = np.round(rng.uniform(0, 10, N), 1), rng.uniform(0.5, 2, N)
    return x, np.sin(x) + rng.normal(0, 0.4, N) / np.sqrt(w), w


@pytest.mark.parametrize("select", ["gcv", "cv", "cp"])
@pytest.mark.parametrize(("smoother", "name", "grid"), GRIDS, ids=lambda v: repr(v)[:30])
def test_no_setting_beats_the_chosen_one(smoother, name, grid, select, data):
    x, y, w = data
    fit = bf.smooth(x, y, dataclasses.replace(smoother, select=select), weights=w)
    table = fit.criterion_curve()
    sigma2 = (table["cp"][0] * w.sum() - table["rss"][0]) / (2 * table["df"][0])

    def criterion(other):
        return (
            (other.rss + 2 * other.df * sigma2) / w.sum()
            if select == "cp"
            else getattr(other, select)
        )

    others = [bf.smooth(x, y, dataclasses.replace(smoother, **{name: v}), weights=w) for v in grid]
    assert criterion(fit) <= np.nanmin([criterion(other) for other in others]) * (1 + 1e-6)
    assert np.nanmin(table[select]) == pytest.approx(criterion(fit), rel=1e-6)
    assert 0.08 < sigma2 < 0.3
    assert_allclose(bf.smooth(x, y, fit.smoother, weights=w).fitted, fit.fitted, atol=1e-10)
    assert fit.plot_criterion().get_ylabel() == select.upper()


@pytest.mark.parametrize(
    ("smoother", "slack"),
    [
        (bf.Kernel(df=6.5), 1e-8),
        (bf.Kernel(df=6.5, degree=2, kernel="epanechnikov"), 1e-7),
        (bf.Kernel(df=2, degree=1), 1e-8),
        (bf.Kernel(df=6.5, weighting="priestley_chao"), 1e-8),
        (bf.Kernel(df=6.5, kernel="box"), 0.3),
        (bf.Loess(df=6.5), 0.2),
        (bf.Loess(df=2.1), 0.01),
        (bf.NearestNeighbors(df=6), 0.3),
        (bf.Bins(df=7), 0),
        (bf.RegressionSpline(df=7), 0),
        (bf.Kriging(df=6.5), 1e-8),
        (bf.Twice(bf.Spline(), df=6.5), 1e-8),
        (bf.Spline(df=6.5, robust=True), 1e-8),
        (bf.RunningMedian(df=6), 0.4),
    ],
    ids=repr,
)
def test_df(smoother, slack, data):
    x, y, w = data
    assert bf.smooth(x, y, smoother, weights=w).df == pytest.approx(smoother.df, abs=slack)


@pytest.mark.parametrize(
    "smoother",
    [bf.Kernel(df=2, degree=2), bf.RegressionSpline(df=3), bf.Loess(df=2, degree=2)],
    ids=repr,
)
def test_a_df_that_cannot_be_had(smoother, data):
    with pytest.raises(ValueError, match="cannot be had on these data: the nearest df is"):
        bf.smooth(*data[:2], smoother)


@pytest.mark.parametrize("degree", [0, 1])
def test_cv_is_literal_deletion_even_for_an_isolated_row(degree, data):
    x, y, w = (np.append(v, far) for v, far in zip(data, (14, 1, 1), strict=True))
    smoother = bf.Kernel(bandwidth=0.6, degree=degree)
    misses = [
        y[i] - bf.smooth(x, y, smoother, weights=w * (np.arange(N + 1) != i)).fitted[i]
        for i in range(N + 1)
    ]
    assert bf.smooth(x, y, smoother, weights=w).press == pytest.approx(w @ np.square(misses))


def test_the_exact_search_on_many_rows(rng):
    x = rng.uniform(size=1500)
    y = np.sin(8 * x) + rng.normal(0, 0.3, len(x))
    fit = bf.smooth(x, y, bf.Kernel(select="cv"), exact=True)
    near = [bf.Kernel(bandwidth=fit.smoother.bandwidth * factor) for factor in (0.99, 1.01)]
    assert all(fit.cv < bf.smooth(x, y, other, exact=True).cv for other in near)
    assert fit.approximation is None


@pytest.mark.parametrize(
    "smoother", [bf.ThinPlate(), bf.Kriging(trend=None), bf.ThinPlate(knots=20)], ids=repr
)
def test_reml_for_a_surface(smoother, rng):
    x, w = rng.uniform(-2, 2, (N, 2)), rng.uniform(0.5, 2, N)
    y = np.sin(x[:, 0]) * x[:, 1] + rng.normal(0, 0.2, N)
    chosen = bf.smooth(x, y, smoother, weights=w).smoother

    def restricted(other):
        hat = smoother_rows(other, x, w)
        slack = 1 - np.linalg.eigvals(hat).real
        slack = slack[slack > 1e-9]
        return len(slack) * np.log(w * y @ (y - hat @ y)) - np.log(slack).sum()

    changes = [{"lam": chosen.lam * factor} for factor in (0.98, 1.02)]
    changes += (
        [{"length": chosen.length * f} for f in (0.7, 1.4)] if hasattr(chosen, "length") else []
    )
    assert all(restricted(chosen) < restricted(dataclasses.replace(chosen, **c)) for c in changes)


def test_a_search_that_ends_at_its_bound_warns():
    x = np.linspace(0, 1, 50)
    with pytest.warns(bf.BoundaryWarning, match="GCV"):
        bf.smooth(x, np.sin(20 * x), bf.Kernel(degree=1))


def test_the_curve_of_a_spline(data):
    fit = bf.smooth(*data[:2])
    table = fit.criterion_curve()
    own = np.argmin(table["reml"])
    assert_allclose(
        [table[k][own] for k in ("lam", "df", "cv", "gcv")], [fit.lam, fit.df, fit.cv, fit.gcv]
    )
    assert (np.diff(table["df"]) > 0).all()
