import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import backfit as bf

# The inverse of each link, and a linear predictor inside its domain.
LINKS = {
    "identity": (lambda e: e, 0.5),
    "log": (np.exp, -0.8),
    "logit": (special.expit, 0),
    "probit": (special.ndtr, 0),
    "cloglog": (lambda e: 1 - np.exp(-np.exp(e)), -0.4),
    "cauchit": (stats.cauchy.cdf, 0),
    "inverse": (lambda e: 1 / e, 2),
    "inverse_squared": (lambda e: e**-0.5, 4),
    "sqrt": (np.square, 0.7),
}
VARIANCES = {
    "gaussian": lambda m: 1 + 0 * m,
    "binomial": lambda m: m * (1 - m),
    "poisson": lambda m: m,
    "gamma": lambda m: m**2,
    "inverse_gaussian": lambda m: m**3,
}


@pytest.fixture
def data(rng):
    x = rng.uniform(size=200)
    trials = rng.integers(20, 40, 200)
    return {"x": x, "y": rng.binomial(trials, 0.35 + 0.3 * x) / trials, "w": trials, "o": x**2 / 20}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", VARIANCES)
def test_score_equations_hold(data, family, link):
    fit = bf.gam("y ~ x + offset(o)", data, family=family, link=link, weights="w")
    inverse, design = LINKS[link][0], np.vander(data["x"], 2, increasing=True)
    eta = design @ fit.coef + data["o"]
    mean, slope = inverse(eta), (inverse(eta + 1e-6) - inverse(eta - 1e-6)) / 2e-6
    precision = data["w"] / VARIANCES[family](mean)
    assert fit.converged
    assert_allclose(fit.fitted, mean)
    assert_allclose(design.T @ (precision * slope * (data["y"] - mean)), 0, atol=1e-5)
    pearson = precision @ (data["y"] - mean) ** 2 / 198
    assert fit.dispersion == pytest.approx(1 if family in ("binomial", "poisson") else pearson)
    assert_allclose(
        fit.cov, fit.dispersion * np.linalg.inv(design.T * precision * slope**2 @ design), rtol=1e-6
    )
    assert_allclose(fit.se(), fit.se(scale="link") * np.abs(slope), rtol=1e-6)
    lower, upper = fit.interval()
    assert_allclose(np.sort(inverse(np.array(fit.interval(scale="link"))), axis=0), [lower, upper])
    assert np.sum(fit.residuals_of("deviance") ** 2) == pytest.approx(fit.deviance)


@pytest.mark.parametrize("family", VARIANCES)
def test_aic_is_from_the_density(data, family):
    y, w = data["y"], data["w"]
    if family == "poisson":
        y, w = np.round(y * w), np.ones(200)
    fit = bf.gam("y ~ s(x, 3)", data | {"y": y}, family=family, weights=w)
    mean, scale = fit.fitted, fit.deviance / 200 / w
    density = {
        "gaussian": lambda: stats.norm.logpdf(y, mean, np.sqrt(scale)),
        "binomial": lambda: stats.binom.logpmf(np.round(y * w), w, mean),
        "poisson": lambda: stats.poisson.logpmf(y, mean),
        "gamma": lambda: stats.gamma.logpdf(y, 1 / scale, scale=mean * scale),
        "inverse_gaussian": lambda: stats.invgauss.logpdf(y, mean * scale, scale=1 / scale),
    }[family]()
    assert fit.aic == pytest.approx(
        -2 * density.sum() + 2 * (fit.df + (family not in ("binomial", "poisson")))
    )


@pytest.mark.parametrize("family", VARIANCES)
def test_own_variance_and_link_match_the_built_in_ones(data, family):
    link = bf.Link(
        link=special.logit, inverse=special.expit, derivative=lambda m: 1 / (m * (1 - m))
    )
    data["y"][:2] = (0, 1) if family in ("binomial", "poisson") else (0.01, 0.99)
    own = bf.gam("y ~ s(x, 3)", data, family=bf.Family(variance=VARIANCES[family], link=link))
    built_in = bf.gam("y ~ s(x, 3)", data, family=family, link="logit")
    assert_allclose(own.fitted, built_in.fitted, rtol=1e-8)
    assert own.deviance == pytest.approx(built_in.deviance, rel=1e-8)
    assert np.isnan(own.aic)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_quasi_families_estimate_the_dispersion(data, family):
    plain, quasi = (bf.gam("y ~ s(x, 3)", data, family=f) for f in (family, f"quasi{family}"))
    assert_allclose(quasi.fitted, plain.fitted)
    assert quasi.dispersion == pytest.approx(
        np.sum(plain.residuals_of("pearson") ** 2) / plain.df_err
    )
    assert_allclose(quasi.se(), plain.se() * np.sqrt(quasi.dispersion))


