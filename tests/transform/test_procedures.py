import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.interpolate import BSpline

import backfit as bf
from reference import transform as dense

FIXED = (bf.s("a", df=3), "b")


def sample(n, seed=0, noise=0.3):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, n))
    z = np.sin(2 * a) + b + noise * rng.normal(size=n)
    return {"a": a, "b": b, "y": np.exp(z)}, (z - z.mean()) / z.std()


@functools.cache
def small():
    data = sample(40)[0]
    return data, dense.model_matrix(FIXED, data)


@pytest.mark.parametrize(
    "smoother", [bf.Spline(df=5), bf.Loess(span=0.5), bf.Bins(count=6), bf.Polynomial(degree=4)]
)
def test_ace_finds_the_eigenvectors(smoother):
    data, hat = small()
    values, vectors = dense.ace(data["y"], hat, smoother)
    fit = bf.ace(FIXED, data, "y", smoother=smoother, solutions=2)
    assert_allclose(fit.eigenvalues, values[:3], atol=1e-5)
    for one, vector in zip(fit.solutions, vectors, strict=False):
        assert_allclose(one.transformed, vector * np.sign(vector @ one.transformed), atol=1e-5)
        assert_allclose(one.transform(data["y"]), one.transformed, atol=1e-10)
        assert_allclose(one.linear_predictor, hat @ one.transformed, atol=1e-7)


def test_avas_follows_the_algorithm():
    data, hat = small()
    fit = bf.avas(FIXED, data, "y", iterations=3)
    assert_allclose(fit.transformed, dense.avas(data["y"], hat, 3), atol=1e-5)
    with pytest.warns(bf.ConvergenceWarning):
        assert not bf.avas(FIXED, data, "y", max_iterations=2).converged


def test_the_profile_is_the_penalized_likelihood():
    data, hat = small()
    fit, profile = bf.boxcox(FIXED, data, "y"), functools.partial(dense.box_cox, data["y"], hat)
    best = optimize.minimize_scalar(lambda p: -profile(p), (-0.5, 0.4))
    assert_allclose([fit.power, fit.log_likelihood], [best.x, -best.fun], atol=1e-5)
    drops = [-best.fun - profile(end) for end in fit.power_interval(0.9)]
    assert_allclose(drops, stats.chi2.ppf(0.9, 1) / 2, atol=1e-4)


def test_box_cox_without_terms_is_scipys():
    data = sample(100)[0]
    assert bf.boxcox("y ~ 1", data).power == pytest.approx(stats.boxcox(data["y"])[1], abs=1e-5)


def test_the_spline_is_best_where_its_constraints_bind(rng):
    x = rng.normal(size=80)
    y = x + 0.4 * rng.normal(size=80)
    y += 6 * (y > 0)
    knots = np.array([0.0, 1.5, 3, 4.5, 6])
    fit = bf.boxcox("y ~ x", {"x": x, "y": y}, kind="spline", knots=knots)
    padded = np.pad([y.min(), *knots, y.max()], 3, "edge")

    def loss(rises):
        curve = BSpline(padded, np.append(0, np.cumsum(rises)), 3)
        rss = np.polyfit(x, curve(y), 1, full=True)[1][0]
        return 40 * (1 + np.log(2 * np.pi * rss / 80)) - np.log(curve(y, 1)).sum()

    best = optimize.minimize(loss, np.ones(8), bounds=[(1e-9, None)] * 8, tol=1e-12)
    assert best.x.min() < 1e-8
    assert fit.monotone and fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        bf.ace,
        functools.partial(bf.ace, smoother=bf.Spline(df=7)),
        functools.partial(bf.ace, smoother=bf.Kernel(bandwidth=0.3)),
        functools.partial(bf.avas, iterations=5),
        bf.boxcox,
        functools.partial(bf.boxcox, kind="spline"),
    ],
)
def test_a_large_fit_is_near_the_exact_one(method):
    n = 5001 if getattr(method, "func", None) is bf.avas else 520
    data, model = sample(n)[0], "y ~ s(a, df=5) + b"
    fit, exact = method(model, data), method(model, data, exact=True)
    assert "reduced basis" in fit.approximation
    assert np.std(fit.transformed - exact.transformed) < 0.05 * 0.3 * np.sqrt(5 / n)


