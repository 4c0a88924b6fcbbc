"""Predictors that are unsorted, tied, sparse or collinear."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backfit as bf
from hard_inputs.methods import (
    METHODS,
    OTHERS,
    among,
    answers,
    doubts_allowed,
    fitted,
    operators,
    statistics,
    take,
)

SHAPES = {
    "near ties": lambda rng: np.repeat(rng.uniform(size=100), 2) + np.tile([0, 1e-9], 100),
    "mostly equal": lambda rng: np.append(np.full(180, 0.5), rng.uniform(size=20)),
    "lognormal": lambda rng: rng.lognormal(0, 1.5, 200),
    "outlier": lambda rng: np.append(rng.uniform(size=199), 1e6),
}


# So far out, the row separates its matched set, and the ordinal lam cycles with that row's weight.
# The surface loses the digits of the other rows. All three warn.
UNSETTLED = [("matched", "outlier"), ("ordinal", "outlier"), ("split", "outlier")]


@pytest.mark.parametrize(
    ("name", "shape"), [(m, s) for m in METHODS for s in SHAPES if (m, s) not in UNSETTLED]
)
def test_awkward_x_in_any_order(method, rng, shape):
    x = SHAPES[shape](rng)
    data, order = method.data(x, np.tanh(3 * x) + rng.normal(0, 0.1, 200)), rng.permutation(200)
    with doubts_allowed():
        fit, shuffled = method.run(data), method.run(take(data, order))
        found = answers(fit)
        assert_allclose(answers(shuffled), found[order], rtol=1e-5, atol=1e-12)
        again = fit.predict(data if method.takes_columns else x)
    assert_allclose(fitted(shuffled), fitted(fit)[order], atol=1e-7)
    assert_allclose(again, fit.predict(), atol=1e-7)
    if hasattr(fit, "rss") and hasattr(fit, "null_deviance"):
        assert_allclose(again, fit.fitted, atol=1e-7)
        assert fit.rss <= fit.null_deviance * (1 + 1e-14) or isinstance(fit, bf.RobustFit)


def test_a_tie_group_that_fills_the_window(rng):
    x, y, w = (
        np.append(np.zeros(90), np.arange(1, 11)),
        rng.normal(size=100),
        rng.uniform(1, 2, 100),
    )
    for kind in (bf.RunningLine, bf.RunningMean, bf.Loess, bf.Kernel):
        fit = bf.smooth(x, y, kind(span=0.2), weights=w)
        assert_allclose(fit.fitted[:90], np.average(y[:90], weights=w[:90]))


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "minimum_variance", "box"])
@pytest.mark.parametrize("degree", [0, 1])
def test_an_empty_window(kernel, degree):
    x, y, w = [0, 0, 10, 10, 30], [1, 4, 6, 8, 0], [2, 1, 1, 1, 5]
    fit = bf.smooth(x, y, bf.Kernel(bandwidth=0.01, kernel=kernel, degree=degree), weights=w)
    midway = 4.5 if (kernel, degree) == ("gaussian", 1) else 4  # The former is a line between both.
    assert_allclose(fit.predict([-1e3, 4, 5, 6, 1e3]), [2, 2, midway, 7, 0], atol=1e-12)


@operators
@pytest.mark.parametrize("distinct", [1, 2])
def test_few_distinct_x(method, rng, distinct):
    x, y = np.arange(40.0) % distinct, rng.normal(size=40) + 9 * (np.arange(40) % distinct)
    try:
        with doubts_allowed():
            fit = method.fit(x, y)
    except ValueError as error:
        assert not method.is_automatic
        assert "distinct values" in str(error)
        assert "(" in str(error)
        return
    if method.is_linear and (distinct == 1 or method.fits_two_groups):
        assert_allclose(fit.fitted, pd.Series(y).groupby(x).transform("mean"))
    is_arbitrary = distinct == 1 and isinstance(fit, bf.LinearFit | bf.HatlinkFit)
    with pytest.warns(bf.AliasingWarning) if is_arbitrary else contextlib.nullcontext():
        assert np.isfinite(fit.interval(method.new(np.array([-1, 0.5, 3])))).all()


@among(OTHERS)
@pytest.mark.parametrize("distinct", [1, 2])
def test_few_distinct_x_give_a_fit_or_say_so(method, xy, distinct):
    with doubts_allowed():
        try:
            fit = method.fit(np.arange(120.0) // 3 % distinct, xy[1])
        except ValueError as error:
            assert "distinct values" in str(error)
            return
        assert np.isfinite(answers(fit, method.new(np.array([-1, 0.5, 3])))).all()


def test_collinear_predictors(fit_model, xy, rng):
    x, y = xy
    z = rng.normal(size=120)
    data = {"x": x, "y": y, "z": z, "twin": x, "mix": 0.1 * x - z, "one": np.full(120, 0.1)}
    with pytest.warns(bf.AliasingWarning, match="twin, mix, one"):
        fit = fit_model("y ~ x + z + twin + mix + one", data)
    plain = fit_model("y ~ x + z", data)
    assert_allclose([fit.fitted, fit.se()], [plain.fitted, plain.se()])
    assert_allclose(statistics(fit), statistics(plain))


def test_more_coefficients_than_rows(fit_model, rng):
    x, y = rng.normal(size=(5, 9)), rng.normal(size=5)
    with pytest.warns(bf.AliasingWarning):
        fit = fit_model(list(range(9)), x, y)
    assert_allclose(fit.fitted, y)
    assert "Aliased" in str(fit.summary())
