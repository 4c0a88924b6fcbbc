import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from backfit import _core
from reference import seasonal as dense
from reference.cases import Case, rows

pytestmark = pytest.mark.filterwarnings("ignore::backfit.MissingDataWarning")


def series(rng, n=150, period=6):
    t = np.arange(n)
    return np.sin(t / 25) + 0.02 * t + np.cos(2 * np.pi * t / period) + 0.2 * rng.normal(size=n)


@pytest.mark.parametrize(("name", "robust"), [("co2-stl", 0), ("co2-stl-robust", 5)])
def test_cases(name, robust):
    case = Case("extensions", name)
    fit = bf.stl(case.data["co2"], 12, seasonal_window=35, trend_window=19, robust=robust)
    at = (1, 6, 174, 343, 348)
    case.check({"seasonal": rows(fit.seasonal, *at), "trend": rows(fit.trend, *at), "rss": fit.rss})


@pytest.mark.parametrize("kind", ["plain", "gaps", "weights", "robust", "all"])
@pytest.mark.parametrize(
    ("n", "seasons", "trend"),
    [
        (131, [(6, 7, 1, 7, 1)], (13, 1)),
        (100, [(4, 8, 0, 4, 0)], (10, 0)),
        (101, [(3, 13, 2, 6, 2)], (20, 2)),
        (70, [(2, 3, 1, 3, 1)], (3, 1)),
        (60, [(5, 4, 2, 3, 2)], (4, 2)),
        (45, [(7, 36, 1, 99, 1)], (80, 1)),
        (90, [(5, "periodic", 0, 5, 1)], (11, 1)),
        (120, [(3, 9, 1, 3, 1), (10, 7, 0, 11, 1)], (21, 1)),
    ],
)
def test_dense_reference(rng, n, seasons, trend, kind):
    y, w = series(rng, n, seasons[0][0]), None
    # Windows of 3 or 4 interpolate, which leaves only rounding to be robust against.
    robust = 2 if kind in ("robust", "all") and trend[0] > 4 else 0
    y[n // 3] += 3
    if kind in ("gaps", "all"):
        y[[0, 11, 12, 13, 30, n - 1]] = np.nan
    if kind in ("weights", "all"):
        w = rng.uniform(0.2, 3, n) * (np.arange(n) != 20)
    names = ("period", "seasonal_window", "seasonal_degree", "low_pass_window", "low_pass_degree")
    settings = dict(zip(names, zip(*seasons[::-1], strict=True), strict=True))
    settings |= {"trend_window": trend[0], "trend_degree": trend[1], "iterations": 2}
    fit = bf.stl(y, **settings, robust=robust, weights=w, missing="drop")
    parts, shares = dense.stl(y, seasons, trend, 2, robust, w)
    assert_allclose([*(fit.seasonals[s[0]] for s in seasons), fit.trend], parts, atol=1e-8)
    assert_allclose(fit.residuals, y - parts.sum(0), atol=1e-8)
    assert_allclose(fit.adjusted, y - parts[:-1].sum(0), atol=1e-8)
    w = np.ones(n) if w is None else w
    used = ~np.isnan(y) & (w > 0)
    assert_allclose(fit.robust_weights[used], shares[used], atol=1e-7)
    y, w, errors = y[used], w[used], (y - parts.sum(0))[used]
    assert fit.r2 == pytest.approx(1 - w @ errors**2 / (w @ (y - np.average(y, weights=w)) ** 2))


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(("window", "kind"), [(90, "gaps"), (251, "weights"), (2001, "plain")])
def test_wide_windows(rng, window, kind, degree):
    n = 2400
    y, w = series(rng, n, 2), np.ones(n)
    if kind != "plain":
        w[rng.choice(n, 100)] = w[700:785] = 0
    if kind == "weights":
        w *= rng.uniform(0.2, 3, n) * np.where(np.arange(n) // 300 == 1, 1e-12, 1)
    fit = bf.stl(
        y,
        2,
        seasonal_window=window,
        seasonal_degree=degree,
        trend_window=window,
        trend_degree=degree,
        iterations=1,
        weights=None if kind == "plain" else w,
    )
    at = np.arange(0, n, 37)
    trend = dense.loess_matrix(w > 0, w, at, window, degree) @ fit.adjusted
    assert_allclose(fit.trend[at], trend, atol=1e-9)
    for i in at[1:-1:10]:  # A low-pass window of 3 leaves the moving averages as they are.
        cycles = [
            dense.loess_matrix(w[j % 2 :: 2] > 0, w[j % 2 :: 2], [j // 2], window, degree)[0]
            @ y[j % 2 :: 2]
            for j in range(i - 2, i + 3)
        ]
        low = np.dot(cycles, [1, 3, 4, 3, 1]) / 12
        assert fit.seasonal[i] == pytest.approx(cycles[2] - low, abs=1e-9)


def test_two_cycles_and_sparse_subseries(rng):
    assert_allclose(bf.stl(np.tile([1.0, 5.0], 2), 2).seasonal, [-2, 2, -2, 2], atol=1e-12)
    y = series(rng, 12, 4)
    y[[1, 5, 6]] = np.nan
    fit = bf.stl(y, 4, seasonal_window=3, trend_window=7, missing="drop")
    assert_allclose(
        [fit.seasonal, fit.trend], dense.stl(y, [(4, 3, 1, 5, 1)], (7, 1))[0], atol=1e-9
    )


def test_default_windows(rng):
    fit = bf.stl(series(rng, 400), [168, 24])
    assert (fit.seasonal_windows, fit.low_pass_windows) == ((15, 11), (169, 25))
    assert (fit.periods, fit.trend_window, fit.approximation) == ((168, 24), 281, None)


@pytest.mark.parametrize("weighted", [False, True])
def test_long_series_agree_with_their_pieces_on_any_threads(rng, weighted):
    y = series(rng, 120_000)
    y[rng.choice(len(y), 300)] = np.nan
    w = rng.uniform(0.5, 2, len(y)) if weighted else None
    one, two = (bf.stl(y, 6, weights=w, missing="drop", threads=k) for k in (1, 2))
    assert_array_equal(one.fitted, two.fitted)
    piece = slice(7800, 8700)
    short = bf.stl(y[piece], 6, weights=w[piece] if weighted else None, missing="drop")
    assert_allclose(short.fitted[200:-200], one.fitted[piece][200:-200], atol=1e-9)


def test_coefficients_are_the_limit_of_backfitting(rng):
    x = np.column_stack([rng.normal(size=150), np.arange(150) > 70])
    y, w = series(rng) + x @ [2, -3], rng.uniform(0.5, 2, 150)
    fit = bf.stl(y, 6, regressors=x, weights=w)
    centred, coef = x - np.average(x, 0, w), np.zeros(2)
    for _ in range(1000):
        rest = bf.stl(y - centred @ coef, 6, weights=w)
        coef += np.linalg.solve(centred.T * w @ centred, centred.T * w @ rest.residuals)
    assert_allclose(fit.coef, coef, atol=1e-6)
    assert_allclose(fit.coef, [2, -3], atol=0.4)
    assert_allclose([fit.trend, fit.seasonal], [rest.trend, rest.seasonal], atol=1e-6)
    assert_allclose(fit.regression, centred @ coef, atol=1e-6)
    assert fit.coef_names == ["x0", "x1"]


def test_robust_regressors_with_gaps(rng):
    x = rng.normal(size=300)
    y = series(rng, 300) + 2 * x
    y[[40, 200]] += 50
    y[7], x[9] = np.nan, np.nan
    fit = bf.stl(y, 6, regressors={"price": 1e6 * x + 1e9}, robust=True, missing="drop")
    assert fit.coef * 1e6 == pytest.approx([2], abs=0.05)
    assert_array_equal(fit.robust_weights[[7, 9, 40, 200]], [np.nan, np.nan, 0, 0])
    assert np.flatnonzero(np.isnan(fit.fitted)).tolist() == [9]


@pytest.mark.parametrize("window", [None, "periodic"])
@pytest.mark.parametrize("robust", [0, True])
@pytest.mark.parametrize("slope", [0, 0.3])
def test_exact_lines(slope, robust, window):
    line = 7.1 + slope * np.arange(80)
    y = np.where(np.arange(80) % 17 == 3, np.nan, line)
    fit = bf.stl(y, 6, robust=robust, seasonal_window=window, missing="drop")
    assert_allclose([fit.trend, fit.seasonal], [line, 0 * line], atol=1e-11)
    assert np.nanmin(fit.robust_weights) == 1
    assert "trend" in repr(fit.summary())


@pytest.mark.parametrize("window", [None, "periodic"])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("spike", [10, 1e6, 1e30])
def test_a_spike_is_rejected(rng, spike, noise, window):
    clean = np.tile([1.0, 4, 2, 0, 3, 2], 100)
    y = clean + noise * rng.normal(size=600)
    y[301] += spike
    fit = bf.stl(y, 6, robust=True, seasonal_window=window)
    assert fit.robust_weights[301] == 0
    assert_allclose(fit.fitted, clean, atol=4 * noise + 1e-4)


@pytest.mark.parametrize("robust", [0, 3])
def test_units_and_weights_of_zero(rng, robust):
    y = np.round(series(rng) * 1024) / 1024
    fit = bf.stl(y, 6, robust=robust)
    assert_allclose(bf.stl(y + 1e9, 6, robust=robust).fitted - 1e9, fit.fitted, atol=2e-6)
    assert_allclose(bf.stl(y * 1e-9, 6, robust=robust).fitted * 1e9, fit.fitted, atol=1e-10)
    w = 1000.0 * (np.arange(150) % 13 != 5)
    gaps = bf.stl(np.where(w > 0, y, np.nan), 6, robust=robust, missing="drop")
    assert_allclose(bf.stl(y, 6, robust=robust, weights=w).fitted, gaps.fitted, atol=1e-10)


Y = np.sin(np.arange(48.0) ** 2)


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        ([], {}, "no rows"),
        (Y[:7], {}, "two full cycles"),
        (Y, {"period": None}, "Give period"),
        (Y, {"period": 1}, "period must lie"),
        (Y, {"period": 4.5}, "whole number"),
        (Y, {"period": True}, "whole number"),
        (Y, {"period": "7D"}, "needs a pandas"),
        (Y, {"period": [4, 4]}, "twice"),
        (Y, {"period": []}, "at least one"),
        ([*Y, np.inf], {"missing": "drop"}, "infinite in row 48"),
        ([*Y, "1,5"], {}, "'1,5' in row 48"),
        ([*Y, None], {}, 'row 48. Pass missing="drop"'),
        (Y * 1e200, {}, "Rescale"),
        (Y, {"weights": np.arange(48) % 4 != 2}, "Rows 2, 6"),
        (Y, {"weights": Y}, "negative"),
        (Y, {"weights": [1, 2]}, "length 2"),
        (Y, {"seasonal_window": 2}, "seasonal_window"),
        (Y, {"seasonal_window": "per"}, "periodic"),
        (Y, {"seasonal_window": [7, 9]}, "each period"),
        (Y, {"trend_degree": 3}, "trend_degree"),
        (Y, {"robust": -1}, "robust"),
        (Y, {"regressors": {"one": np.ones(48)}}, "'one' is reproduced"),
        (Y, {"regressors": {"time": np.arange(48)}}, "'time' is reproduced"),
        (Y, {"regressors": {"q1": np.arange(48) % 4 == 0}}, "'q1' is reproduced"),
        (Y, {"regressors": {"a": Y**2, "b": 2 * Y**2}}, "'b' is reproduced"),
        (Y, {"regressors": {"a": ["u", "v"] * 24}}, "must be numeric"),
    ],
)
def test_bad_input(y, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bf.stl(y, **{"period": 4} | settings)


def test_doubts_reach_the_summary(rng):
    y = series(rng)
    with pytest.warns(bf.AliasingWarning, match="'slow'"):
        fit = bf.stl(y, 6, regressors={"slow": np.arange(150) ** 2})
    assert "slow" in fit.summary().notes[0]
    with pytest.warns(bf.FitWarning, match="rejected"):
        bf.stl(rng.poisson(0.05, 2000), 24, robust=True)
    y[40:70] = np.nan
    with pytest.warns(bf.MissingDataWarning), pytest.warns(bf.FitWarning, match="gap of 30 rows"):
        assert len(bf.stl(y, 6, missing="drop").summary().notes) == 2


def test_the_core_checks_its_arguments():
    seasons = [(4, (7, 1), (5, 1))]
    for y, w, start in [(Y[:5], None, None), (Y, Y[:3], None), (Y, None, Y[:3]), (Y * np.nan,) * 3]:
        with pytest.raises(ValueError, match=r"must|needs"):
            _core.stl_passes(y, w, seasons, (7, 1), [None, start], 1, 1)


def test_the_fit_is_frozen_and_pickles():
    fit = pickle.loads(pickle.dumps(bf.stl(Y, 4)))
    assert_array_equal(fit.trend, bf.stl(Y, 4).trend)
    assert not fit.trend.flags.writeable
    with pytest.raises(AttributeError):
        fit.trend = 0


def test_arrays_load_only_numpy():
    code = (
        "import sys, numpy as np, backfit as bf\n"
        "y, x = np.random.default_rng(0).normal(size=(2, 50))\n"
        "bf.stl(y, 4, regressors=x, robust=2).summary()\n"
        "assert not {'scipy', 'pandas', 'narwhals', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_subseries_that_ends_early(rng):
    rows = np.arange(240)
    with pytest.warns(bf.FitWarning, match="Rows 3, 15, ... have few values"):
        bf.stl(rng.normal(size=240), 12, weights=(rows % 12 != 3) | (rows < 24))
