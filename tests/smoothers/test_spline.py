import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from reference import extended
from reference.smoothers import natural_basis, spline_posterior, spline_rows

AT = np.array([-2, 0.5, 3.3, 6.01, 9.2, 13])


@pytest.fixture
def data(rng):
    x = np.round(rng.uniform(0, 10, 60), 1)
    return x, np.sin(x) + rng.normal(0, 0.3, 60), rng.uniform(0.5, 2, 60)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_derivatives_and_their_errors(data, derivative):
    x, y, w = data
    at = np.append(AT, x[:5])
    fit = bf.smooth(x, y, bf.Spline(df=9), weights=w)
    rows = spline_rows(x, w, fit.lam, at, derivative)
    assert_allclose(fit.predict(at, derivative=derivative), rows @ y, atol=1e-9)
    if derivative == 2:
        with pytest.raises(ValueError, match="derivative 0 or 1"):
            fit.se(at, derivative=2)
        return
    knots, _, posterior = spline_posterior(x, w, fit.lam)
    basis = natural_basis(knots, at, derivative)
    bayes = np.sqrt(fit.sigma2 * np.diag(basis @ posterior @ basis.T))
    assert_allclose(fit.se(at, derivative=derivative), bayes, rtol=1e-8)
    sampling = np.sqrt(fit.sigma2 * rows**2 @ (1 / w))
    assert_allclose(fit.se(at, "frequentist", derivative=derivative), sampling, rtol=1e-8)


def dense_criterion(select, x, y, w, lam, sigma2):
    hat, n = spline_rows(x, w, lam, x), len(x)
    errors, df = y - hat @ y, np.trace(hat)
    if select == "gcv":
        return w @ errors**2 / (n - df) ** 2
    if select == "cv":
        return w @ (errors / (1 - np.diag(hat))) ** 2
    if select == "cp":
        return w @ errors**2 + 2 * df * sigma2
    knots, _, posterior = spline_posterior(x, w, lam)
    log_det = -np.linalg.slogdet(posterior)[1] - (len(knots) - 2) * np.log(lam)
    return (n - 2) * np.log(w @ (y * errors)) + log_det


@pytest.mark.parametrize("select", ["reml", "gcv", "cv", "cp"])
def test_selection_finds_the_dense_minimum(data, select):
    x, y, w = data
    fit = bf.smooth(x, y, bf.Spline(select=select), weights=w)
    by_gcv = bf.smooth(x, y, bf.Spline(select="gcv"), weights=w)
    sigma2 = bf.smooth(x, y, bf.Spline(df=2 * by_gcv.df + 2), weights=w).sigma2
    lams = fit.lam * np.exp([0, -1e-3, 1e-3, *np.linspace(-6.1, 12, 40)])
    values = [dense_criterion(select, x, y, w, lam, sigma2) for lam in lams]
    assert np.argmin(values) == 0


@pytest.mark.parametrize("n", [400, 20000])
@pytest.mark.parametrize("select", ["reml", "gcv"])
def test_selection_passes_a_first_minimum(rng, n, select):
    x = rng.uniform(size=n)
    truth = np.sin(4 * x) + 0.5 * np.sin(n / 3 * x)
    fit = bf.smooth(x, truth + rng.normal(0, 0.05, n), bf.Spline(select=select))
    assert np.std(fit.fitted - truth) < 0.05


def test_gcv_minimum_at_large_n(rng):
    x = rng.lognormal(size=50000)
    y = np.sin(3 * x) + rng.normal(0, 0.3, len(x))
    fit = bf.smooth(x, y, bf.Spline(select="gcv"))
    others = [bf.smooth(x, y, bf.Spline(lam=fit.lam * f)).gcv for f in (0.01, 0.995, 1.005, 100)]
    assert fit.gcv < min(others)


@pytest.mark.parametrize("select", ["reml", "gcv"])
@pytest.mark.parametrize("noise", [1e-4, 0.3, 30])
@pytest.mark.parametrize("shape", ["uniform", "lognormal"])
def test_coarse_search_agrees_with_the_plain_one(rng, monkeypatch, shape, noise, select):
    x = getattr(rng, shape)(size=8000)
    y, w = np.sin(5 * np.log1p(x)) + rng.normal(0, noise, len(x)), rng.uniform(0.5, 2, len(x))
    quick = bf.smooth(x, y, bf.Spline(select=select), weights=w)
    monkeypatch.setattr("backfit._smoothers.spline_search._FEW_SITES", len(x))
    assert quick.df == pytest.approx(
        bf.smooth(x, y, bf.Spline(select=select), weights=w).df, rel=1e-4
    )


