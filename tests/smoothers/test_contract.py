"""Every linear smoother against its dense matrix. A new smoother adds a line to SMOOTHERS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.smoothers import laplace, smoother_rows

KERNELS = ("gaussian", "epanechnikov", "minimum_variance", "tricube", "box", "butler")
CURVES = [
    bf.Spline(df=6),
    bf.Spline(lam=1e-3),
    *(
        kind(span=span, ties=ties)
        for kind in (bf.RunningMean, bf.RunningLine)
        for ties in ("rows", "distinct", "weight", "order")
        for span in (0.03, 0.3, 2)
    ),
    *(bf.Kernel(bandwidth=1.5, kernel=kernel) for kernel in KERNELS),
    *(
        bf.Kernel(bandwidth=2, kernel=kernel, degree=degree)
        for kernel in KERNELS
        for degree in (1, 2)
        if kernel != "minimum_variance"
    ),
    *(
        bf.Kernel(bandwidth=0.8, kernel=kernel, weighting=weighting)
        for kernel in KERNELS
        for weighting in ("priestley_chao", "gasser_muller")
    ),
    bf.Kernel(bandwidth=0.01, kernel="epanechnikov", degree=1),
    bf.Kernel(span=0.2, degree=1),
    bf.Kernel(df=7, nearest=True, kernel="box"),
    *(bf.Loess(span=0.3, ties=ties) for ties in ("rows", "distinct", "weight")),
    *(bf.Loess(span=span, degree=degree) for span in (0.02, 0.5, 3) for degree in (0, 2)),
    *(bf.NearestNeighbors(k=k, weighting=w) for k in (1, 9) for w in ("uniform", "triangular")),
    bf.Bins(count=6),
    bf.Bins(count=3, spacing="even"),
    bf.Bins(cuts=[2.5, 7]),
    bf.Polynomial(degree=0),
    bf.Polynomial(degree=6),
    bf.RegressionSpline(knots=3),
    bf.RegressionSpline(knots=[2, 5.5], natural=True),
    bf.RegressionSpline(df=7, natural=True, spacing="even"),
    bf.Kriging(lam=0.2, length=2),
    bf.Twice(bf.Spline(df=5)),
    bf.Twice(bf.Kernel(), df=8),
    bf.Twice(bf.RunningLine(span=0.4)),
    bf.Custom(laplace, parameter=0.7),
]
SURFACES = [
    *(bf.Loess(span=0.6, degree=degree) for degree in (0, 1, 2)),
    *(bf.Loess(span=0.5, standardize=rule) for rule in ("trimmed", "mad", "mahalanobis", None)),
    bf.Kernel(bandwidth=0.7, degree=1),
    bf.Kernel(bandwidth=0.5, kernel="epanechnikov"),
    bf.Kernel(span=0.3, kernel="butler", degree=2),
    bf.NearestNeighbors(k=7),
    bf.NearestNeighbors(k=12, weighting="triangular", standardize=None),
    bf.ThinPlate(df=12),
    bf.ThinPlate(lam=0.1, knots=20),
    *(bf.Kriging(df=9, covariance=name) for name in ("matern32", "exponential", "gaussian")),
    bf.Kriging(lam=0.3, trend=None),
    bf.Kriging(lam=0.3, trend="linear", knots=15),
    bf.Twice(bf.Loess(span=0.7)),
    bf.Custom(laplace, parameter=2),
]
AT = np.array([-3, 0, 0.31, 2.5, 4.07, 7.777, 9.99, 10, 14])
CASES = [(s, 1) for s in CURVES] + [(s, dims) for s in SURFACES for dims in (2, 3)]


@pytest.mark.filterwarnings("ignore:The negative weights")
@pytest.mark.parametrize(("n", "step"), [(50, 0.5), (200, 0.03125)], ids=["tied", "several-blocks"])
@pytest.mark.parametrize(("smoother", "dims"), CASES, ids=repr)
def test_fit_and_inference(smoother, dims, n, step, rng):
    x = np.round(rng.uniform(0, 10, n) / step) * step
    y, w, at = np.sin(x) + rng.normal(0, 0.3, n), rng.uniform(0.2, 3, n), AT
    if dims > 1:
        x = np.column_stack([x, np.round(x[:, None] / 4 + rng.normal(size=(n, dims - 1)))])
        at = np.column_stack([AT, rng.normal(1, 2, (len(AT), dims - 1))])
    fit = bf.smooth(x, y, smoother, weights=w)
    hat, rows = smoother_rows(fit.smoother, x, w), smoother_rows(fit.smoother, x, w, at)
    residuals, df = y - hat @ y, np.trace(hat)
    df_var = w @ (hat**2 @ (1 / w))
    rss, df_err = w @ residuals**2, n - 2 * df + df_var
    close = {"rtol": 1e-7, "atol": 1e-8}

    assert_allclose(fit.fitted, hat @ y, **close)
    assert_allclose(fit.leverage, np.diag(hat), **close)
    assert_allclose(fit.predict(at), rows @ y, **close)
    assert_allclose([fit.df, fit.df_var, fit.df_err, fit.rss], [df, df_var, df_err, rss], **close)
    assert_allclose(fit.residuals_of("pearson"), np.sqrt(w) * residuals, **close)
    assert_allclose(fit.hat_matrix(), hat, **close)
    assert_allclose(fit.equivalent_kernel(at), rows, **close)
    balanced = np.sqrt(w)[:, None] * hat / np.sqrt(w)
    assert_allclose(fit.singular_values(), np.linalg.svdvals(balanced), **close)
    assert fit.eigenvalues().sum() == pytest.approx(df)
    operator = fit._operator
    assert_allclose(operator.apply(w), hat @ w, **close)
    assert_allclose(operator.apply_transposed(y), y @ hat, **close)
    assert_allclose(operator.variance(at, "frequentist"), rows**2 @ (1 / w), **close)
    at_data = None if "order" in repr(smoother) else x  # Tied rows then differ in their fits.
    assert_allclose(operator.variance(at_data, "bayes"), np.diag(hat) / w, rtol=1e-6, atol=1e-8)
    if dims == 1:
        waves = np.exp(-1j * np.outer(x - at[4], [0, 0.7]))
        assert_allclose(fit.transfer_function([0, 0.7], at[4]), rows[4] @ waves, **close)
    if np.diag(hat).max() > 1 - 1e-5:  # Some row decides its own fit.
        assert isinstance(smoother, bf.Loess | bf.Kernel) or np.isnan(fit.cv)
        return
    sigma2 = rss / df_err
    assert_allclose(fit.gcv, rss / w.sum() / (1 - df / n) ** 2, **close)
    assert_allclose(fit.cv, w @ (residuals / (1 - np.diag(hat))) ** 2 / w.sum(), **close)
    assert_allclose(fit.se(method="frequentist"), np.sqrt(sigma2 * hat**2 @ (1 / w)), **close)
    reach = stats.t.ppf(0.95, fit.df_err) * np.sqrt(fit.se(at) ** 2 + sigma2 / 2)
    found = fit.interval(at, 0.9, "prediction", weights=2)
    assert_allclose(found, [rows @ y - reach, rows @ y + reach], **close)
    contrast, row = fit.contrast(at[2:5], [1, -2, 1]), np.array([1, -2, 1]) @ rows[2:5]
    expected = [row @ y, np.sqrt(sigma2 * row**2 @ (1 / w))]
    assert_allclose([contrast["estimate"][0], contrast["se"][0]], expected, **close)
