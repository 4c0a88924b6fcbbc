"""Every linear smoother against its dense matrix. A new smoother adds a line to SMOOTHERS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.smoothers import smoother_rows

SMOOTHERS = [
    bf.Spline(df=6),
    bf.Spline(lam=1e-3),
    *(
        kind(span=span, ties=ties)
        for kind in (bf.RunningMean, bf.RunningLine)
        for ties in ("rows", "distinct", "weight", "order")
        for span in (0.03, 0.3, 2)
    ),
]
AT = np.array([-3, 0, 0.31, 2.5, 4.07, 7.777, 9.99, 10, 14])


@pytest.fixture(params=[(50, 0.5), (300, 0.03125)], ids=["tied", "several-blocks"])
def data(request, rng):
    n, step = request.param
    x = np.round(rng.uniform(0, 10, n) / step) * step
    return x, np.sin(x) + rng.normal(0, 0.3, n), rng.uniform(0.2, 3, n)


@pytest.mark.parametrize("smoother", SMOOTHERS, ids=repr)
def test_fit_and_inference(smoother, data):
    x, y, w = data
    fit = bf.smooth(x, y, smoother, weights=w)
    hat, rows = smoother_rows(fit.smoother, x, w), smoother_rows(fit.smoother, x, w, AT)
    residuals, n, df = y - hat @ y, len(x), np.trace(hat)
    df_var = w @ (hat**2 @ (1 / w))
    rss = w @ residuals**2
    close = {"rtol": 1e-7, "atol": 1e-8}

    assert_allclose(fit.fitted, hat @ y, **close)
    assert_allclose(fit.leverage, np.diag(hat), **close)
    assert_allclose(fit.predict(AT), rows @ y, **close)
    assert_allclose(
        [fit.df, fit.df_var, fit.df_err, fit.rss], [df, df_var, n - 2 * df + df_var, rss], **close
    )
    assert_allclose(fit.residuals_of("pearson"), np.sqrt(w) * residuals, **close)
    operator = fit._operator
    assert_allclose(operator.apply(w), hat @ w, **close)
    assert_allclose(operator.apply_transposed(y), y @ hat, **close)
    assert_allclose(operator.rows(AT), rows, **close)
    assert_allclose(operator.variance(AT, "frequentist"), rows**2 @ (1 / w), **close)
    assert_allclose(operator.variance(None, "bayes"), np.diag(hat) / w, **close)
    if np.diag(hat).max() > 1 - 1e-9:  # A window of two points.
        assert np.isnan(fit.cv)
        return
    sigma2 = rss / (n - 2 * df + df_var)
    assert_allclose(fit.gcv, rss / w.sum() / (1 - df / n) ** 2, **close)
    assert_allclose(fit.cv, w @ (residuals / (1 - np.diag(hat))) ** 2 / w.sum(), **close)
    assert_allclose(fit.se(method="frequentist"), np.sqrt(sigma2 * hat**2 @ (1 / w)), **close)
    reach = stats.t.ppf(0.95, fit.df_err) * np.sqrt(fit.se(AT) ** 2 + sigma2 / 2)
    found = fit.interval(AT, 0.9, "prediction", weights=2)
    assert_allclose(found, [rows @ y - reach, rows @ y + reach], **close)
