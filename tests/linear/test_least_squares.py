import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import backfit as bf
from reference.linear import coefficient_map, design, ridge_penalty, sample

COLUMNS = range(4)


def test_longley():
    """Longley (1967), against the values that NIST certifies."""
    table = np.loadtxt(
        """60323 83.0 234289 2356 1590 107608 1947
        61122 88.5 259426 2325 1456 108632 1948
        60171 88.2 258054 3682 1616 109773 1949
        61187 89.5 284599 3351 1650 110929 1950
        63221 96.2 328975 2099 3099 112075 1951
        63639 98.1 346999 1932 3594 113270 1952
        64989 99.0 365385 1870 3547 115094 1953
        63761 100.0 363112 3578 3350 116219 1954
        66019 101.2 397469 2904 3048 117388 1955
        67857 104.6 419180 2822 2857 118734 1956
        68169 108.4 442769 2936 2798 120445 1957
        66513 110.8 444546 4681 2637 121950 1958
        68655 112.6 482704 3813 2552 123366 1959
        69564 114.2 502601 3931 2514 125368 1960
        69331 115.7 518173 4806 2572 127852 1961
        70551 116.9 554894 4007 2827 130081 1962""".splitlines()
    )
    fit = bf.lm(range(6), table[:, 1:], table[:, 0])
    coef = [
        -3482258.63459582,
        15.0618722713733,
        -0.0358191792925910,
        -2.02022980381683,
        -1.03322686717359,
        -0.0511041056535807,
        1829.15146461355,
    ]
    se = [
        890420.383607373,
        84.9149257747669,
        0.0334910077722432,
        0.488399681651699,
        0.214274163161675,
        0.226073200069370,
        455.478499142212,
    ]
    assert_allclose([fit.coef, fit.coef_se], [coef, se], rtol=1e-11)


@pytest.mark.parametrize("gap", [1e-1, 2e-2, 1e-3, 1e-6])
def test_nearly_collinear_columns_keep_their_digits(rng, gap):
    x = rng.normal(size=(30, 1)) + gap * rng.normal(size=(30, 3))
    y = x.sum(axis=1) + gap * rng.normal(size=30)
    with mpmath.workdps(50):
        exact = mpmath.qr_solve(mpmath.matrix(design(x)), mpmath.matrix(y))[0]
    assert_allclose(
        bf.lm(range(3), x, y).coef, np.array(exact, float).ravel(), atol=1e-11 + 1e-15 / gap, rtol=0
    )


@pytest.mark.parametrize("cov", ["classical", "hc0", "hc1", "hc2", "hc3"])
def test_covariances(rng, cov):
    x, y, w = sample(rng)
    fit, full = bf.lm(COLUMNS, x, y, weights=w, cov=cov), design(x)
    to_coef = coefficient_map(full, w)
    errors, slack = y - full @ to_coef @ y, 1 - np.diag(full @ to_coef)
    divisor = {"hc1": 35 / 40, "hc2": slack, "hc3": slack**2}.get(cov, 1)
    noise = (w @ errors**2) / 35 / w if cov == "classical" else errors**2 / divisor
    expected = to_coef * noise @ to_coef.T
    assert_allclose(fit.coef, to_coef @ y)
    assert_allclose(fit.cov, expected)
    assert_allclose(
        fit.se(x[5:9] * 2) ** 2, np.diag(design(x[5:9] * 2) @ expected @ design(x[5:9] * 2).T)
    )
    assert fit.f_statistic == pytest.approx(
        fit.coef[1:] @ np.linalg.solve(expected[1:, 1:], fit.coef[1:]) / 4
    )


def test_intervals_and_inflation(rng):
    x, y, w = sample(rng)
    fit = bf.lm(COLUMNS, x, y, weights=w)
    spread = np.cov(x.T, aweights=w)
    assert_allclose(fit.vif, np.diag(np.linalg.inv(spread)) * np.diag(spread))
    reach = stats.t.ppf(0.95, 35) * np.sqrt(fit.se() ** 2 + fit.sigma2 / w)
    assert_allclose(
        fit.interval(level=0.9, kind="prediction"), [fit.fitted - reach, fit.fitted + reach]
    )
    multiplier = (fit.interval(kind="simultaneous")[1] - fit.fitted) / fit.se()
    assert stats.t.ppf(0.975, 35) < multiplier[0] < np.sqrt(5 * stats.f.ppf(0.95, 5, 35))
    many = rng.normal(size=(2001, 4))
    multiplier = (fit.interval(many, kind="simultaneous")[1] - fit.predict(many)) / fit.se(many)
    assert_allclose(multiplier, np.sqrt(5 * stats.f.ppf(0.95, 5, 35)))


