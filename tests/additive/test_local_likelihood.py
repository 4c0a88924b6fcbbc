import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import backfit as bf
from reference.local import kernel_weights, polynomial_design, standardized

FAMILIES = [
    ({"family": "binomial"}, lambda rng, eta: rng.binomial(4, special.expit(eta)) / 4),
    (
        {"family": "binomial", "link": "cloglog"},
        lambda rng, eta: rng.binomial(4, special.expit(eta)) / 4,
    ),
    ({"family": "poisson"}, lambda rng, eta: rng.poisson(np.exp(eta + 1))),
    ({"family": "gamma"}, lambda rng, eta: rng.gamma(5, np.exp(eta / 2))),
    ({"family": bf.NegativeBinomial(shape=3)}, lambda rng, eta: rng.poisson(np.exp(eta + 1))),
    (
        {"link": bf.Link(link=np.log, inverse=np.exp, derivative=np.reciprocal)},
        lambda rng, eta: rng.normal(np.exp(eta + 1), 0.3),
    ),
]


@pytest.mark.parametrize(("settings", "draw"), FAMILIES)
@pytest.mark.parametrize(
    ("smoother", "dims"),
    [(bf.Loess(span=0.6), 1), (bf.Kernel(bandwidth=1.5, degree=2), 1), (bf.Loess(span=0.8), 2)],
)
def test_each_window_is_a_glm(settings, draw, smoother, dims, rng):
    x, w = rng.uniform(0, 6, (100, dims)).squeeze(), rng.uniform(0.5, 2, 100)
    y, at = draw(rng, np.sin(x if dims == 1 else x[:, 0])), x[:4] * 0.9 + 0.2
    fit = bf.local_likelihood(x, y, smoother, weights=w, **settings)
    z, points = standardized(x, at, "sd")
    expected = []
    for point in points:
        k, degree = kernel_weights(smoother, z, w, point)
        design = polynomial_design(z - point, degree)[:, 1:]
        expected.append(
            bf.gam(list(range(design.shape[1])), design, y, weights=k, **settings).coef[0]
        )
    assert_allclose(fit.predict(at, scale="link"), expected, atol=1e-6)
    assert_allclose(fit.predict(x), fit.fitted)
    assert fit.deviance == pytest.approx(np.sum(fit.residuals_of("deviance") ** 2))
    lower, upper = fit.interval(at)
    assert ((lower < fit.predict(at)) & (fit.predict(at) < upper)).all()
    assert (fit.interval(at, kind="simultaneous")[1] > upper).all()
    assert "Deviance" in str(fit.summary())
    fit.plot()


def test_the_gaussian_case_is_loess(rng):
    x = rng.uniform(0, 6, 80)
    y = np.sin(x) + rng.normal(0, 0.3, 80)
    local, plain = bf.local_likelihood(x, y), bf.smooth(x, y, bf.Loess())
    assert local.smoother == plain.smoother
    assert_allclose([local.fitted, local.se()], [plain.fitted, plain.se()])
    assert_allclose([local.cv, local.aic, local.r2], [plain.cv, plain.aic, plain.r2])


def test_the_span_minimizes_aic_and_the_errors_are_right(rng):
    x = np.linspace(0, 6, 300)
    ys = rng.poisson(np.exp(1 + np.sin(x)), (60, 300))
    fit = bf.local_likelihood(x, ys[0], family="poisson")
    others = [
        bf.local_likelihood(x, ys[0], bf.Loess(span=s), family="poisson")
        for s in (0.1, 0.2, 0.4, 0.8)
    ]
    assert fit.aic <= min(other.aic for other in others)
    spread = np.std(
        [bf.local_likelihood(x, y, fit.smoother, family="poisson").fitted for y in ys], axis=0
    )
    assert fit.se().mean() == pytest.approx(spread.mean(), rel=0.1)


def test_a_pure_window_warns(rng):
    x = np.linspace(0, 1, 200)
    y = np.where((rng.uniform(size=200) < 0.5) & (x > 0.5), "yes", "no")
    with pytest.warns(bf.SeparationWarning, match="no maximum"):
        fit = bf.local_likelihood(x, y, bf.Loess(span=0.3), family="binomial")
    assert not fit.converged
    assert np.isfinite([fit.linear_predictor, fit.se()]).all()
    assert fit.fitted[0] < 1e-6
    with pytest.warns(bf.BoundaryWarning, match="narrowest"):
        assert bf.local_likelihood(x, y, family="binomial").converged


def test_refusals():
    with pytest.raises(TypeError, match="Loess or a Kernel"):
        bf.local_likelihood([1, 2], [0, 1], bf.Spline())
    with pytest.raises(ValueError, match="not negative"):
        bf.local_likelihood([1, 2], [0, 1], bf.Kernel(kernel="minimum_variance"))
    with pytest.raises(ValueError, match="row 1 has 2"):
        bf.local_likelihood([1, 2], [0, 2], family="binomial")


def test_a_stretch_of_zeros_does_not_hold_the_windows_wide():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(2, 200))[0]
    y = rng.poisson(np.exp(4.8 * np.sin(6 * x) - 1))
    with pytest.warns(bf.SeparationWarning):
        fit = bf.local_likelihood(x, y, family="poisson")
    assert fit.deviance < 100