def test_search_at_its_bound_warns():
    x = np.linspace(0, 1, 30)
    with pytest.warns(bf.BoundaryWarning):
        fit = bf.smooth(x, np.sin(6 * x))
    assert fit.df == pytest.approx(27)
    assert "bound" in str(fit.summary())


@pytest.mark.parametrize("last", [10.5, 1e9])
def test_cv_is_true_deletion(data, last):
    x, y, w = data
    x[-1] = last
    fit = bf.smooth(x, y, bf.Spline(lam=0.5), weights=w)
    left_out = [bf.smooth(x, y, fit.smoother, weights=w * (1 - e)).fitted @ e for e in np.eye(60)]
    assert fit.press == pytest.approx(w @ (y - left_out) ** 2)


@pytest.mark.parametrize("share", [0, 1e-6, 0.01, 0.3, 0.9, 0.9999, 1])
@pytest.mark.parametrize("shape", ["uniform", "skewed", "clustered"])
def test_any_df_is_met(rng, shape, share):
    x = {
        "uniform": rng.uniform(size=500),
        "skewed": rng.lognormal(0, 4, 500),
        "clustered": rng.integers(0, 5, 500) + 1e-8 * rng.uniform(size=500),
    }[shape]
    df = 2 + share * (len(np.unique(x)) - 2)
    fit = bf.smooth(x, rng.normal(size=500), bf.Spline(df=df), weights=rng.lognormal(0, 2, 500))
    assert fit.df == pytest.approx(df, abs=1e-7)


def test_limits_of_lam(data):
    x, y, _ = data
    line = bf.smooth(x, y, bf.Spline(lam=np.inf))
    assert_allclose(line.predict(AT), np.polyval(np.polyfit(x, y, 1), AT))
    knots, group = np.unique(x, return_inverse=True)
    means = np.bincount(group, y) / np.bincount(group)
    rough = bf.smooth(x, y, bf.Spline(lam=0))
    assert_allclose(rough.predict(AT), natural_basis(knots, AT) @ means)
    for derivative in (0, 1):
        expected = np.sqrt(
            rough.sigma2 * natural_basis(knots, AT, derivative) ** 2 @ (1 / np.bincount(group))
        )
        for fit in (rough, bf.smooth(x, y, bf.Spline(lam=1e-20))):
            assert_allclose(fit.se(AT, derivative=derivative), expected)
            assert_allclose(fit.se(AT, "frequentist", derivative=derivative), expected)


@pytest.mark.parametrize("lam", [1e-14, 1e-5, 10])
def test_extreme_gaps_and_weights_against_60_digits(rng, lam):
    x = np.cumsum(10.0 ** rng.uniform(-13, 0, 300))
    y, w = rng.normal(size=300), 10.0 ** rng.uniform(-12, 3, 300)
    with mpmath.workdps(60):
        exact = [np.array([mpmath.mpf(v) for v in a]) for a in (x, y, w)]
        values, leverage = (a.astype(float) for a in extended.spline(*exact, mpmath.mpf(lam)))
    fit = bf.smooth(x, y, bf.Spline(lam=lam), weights=w)
    assert_allclose(fit.fitted, values, rtol=1e-9, atol=1e-9)
    assert_allclose(fit.leverage, leverage, rtol=1e-10)


@pytest.mark.parametrize("shape", ["uniform", "lognormal"])
def test_a_million_rows_against_extended_precision(rng, shape):
    if np.finfo(np.longdouble).eps > 1e-18:
        pytest.skip("long double has no extra precision here")
    x = getattr(rng, shape)(size=1_000_000)
    y = np.sin(8 * x) + rng.normal(0, 0.3, len(x))
    fit, order = bf.smooth(x, y, bf.Spline(df=7)), np.argsort(x)
    wide = [a.astype(np.longdouble) for a in (x[order], y[order], np.ones(len(x)))]
    values, leverage = extended.spline(*wide, np.longdouble(fit.lam))
    assert np.abs(fit.fitted[order] - values).max() < 1e-9
    assert np.abs(fit.leverage[order] / leverage - 1).max() < 1e-9


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"df": 4, "lam": 1}, ValueError, "only one of lam and df"),
        ({"df": 4, "select": "gcv"}, ValueError, "only one"),
        ({"df": 1.5}, ValueError, "df must lie"),
        ({"lam": -1}, ValueError, "lam must lie"),
        ({"lam": np.nan}, ValueError, "lam must lie"),
        ({"df": "4"}, TypeError, "df must be a number"),
        ({"select": "GCV"}, ValueError, "Did you mean 'gcv'"),
        ({"spar": 1}, TypeError, "spar"),
    ],
)
def test_bad_settings(settings, error, message):
    with pytest.raises(error, match=message):
        bf.Spline(**settings)