def test_tests_of_the_variance(rng):
    x, y, _ = sample(rng)
    fit, labels = bf.lm(COLUMNS, x, y), rng.choice(list("abc"), 40)
    errors = fit.residuals
    for by, codes in ((labels, labels), ("x1", x[:, 1] > np.median(x[:, 1]))):
        expected = stats.levene(*(errors[codes == code] for code in set(codes)), center="median")
        assert fit.brown_forsythe(by)["p_value"] == pytest.approx(expected.pvalue)
    for on, columns in (
        (None, x),
        (["x0", "x2"], x[:, ::2]),
        ("fitted", fit.fitted),
        (list(y), y),
        ([y, "x1"], np.c_[y, x[:, 1]]),
    ):
        squares = bf.lm("y ~ .", dict(enumerate(np.c_[columns].T)) | {"y": errors**2})
        assert fit.breusch_pagan(on, studentize=True)["statistic"] == pytest.approx(40 * squares.r2)


@pytest.mark.parametrize(
    "model", ["y ~ g * x + offset(o)", "y ~ g + ns(x, 3) - 1", "y ~ x - 1", "y ~ 1", "y ~ C(k) + x"]
)
def test_agrees_with_gam(rng, model):
    data = dict(zip("xoy", rng.normal(size=(3, 90)), strict=True)) | {
        "g": rng.choice(list("abc"), 90),
        "k": np.arange(90) % 20,
    }
    w = rng.uniform(0.5, 2, 90)
    fit, other = (function(model, data, weights=w) for function in (bf.lm, bf.gam))
    assert fit.coef_names == other.coef_names
    for name in ("coef", "cov", "fitted", "leverage", "aic", "press", "r2"):
        assert_allclose(getattr(fit, name), getattr(other, name), atol=1e-10, err_msg=name)
    assert_allclose(bf.anova(fit)["p_value"], bf.anova(other)["p_value"])


@pytest.mark.parametrize("lam", [0, 0.03, [0.1, 0, 2, 0.5]])
def test_ridge(rng, lam):
    x, y, w = sample(rng)
    fit, penalty, full = (
        bf.ridge(COLUMNS, x, y, weights=w, lam=lam),
        ridge_penalty(x, w, np.array(lam)),
        design(x),
    )
    to_coef = coefficient_map(full, w, penalty)
    assert_allclose(fit.coef, to_coef @ y)
    assert_allclose(fit.leverage, np.diag(full @ to_coef))
    assert_allclose(fit.cov, fit.sigma2 * to_coef / w @ to_coef.T)
    assert_allclose(fit.se(x) ** 2, fit.sigma2 * fit.leverage / w)
    trace = fit.trace([1 if np.ndim(lam) else lam])
    assert_allclose(
        [trace[name][0] for name in ("df", "r2", "gcv", "cv")], [fit.df, fit.r2, fit.gcv, fit.cv]
    )


def test_ridge_with_more_columns_than_rows(rng):
    x, y, w = sample(rng, 12, 20)
    x = x / x.std(axis=0)
    fit = bf.ridge(range(20), x, y, weights=w, lam=0.1)
    assert_allclose(fit.coef, coefficient_map(design(x), w, ridge_penalty(x, w, 0.1)) @ y)


@pytest.mark.parametrize("size", [4, 5])
def test_any_penalty(rng, size):
    x, y, w = sample(rng)
    root = np.diff(np.eye(size), axis=0)
    penalty = np.pad(root.T @ root, (5 - size, 0))
    fit, confined = (
        bf.penalized(COLUMNS, x, y, weights=w, penalty=root.T @ root, lam=lam)
        for lam in (30, np.inf)
    )
    assert_allclose(fit.coef, coefficient_map(design(x), w, 30 * penalty) @ y)
    assert_allclose(fit.fitted, design(x) @ fit.coef)
    assert_allclose(penalty @ confined.coef, 0, atol=1e-10)


@pytest.mark.parametrize("select", ["gcv", "cv"])
def test_selection(rng, select):
    x, y, _ = sample(rng)
    grid = [getattr(bf.ridge(COLUMNS, x, y, lam=lam), select) for lam in np.geomspace(1e-4, 30, 60)]
    assert getattr(bf.ridge(COLUMNS, x, y, select=select), select) <= min(grid) * (1 + 1e-7)
    each = [getattr(bf.pcr(COLUMNS, x, y, components=k), select) for k in range(5)]
    assert bf.pcr(COLUMNS, x, y, select=select).components == np.argmin(each)


