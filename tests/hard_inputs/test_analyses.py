"""The functions whose result predicts no single rows, and that no function is left out."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from hard_inputs.methods import METHODS, columns, doubts_allowed, p_values, take


def model(data, **settings):
    return bf.gam("y ~ s(x, df=3) + z", data, weights="w", **settings)


def chunks(data, **settings):
    half = len(data["x"]) // 2
    parts = [take(data, rows) for rows in (slice(half), slice(0), slice(half, None))]
    fit = bf.gam("y ~ s(x, df=3) + z", parts, weights="w", **settings)
    return [fit.df, fit.r2, fit.n, *p_values(fit)[0]]


def anova(data, **settings):
    fit, line = model(data, **settings), bf.gam("y ~ x + z", data, weights="w", **settings)
    return [*bf.anova(line, fit)["p_value"], *bf.anova(fit)["p_value"]]


def screen(data, **settings):
    table = bf.screen_pairs(model(data, **settings))
    return [*table["df"], *table["statistic"]]


def slices(data, **settings):
    figure = bf.plot_slices(model(data, **settings), "x", "z")
    curves = np.concatenate([ax.lines[0].get_ydata()[[0, -1]] for ax in figure.axes])
    return (curves - curves.min()) / (np.ptp(curves) or 1)


def resampled(function, **own):
    def figures(data, **settings):
        fit = model(data, **settings)
        found = function(fit, threads=settings.get("threads"), **own)
        return [found.se[-1] / fit.coef_se[-1], found.bias[-1] / fit.coef_se[-1]]

    return figures


def stl(data, **settings):
    fit = bf.stl(data["y"], 4, regressors={"x": data["x"]}, weights=data["w"], robust=2, **settings)
    return [fit.r2, *fit.robust_weights[data["w"] > 0]]


# Each gives figures that have no unit. The changes that are listed do alter them.
ANALYSES = {
    "chunks": (bf.gam, chunks, ()),
    "anova": (bf.anova, anova, ()),
    "screen": (bf.screen_pairs, screen, ()),
    "slices": (bf.plot_slices, slices, ()),
    "bootstrap": (bf.bootstrap, resampled(bf.bootstrap, resamples=4), ("order",)),
    "jackknife": (bf.jackknife, resampled(bf.jackknife), ()),
    "stl": (bf.stl, stl, ("order", "dates")),
}
IDLE = np.arange(120) % 13 == 5
CHANGES = {
    "micro": lambda d: d | {"x": d["x"] * 1e-6},
    "epoch": lambda d: d | {"x": d["x"] + 1.7e9},
    "dates": lambda d: d | {"x": np.datetime64("2024", "ns") + (d["x"] * 64).astype("m8[h]")},
    "shift of y": lambda d: d | {"y": d["y"] + 1e9},
    "scale of y": lambda d: d | {"y": d["y"] * 1e-9},
    "scale of weights": lambda d: d | {"w": d["w"] * 1000},
    "order": lambda d: take(d, np.argsort(d["y"])),
    "idle rows": lambda d: d | {c: np.where(IDLE, np.nan if c == "x" else 99, d[c]) for c in "xy"},
    "float32": lambda d: {c: values.astype(np.float32) for c, values in d.items()},
}
each = pytest.mark.parametrize("name", ANALYSES)


@pytest.fixture
def data(xy):
    return columns(*xy) | {"w": np.where(IDLE, 0.0, 1 + np.arange(120) % 3)}


@each
def test_what_changes_nothing(name, data):
    _, figures, exceptions = ANALYSES[name]
    expected = figures(data)
    assert np.isfinite(expected).any()
    for change in CHANGES.keys() - exceptions:
        assert_allclose(
            figures(CHANGES[change](data)), expected, 1e-4, 1e-5 * (name != "anova"), err_msg=change
        )
    assert_array_equal(figures(data, threads=1), figures(data, threads=3))


@each
def test_missing_values_equal_weights_of_zero(name, data):
    figures = ANALYSES[name][1]
    holed = data | {"y": np.where(IDLE, np.nan, data["y"]), "w": data["w"] + IDLE}
    with pytest.raises(ValueError, match="missing in row 5"):
        figures(holed)
    with pytest.warns(bf.MissingDataWarning):
        found = figures(holed, missing="drop")
    assert_allclose(found[:5], figures(data)[:5], rtol=1e-9)


@each
def test_too_few_rows_are_refused(name, data):
    for n in (0, 1, 3):
        with doubts_allowed(), pytest.raises(ValueError, match=r"rows|distinct values"):
            ANALYSES[name][1](take(data, slice(n)))


def test_an_exact_fit_has_no_interaction(data):
    exact = bf.gam("y ~ x + z", data | {"y": data["x"] + data["z"]})
    assert not bf.screen_pairs(exact)["p_value"][0] < 0.5
    assert np.isnan(bf.fit_product(exact, 0, 1).p_value)


def test_every_public_function_is_in_a_table():
    public = {getattr(bf, name) for name in bf.__all__ if name != "load"}
    fitting = {f for f in public if inspect.isfunction(f) and f.__annotations__["return"] != "Term"}
    tested = {own.function for own in METHODS.values()} | {own[0] for own in ANALYSES.values()}
    assert tested == fitting