def test_a_link_with_the_wrong_derivative_is_refused(data):
    link = bf.Link(link=np.log, inverse=np.exp, derivative=np.exp)
    with pytest.raises(ValueError, match="d eta / d mean"):
        bf.gam("y ~ x", data, family="poisson", link=link)


def test_an_error_in_a_users_function_comes_through(data):
    def variance(mean):
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        bf.gam("y ~ s(x, 3)", data, family=bf.Family(variance=variance))


@pytest.mark.parametrize(("family", "value"), [("binomial", 2), ("poisson", -1), ("gamma", 0)])
def test_response_outside_the_family(data, family, value):
    data["y"][17] = value
    with pytest.raises(ValueError, match=r"'y'.*row 17"):
        bf.gam("y ~ x", data, family=family)


def test_cv_refits_without_each_row():
    data = bf.datasets.kyphosis()
    formula = "kyphosis ~ s(age, lam=20000) + start"
    fits = [bf.gam(formula, data, family="binomial", weights=1 - e) for e in np.eye(81)]
    mean = np.array([fit.fitted[i] for i, fit in enumerate(fits)])
    deviance = -2 * stats.bernoulli.logpmf(data["kyphosis"], mean)
    assert bf.gam(formula, data, family="binomial").cv == pytest.approx(deviance.mean())


def test_a_row_of_no_trials_or_no_exposure_may_be_undefined(data):
    data["w"][0], data["y"][0], data["o"][1], data["w"][1] = 0, np.nan, 0, 0
    formula, rest = "y ~ x + offset(log(o))", {name: values[2:] for name, values in data.items()}
    fit, dropped = (bf.gam(formula, d, family="binomial", weights="w") for d in (data, rest))
    assert_allclose(
        fit.fitted,
        [dropped.predict({k: v[:1] for k, v in data.items()})[0], np.nan, *dropped.fitted],
    )


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_an_impossible_mean_warns(data, family):
    with pytest.warns(bf.FitWarning, match="row 1 is no possible"):
        bf.gam("y ~ x", data, family=family).predict({"x": [0.5, 100]})


def test_null_deviance_keeps_the_offset(data):
    fit, null = (bf.gam(f"y ~ {terms} + offset(o)", data, family="poisson") for terms in ("x", "1"))
    assert fit.null_deviance == pytest.approx(null.deviance)
    assert fit.r2 == pytest.approx(1 - fit.deviance / null.deviance)


def test_separation_names_the_level():
    data = {"g": ["a", "b"] * 10 + ["rare"], "y": [0, 0, 1, 1] * 5 + [0]}
    for family in ("binomial", "poisson"):
        with pytest.warns(bf.SeparationWarning, match=r"1 row runs .* \(all of g\[rare\]\)"):
            bf.gam("y ~ g", data, family=family)


@pytest.mark.parametrize("shrink", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_fit_never_ends_above_a_point_that_it_passed(seed, shrink):
    """Levels with no event, beside a curve whose predictor all but repeats the factor."""
    rng = np.random.default_rng(seed)
    grade = np.minimum(rng.geometric(0.09, 6000), 35)
    rate = 5 + 0.7 * grade + 0.3 * rng.integers(0, 2, 6000) * (grade % 3 == 0)
    y = (rng.uniform(size=6000) < 0.002 * grade + 0.01) & (grade > 2) & (grade != 34)
    data = {"y": y, "grade": grade.astype(str), "rate": rate}
    with pytest.warns(bf.SeparationWarning, match=r"grade\[1\]"):
        fit = bf.gam("y ~ grade + s(rate)", data, family="binomial", shrink=shrink)
    with pytest.warns(bf.SeparationWarning):
        levels_alone = bf.gam("y ~ grade", data, family="binomial")
    assert fit.deviance <= levels_alone.deviance + 0.01 < fit.null_deviance