def test_principal_components(rng):
    x, y, w = sample(rng)
    z = (x - np.average(x, axis=0, weights=w)) / np.sqrt(np.diag(np.cov(x.T, aweights=w)))
    scores = z @ np.linalg.eigh(z.T * w @ z)[1][:, 2:]
    fit, plain = bf.pcr(COLUMNS, x, y, weights=w, components=2), bf.lm([0, 1], scores, y, weights=w)
    assert_allclose([fit.fitted, fit.se(x)], [plain.fitted, plain.se()])


def test_known_variances(rng):
    x, y, w = sample(rng)
    plain = bf.lm(COLUMNS, x, y, weights=w)
    for known in ({"sd": w**-0.5}, {"variance": 1 / w}):
        fit = bf.wls(COLUMNS, x, y, **known)
        assert_allclose(fit.cov, plain.cov / plain.sigma2)
        assert_allclose(fit.coef_interval()[1], plain.coef + stats.norm.ppf(0.975) * fit.coef_se)


def test_replicate_groups(rng):
    x = np.repeat(np.arange(1.0, 7), 8)
    data = {"x": x, "y": x + x * rng.normal(size=48)}
    variances = data["y"].reshape(6, 8).var(axis=1, ddof=1)
    assert_allclose(bf.wls("y ~ x", data, groups="x").weights, np.repeat(1 / variances, 8))
    line = np.polyfit(x[::8], variances**0.5, 1)
    assert_allclose(bf.wls("y ~ x", data, groups="x", sd="x").weights, np.polyval(line, x) ** -2)


def test_weights_at_convergence(rng):
    x = rng.uniform(1, 5, 80)
    fit = bf.wls(
        "y ~ x", {"x": x, "y": 4 * x + x * rng.normal(size=80)}, sd="fitted", iterations=None
    )
    sd = np.poly1d(np.polyfit(fit.fitted, np.abs(fit.residuals), 1))
    assert_allclose(fit.weights, sd(fit.fitted) ** -2, rtol=1e-6)
    new = {"x": [2, 4]}
    expected = fit.interval(new, kind="prediction", weights=sd(fit.predict(new)) ** -2)
    assert_allclose(fit.interval(new, kind="prediction"), expected, rtol=1e-6)


def test_a_spread_that_is_not_positive():
    x = np.arange(20.0)
    data = {"x": x, "y": (-1) ** x * (x > 15)}
    with pytest.raises(ValueError, match="not positive in row 0"):
        bf.wls("y ~ x", data, variance="x")
    with pytest.warns(bf.FitWarning, match="floor"):
        assert np.isfinite(bf.wls("y ~ x", data, variance="x", floor=0.1).weights).all()


@pytest.mark.parametrize(
    ("function", "settings", "message"),
    [
        (bf.lm, {"cov": "hc4"}, "cov"),
        (bf.ridge, {"lam": -1}, "lam"),
        (bf.ridge, {"lam": [1, 2]}, "one for each"),
        (bf.ridge, {"lam": 1, "select": "cv"}, "not both"),
        (bf.penalized, {"penalty": [1, -1, 1, 1]}, "semidefinite"),
        (bf.penalized, {"penalty": np.eye(2)}, "shape"),
        (bf.pcr, {"components": 5}, "only 4"),
        (bf.wls, {}, "needs sd"),
        (bf.wls, {"sd": np.arange(40)}, "row 0"),
        (bf.wls, {"groups": np.arange(40)}, "alone"),
        (bf.robust, {"method": "lar", "cut": 2}, "cut is for"),
        (bf.best_subsets, {"force": "x9"}, "not a term"),
        (bf.min_mse, {"ridge": True, "predictors": "random"}, "no ridge"),
    ],
)
def test_bad_settings(rng, function, settings, message):
    with pytest.raises(ValueError, match=message):
        function(COLUMNS, *sample(rng)[:2], **settings)


@pytest.mark.parametrize("model", ["s(x1)", [bf.lo("x1")]])
def test_smooth_terms_are_refused(model):
    with pytest.raises(ValueError, match="Use gam"):
        bf.lm(model, bf.datasets.hald(), "y")


def test_plots_and_reports(rng):
    x, y, _ = sample(rng)
    fit = bf.ridge(COLUMNS, x, y)
    for show in ("coef", "vif"):
        assert len(fit.plot_trace(show).lines) >= 4
    assert len(fit.plot_residuals().axes) == 4
    assert "chosen by GCV" in str(fit.summary())
    table = fit.influence()
    assert {int(t.get_text()) for t in table.plot().texts} == set(np.flatnonzero(table["flagged"]))