@pytest.mark.parametrize("term", ["lo(a, span=0.4)", "s(a, df=4, monotone='increasing')"])
@pytest.mark.parametrize(
    "method", [bf.ace, bf.avas, bf.boxcox, functools.partial(bf.boxcox, kind="spline")]
)
def test_the_logarithm_is_recovered(method, term):
    data, truth = sample(200)
    fit = method(f"y ~ {term} + b", data)
    assert fit.converged and np.corrcoef(fit.transformed, truth)[0, 1] > 0.99


@pytest.mark.parametrize(
    "smoother",
    [bf.SuperSmoother(), bf.RunningMedian(span=0.2), bf.Spline(), bf.Spline(robust=True)],
)
def test_any_smoother_for_the_response(smoother):
    data, truth = sample(150)
    fit = bf.ace(FIXED, data, "y", smoother=smoother)
    assert fit.converged and np.corrcoef(fit.transformed, truth)[0, 1] > 0.98
    assert 0 < fit.eigenvalues[1] < 0.5 < fit.eigenvalues[0]


def test_automatic_smoothing_finds_a_symmetric_solution(rng):
    x = rng.uniform(-1, 1, 300)
    data = {"x": x, "y": rng.choice([-1, 1], 300) * (x**2 + 0.1 * rng.normal(size=300))}
    fit = bf.ace("y ~ s(x)", data)
    assert fit.r2 > 0.8 and not fit.monotone
    assert_allclose(fit.fitted, fit.predict(method="smooth"))
    with pytest.raises(ValueError, match="not monotone"):
        fit.interval()


@pytest.mark.parametrize("smoother", [None, bf.Spline(df=6)])
def test_monotone_ace(rng, smoother):
    y = rng.uniform(-1, 2, 200)
    data = {"x": y**2 + 0.3 * rng.normal(size=200), "y": y}
    free, fit = (bf.ace("y ~ x", data, smoother=smoother, monotone=m) for m in (False, True))
    assert fit.monotone and not free.monotone
    assert np.diff(fit.transform(np.linspace(-2, 3, 999))).min() > -1e-9
    # With one line, the isotonic regression of x on y is the best of all.
    best = optimize.isotonic_regression(data["x"][np.argsort(y)]).x.var() / data["x"].var()
    assert best - 0.03 < fit.r2 <= best
    assert_allclose(fit.transform(fit.inverse(fit.transformed)), fit.transformed, atol=1e-7)


def test_ordered_levels_are_pooled():
    data = {"y": list("aabbcc"), "x": [0, 1, 5, 6, 3, 4]}
    with pytest.warns(bf.FitWarning, match="means little"):
        bf.ace("y ~ poly(x, 2)", data)
    scores = bf.ace("y ~ x", data, monotone=True).scores
    assert_allclose(list(scores.values()), np.array([-2, 1, 1]) / np.sqrt(2), atol=1e-8)


def test_close_eigenvalues_are_reported():
    group = np.arange(90) % 3
    data = {"y": list(np.array(list("abc"))[group])}
    data["g"] = np.where(np.arange(90) < 9, (group + 1) % 3, group)
    with pytest.warns(bf.FitWarning, match="second eigenvalue"):
        fit = bf.ace("y ~ C(g)", data)
    assert "second eigenvalue" in repr(fit.summary())


@pytest.mark.parametrize("n", [60, 800])
@pytest.mark.parametrize("method", [bf.avas, functools.partial(bf.boxcox, kind="spline")])
def test_smearing_is_the_mean_over_the_residuals(method, n):
    fit, new = method(FIXED, sample(n)[0], "y"), {"a": [0, 0.5, 1, 0], "b": [0, -0.7, 1, 9]}
    means = [fit.inverse(m + fit.model.residuals).mean() for m in fit.predict(new, scale="link")]
    assert_allclose(fit.predict(new), means, rtol=2e-4 if n > 500 else 1e-10)
    assert fit.predict({"a": [0.5], "b": [-0.7]})[0] == fit.predict(new)[1]


@pytest.mark.parametrize("method", [bf.ace, bf.avas, bf.boxcox])
def test_predictions_on_the_scale_of_y(method):
    fit, new = method("y ~ s(a) + b", sample(1500, noise=0.5)[0]), sample(2000, 1, 0.5)[0]
    low, high = fit.interval(new, 0.9, "prediction")
    assert np.mean((low < new["y"]) & (new["y"] < high)) == pytest.approx(0.9, abs=0.025)
    median = np.exp(np.sin(2 * new["a"]) + new["b"])
    for way, factor in {"inverse": 1, "smearing": np.exp(0.125), "smooth": np.exp(0.125)}.items():
        assert np.median(fit.predict(new, method=way) / median) == pytest.approx(factor, abs=0.05)
