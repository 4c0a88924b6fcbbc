import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import backfit as bf
from reference.linear import coefficient_map, design, reweighted, sample


@pytest.mark.parametrize("n", [41, 30_000])
@pytest.mark.parametrize("steps", [3, None])
def test_reweighting(rng, n, steps):
    x, y, w = sample(rng, n)
    for method, start in (("huber", "ols"), ("bisquare", "ols"), ("bisquare", "huber")):
        first = reweighted(design(x), y, w, "huber", 60) if start == "huber" else None
        fit = bf.robust(range(4), x, y, weights=w, method=method, start=start, iterations=steps)
        assert_allclose(
            fit.coef, reweighted(design(x), y, w, method, steps or 60, first), rtol=1e-6
        )


@pytest.mark.parametrize("bounded", ["studentized", "deleted", "weights"])
def test_bounded_influence(rng, bounded):
    x, y, w = sample(rng)
    slack = 1 - np.diag(design(x) @ coefficient_map(design(x), w))
    own = {"studentized": (slack**0.5, 1), "deleted": (slack, 1), "weights": (1, slack**0.5)}[
        bounded
    ]
    fit = bf.robust(range(4), x, y, weights=w, bounded=bounded)
    assert_allclose(fit.coef, reweighted(design(x), y, w, "huber", 200, None, *own), rtol=1e-6)


@pytest.mark.parametrize(("n", "is_rounded"), [(40, False), (1500, False), (1500, True)])
def test_least_absolute_residuals(rng, n, is_rounded):
    x, y, w = (np.ceil(v) if is_rounded else v for v in sample(rng, n))
    rows = np.sqrt(w)[:, None] * design(x)
    least = -linprog(-np.sqrt(w) * y, A_eq=rows.T, b_eq=np.zeros(5), bounds=(-1, 1)).fun
    fit = bf.robust(range(4), x, y, weights=w, method="lar")
    assert [fit.criterion, np.sqrt(w) @ np.abs(fit.residuals)] == pytest.approx(
        [least] * 2, rel=1e-9
    )


def test_the_least_median_line_is_exact(rng):
    x, y, _ = sample(rng, 25, 1)
    slopes = [
        (y[i] - y[j]) / (x[i, 0] - x[j, 0]) for i, j in itertools.combinations(range(3, 25), 2)
    ]
    slopes += [(y[i] - y[j]) / (x[i, 0] - x[j, 0]) for i in range(3) for j in range(4, 25)]
    ordered = np.sort(y - np.outer(slopes, x), axis=1)
    fit = bf.robust([0], x, y, method="lms")
    assert fit.criterion == pytest.approx(np.min(ordered[:, 12:] - ordered[:, :13]) ** 2 / 4)
    assert fit.criterion == pytest.approx(np.median(fit.residuals**2))
    assert fit.approximation is None


def test_least_median_resists_outliers_in_x(rng):
    x = rng.normal(size=(300, 3))
    y = x.sum(axis=1) + rng.normal(0, 0.1, 300)
    x[:100] += 10
    one, many = (bf.robust(range(3), x, y, method="lms", threads=count).coef for count in (1, 3))
    assert np.array_equal(one, many)
    for settings in ({"method": "lms"}, {"method": "bisquare", "start": "lms"}):
        fit = bf.robust(range(3), x, y, **settings)
        assert_allclose(fit.coef, [0, 1, 1, 1], atol=0.1)
        assert not fit.robust_weights[:100].any()
        assert "3000 fits" in fit.approximation


@pytest.mark.parametrize(
    "settings", [{}, {"method": "bisquare"}, {"bounded": "weights"}, {"method": "lar"}]
)
def test_intervals_hold_their_level(rng, settings):
    x, covered = rng.normal(size=(150, 2)), []
    for _ in range(200):
        lower, upper = bf.robust([0, 1], x, rng.standard_t(3, 150), **settings).coef_interval()
        covered.append((lower < 0) & (upper > 0))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("method", ["huber", "bisquare", "lar", "lms"])
@pytest.mark.parametrize("outlier", [50, 1e9])
def test_most_rows_on_a_line(method, outlier):
    x = np.arange(60.0)
    assert_allclose(
        bf.robust([0], x, 2 * x + outlier * (x == 17), method=method).fitted,
        2 * x,
        atol=1e-13 * outlier + 1e-8,
    )


@pytest.mark.parametrize("method", ["huber", "bisquare", "lar", "lms"])
@pytest.mark.parametrize("fill", [1e12, 1e20, 9.97e36])
def test_the_size_of_a_gross_outlier_does_not_matter(rng, method, fill):
    x, y, _ = sample(rng, 200)
    near, far = (
        bf.robust(range(4), x, np.where(np.arange(200) == 9, v, y), method=method)
        for v in (1e4, fill)
    )
    assert_allclose([far.fitted, far.se()], [near.fitted, near.se()], atol=1e-5)
