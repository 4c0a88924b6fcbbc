"""Several predictors and responses, derivatives, bands, spectra, and bad settings."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate

import backfit as bf
from reference.bases import projection_rows, radial_rows
from reference.local import local_rows
from reference.smoothers import laplace

SURFACES = [
    bf.Loess(),
    bf.Kernel(degree=1),
    bf.NearestNeighbors(k=6),
    bf.ThinPlate(),
    bf.Kriging(trend="linear"),
]


@pytest.fixture
def frame(rng):
    a, b = rng.integers(0, 128, (2, 90)) / 32
    return pd.DataFrame({"a": a, "b": b, "y": np.sin(a) * b + rng.normal(0, 0.3, 90)})


@pytest.mark.parametrize("smoother", SURFACES, ids=repr)
def test_surfaces_ignore_units_and_order(smoother, frame, rng):
    x, y, order = frame[["a", "b"]], frame.y, rng.permutation(90)
    fit = bf.smooth(x, y, smoother)
    moved = x.to_numpy() * [1e-6, 1] + [0, 1.7e9]
    other = bf.smooth(moved[order], y[order] + 1e6, smoother)
    assert_allclose(other.predict(moved) - 1e6, fit.fitted, atol=1e-6)
    assert_allclose(other.se(moved), fit.se(), rtol=1e-5)
    for new in (frame[["y", "b", "a"]], pl.from_pandas(frame), dict(frame), x.to_numpy().tolist()):
        assert_allclose(pickle.loads(pickle.dumps(fit)).predict(new), fit.fitted, atol=1e-10)
    assert fit.predict([1, 2]) == fit.predict([[1, 2], [3, 4]])[0]
    assert np.shape(fit.interval([])) == (2, 0)
    assert fit.predict([9, -1], extrapolate="constant") == fit.predict([x.a.max(), x.b.min()])
    assert np.isfinite(fit.interval([[1e4, -1e4]])).all()
    assert fit.plot().get_ylabel() == "b"
    assert "y on a, b" in str(fit.summary())


@pytest.mark.parametrize("smoother", SURFACES, ids=repr)
def test_surfaces_with_degenerate_predictors(smoother, frame, rng):
    a, y, w = frame.a, frame.y, rng.uniform(0.5, 2, 90) * (np.arange(90) % 9 > 0)
    twin, constant = (bf.smooth(np.column_stack([a, b]), y, smoother) for b in (2 * a, 0 * a + 3))
    assert_allclose(twin.fitted, constant.fitted, atol=0.02)
    x = frame[["a", "b"]]
    idle, dropped = (
        bf.smooth(x, y, smoother, weights=w),
        bf.smooth(x[w > 0], y[w > 0], smoother, weights=w[w > 0]),
    )
    assert_allclose([idle.fitted, idle.se()], [dropped.predict(x), dropped.se(x)], atol=1e-7)
    assert_allclose(idle.hat_matrix() @ y, idle.fitted, atol=1e-9)
    assert_allclose(bf.smooth(np.ones((9, 2)), y[:9], smoother).fitted, y[:9].mean())


def test_errors_with_several_predictors(frame):
    x = frame[["a", "b"]]
    with pytest.raises(ValueError, match=r"Spline\(\) takes one predictor, not 2.*Loess"):
        bf.smooth(x, frame.y, bf.Spline())
    with pytest.raises(ValueError, match="'b' of x is missing in row 3"):
        bf.smooth(x.assign(b=x.b.mask(x.index == 3)), frame.y)
    with pytest.raises(ValueError, match="scale of 0"):
        bf.smooth(x.assign(b=x.index == 3), frame.y, bf.Loess(standardize="mad"))
    fit = bf.smooth(x, frame.y)
    with pytest.raises(ValueError, match="no column 'b'"):
        fit.predict(frame[["a", "y"]])
    with pytest.raises(ValueError, match="had 2 column"):
        fit.predict([1, 2, 3])
    with pytest.raises(ValueError, match="one predictor"):
        fit.predict(x, derivative=1)


def test_the_thin_plate_beside_scipy_and_the_spline(frame):
    x, at = frame[["a", "b"]].drop_duplicates().to_numpy(), [[1.0, 2.0], [-1.0, 7.0]]
    y = frame.y[: len(x)]
    peer = interpolate.RBFInterpolator(x, y, smoothing=8 * np.pi * 0.05)
    assert_allclose(bf.smooth(x, y, bf.ThinPlate(lam=0.05, standardize=None)).predict(at), peer(at))
    assert_allclose(bf.smooth(x, y, bf.ThinPlate(lam=0)).fitted, y, atol=1e-7)
    assert_allclose(*(bf.smooth(x[:, 0], y, kind()).fitted for kind in (bf.ThinPlate, bf.Spline)))


@pytest.mark.parametrize(
    "smoother",
    [
        bf.ThinPlate(df=9),
        bf.Kriging(df=9),
        bf.Kriging(df=9, trend=None),
        bf.ThinPlate(df=9, knots=30),
    ],
    ids=repr,
)
def test_posterior_variance_off_the_data(smoother, frame, rng):
    x, at, w = frame[["a", "b"]].to_numpy(), rng.uniform(-2, 6, (20, 2)), rng.uniform(0.5, 2, 90)
    fit = bf.smooth(x, frame.y, smoother, weights=w)
    assert_allclose(fit.se(at) ** 2 / fit.sigma2, radial_rows(fit.smoother, x, w, at)[1], rtol=1e-7)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "smoother",
    [
        bf.Loess(span=0.5, degree=2),
        bf.Polynomial(degree=5),
        bf.RegressionSpline(knots=3, natural=True),
    ],
    ids=repr,
)
def test_derivatives(smoother, order, frame):
    x, y, at, w = frame.a.to_numpy(), frame.y, np.array([0.5, frame.a[0], 3.3]), np.ones(90)
    if isinstance(smoother, bf.Loess):
        rows = order * local_rows(smoother, x, w, at, coefficient=order)
    else:
        rows = projection_rows(smoother, x, w, at, order)
    fit = bf.smooth(x, y, smoother)
    assert_allclose(fit.predict(at, derivative=order), rows @ y)
    assert_allclose(fit.se(at, derivative=order) ** 2, fit.sigma2 * np.sum(rows**2, axis=1))
    assert fit.se(derivative=order)[0] == pytest.approx(fit.se(at, derivative=order)[1])
    with pytest.raises(ValueError, match="contrast"):
        bf.smooth(x, y, bf.Kernel(bandwidth=1)).predict(at, derivative=order)


@pytest.mark.parametrize(
    "smoother", [bf.Spline(), bf.Loess(df=6), bf.Loess(span=0.4, robust=2)], ids=repr
)
def test_several_responses(smoother, frame):
    y = frame[["y", "b"]].assign(c=frame.y.mask(frame.index == 7) ** 2, d=frame.y * 1e6)
    with pytest.warns(bf.MissingDataWarning, match="'c'"):
        fits = bf.smooth(frame.a, y, smoother, missing="drop")
    with pytest.warns(bf.MissingDataWarning):
        alone = [bf.smooth(frame.a, y[name], smoother, missing="drop") for name in y]
    assert_allclose(fits.fitted, np.transpose([fit.fitted for fit in alone]))
    assert_allclose(fits.df, [fit.df for fit in alone])
    assert_allclose(fits.interval([1, 2])[1][:, 3], alone[3].interval([1, 2])[1])
    assert_allclose(pickle.loads(pickle.dumps(fits))["b"].se(), fits.se()[:, 1])
    assert (fits.names, fits.predict([1]).shape, len(fits.plot().axes)) == (list(y), (1, 4), 4)
    assert "Dropped" in str(fits.summary())


@pytest.mark.parametrize("band", ["simulation", "bootstrap"])
@pytest.mark.parametrize(
    "smoother", [bf.Spline(df=7), bf.Loess(span=0.4), bf.RunningMean(span=0.2)], ids=repr
)
def test_a_simultaneous_band_holds_its_level(smoother, band, rng):
    x, w, at = rng.uniform(size=120), rng.uniform(0.5, 2, 120), np.linspace(0, 1, 60)
    noise = rng.normal(size=(120, 1500)) / np.sqrt(w)[:, None]
    fit = bf.smooth(x, noise[:, 0], smoother, weights=w)
    lower, upper = fit.interval(at, 0.9, "simultaneous", method="frequentist", band=band)
    reach = (upper - lower) / 2 / np.sqrt(fit.sigma2)
    sigmas = np.sqrt(w @ (noise - fit.hat_matrix() @ noise) ** 2 / fit.df_err)
    covers = (np.abs(fit.equivalent_kernel(at) @ noise) <= np.outer(reach, sigmas)).all(axis=0)
    assert covers.mean() == pytest.approx(0.9, abs=0.03)
    assert np.array_equal(
        upper, fit.interval(at, 0.9, "simultaneous", method="frequentist", band=band)[1]
    )


def test_a_band_for_a_slope_is_wider_than_the_pointwise_one(frame):
    fit = bf.smooth(frame.a, frame.y)
    widths = [
        np.diff(fit.interval(kind=k, derivative=1, draws=200), axis=0)
        for k in ("simultaneous", "confidence")
    ]
    assert_allclose(widths[0] / widths[1], 1.5, atol=0.3)


@pytest.mark.parametrize(
    "smoother", [bf.Spline(df=6), bf.Loess(span=0.4), bf.Polynomial(degree=4)], ids=repr
)
def test_leading_values_without_the_matrix(smoother, rng):
    x = rng.uniform(size=600)
    fit = bf.smooth(x, x, smoother, weights=rng.uniform(0.5, 2, 600))
    assert_allclose(np.abs(fit.eigenvalues(7)), np.abs(fit.eigenvalues()[:7]), atol=1e-6)
    assert_allclose(fit.singular_values(7), fit.singular_values()[:7], atol=1e-6)


def test_the_transfer_function_of_a_moving_average():
    x, omega = np.arange(101.0), np.linspace(0.1, np.pi, 20)
    fit = bf.smooth(x, np.sin(x), bf.RunningMean(span=7 / 101))
    assert_allclose(
        fit.transfer_function(omega), np.sin(3.5 * omega) / (7 * np.sin(omega / 2)), atol=1e-12
    )


def test_a_users_smoother_that_misbehaves(frame):
    x, y = frame.a, frame.y
    with pytest.raises(ValueError, match="one value for each"):
        bf.smooth(x, y, bf.Custom(lambda x, y, w, at: y[:3]))
    with pytest.raises(ValueError, match="not finite"):
        bf.smooth(x, y, bf.Custom(lambda x, y, w, at: at * np.nan))
    with pytest.raises(TypeError, match=r"bf\.Custom"):
        bf.smooth(x, y, laplace)
    clipped = bf.smooth(x, y, bf.Custom(lambda x, y, w, at: laplace(x, y, w, at, 0.5).clip(0)))
    assert clipped.predict([3.9]) == 0
    assert "R-squared" in str(clipped.summary())
    for request in (clipped.se, clipped.hat_matrix, lambda: clipped.df):
        with pytest.raises(ValueError, match="not linear in y"):
            request()


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: bf.Kernel(bandwidth=1, span=0.5), "only one of"),
        (lambda: bf.Kernel(kernel="gausian"), "Did you mean 'gaussian'"),
        (lambda: bf.Kernel(bandwidth=0), "bandwidth must lie"),
        (lambda: bf.Kernel(weighting="gasser_muller", degree=1), "degree 0"),
        (lambda: bf.Kernel(nearest=True, bandwidth=1), "not with bandwidth"),
        (lambda: bf.Loess(degree=3), "degree must lie"),
        (lambda: bf.Loess(robust=-1), "robust must lie"),
        (lambda: bf.Loess(select="reml"), "select must be"),
        (lambda: bf.Loess(standardize="z"), "standardize must be"),
        (lambda: bf.Bins(cuts=[1, 1]), "different values"),
        (lambda: bf.Spline(max_rss=1, df=3), "only one of"),
        (lambda: bf.SuperSmoother(span=0.2, bass=1), "only one of"),
        (lambda: bf.Twice(bf.Spline(df=4), df=5), "alone"),
        (lambda: bf.Twice(bf.Loess(robust=1)), "robust refits"),
        (lambda: bf.Custom(laplace, df=3), "candidates"),
        (lambda: bf.smooth([1, 2], [1, 2], bf.NearestNeighbors(k=3)), "at least 3 rows"),
        (lambda: bf.smooth(range(9), range(9), bf.RegressionSpline(knots=[8])), "inside 0 to 8"),
    ],
)
def test_bad_settings(make, text):
    with pytest.raises(ValueError, match=text):
        make()
